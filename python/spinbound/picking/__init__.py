"""Peak picking in the time domain: RELAX."""
