"""One module a stage, and what the stages share."""
