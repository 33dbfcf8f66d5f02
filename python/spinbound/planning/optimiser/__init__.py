"""The search for the best allocation of scans, and its certificate. See docs/planning.md."""
