"""What a fit looks like: its data on the whole grid, and their phased spectra."""
