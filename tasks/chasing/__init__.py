"""The parts of the follow-up stage."""
