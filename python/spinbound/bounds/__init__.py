"""Cramér-Rao bounds, singly and as maps."""
