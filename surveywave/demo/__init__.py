"""Generated surveys with known true values."""
