"""Files: spectrometer data, peak lists, schedules, basis sets and experiments."""
