"""Least squares from start values."""
