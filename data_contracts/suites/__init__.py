"""One expectation suite a stage."""
