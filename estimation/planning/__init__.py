"""Allocation of a sample and of a follow-up, and the precision to expect."""
