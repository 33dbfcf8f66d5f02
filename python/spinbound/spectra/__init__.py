"""Spectra of data and of schedules."""
