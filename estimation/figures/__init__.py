"""Totals, means, ratios, proportions and quantiles by domain, with their errors, intervals and flags."""
