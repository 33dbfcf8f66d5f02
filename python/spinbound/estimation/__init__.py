"""Estimators: least squares, RELAX, spectra, noise and Monte Carlo."""
