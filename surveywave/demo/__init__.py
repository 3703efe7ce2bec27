"""Generated surveys whose true values are known. No unit in them is real."""
