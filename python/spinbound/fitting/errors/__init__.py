"""Errors that hold on the data at hand, and the test of whether the bound does."""
