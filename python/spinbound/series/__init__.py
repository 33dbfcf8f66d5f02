"""Relaxation series: shapes shared by the planes, an intensity in each, and a law."""
