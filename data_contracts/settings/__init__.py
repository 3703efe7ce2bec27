"""The model of survey.toml."""
