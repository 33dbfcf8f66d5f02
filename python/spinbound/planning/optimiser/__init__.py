"""The best allocation of scans, and its certificate. See docs/planning-methods.md."""
