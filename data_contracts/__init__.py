"""The settings model, and the expectation suite of each stage."""
