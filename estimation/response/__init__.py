"""Response propensity models: their predictors, fits and diagnostics."""
