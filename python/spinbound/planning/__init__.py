"""Planning an experiment: optimal designs, comparisons, and the scans that a precision needs."""
