"""Figures over several waves, with the covariance of overlapping samples."""
