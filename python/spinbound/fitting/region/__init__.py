"""Fits of part of a spectrum."""
