"""Estimators that only the studies of the papers use."""
