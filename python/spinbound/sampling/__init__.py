"""Schedule generators, optimal design and schedule quality."""
