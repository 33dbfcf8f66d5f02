"""Time-domain data, parameters and basis sets from spectrometers and MRS programs."""
