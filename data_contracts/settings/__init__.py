"""The model of survey.toml, one module a section."""
