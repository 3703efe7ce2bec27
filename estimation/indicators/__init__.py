"""Response rates and R-indicators."""
