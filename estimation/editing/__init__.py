"""The questionnaire, imputation and the treatment of outliers."""
