"""The parts of the indicators stage."""
