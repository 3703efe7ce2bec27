"""The parts of the estimates stage."""
