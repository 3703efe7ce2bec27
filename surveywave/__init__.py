"""A pipeline for repeated surveys."""
