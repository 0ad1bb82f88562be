"""Comparison of results with reference annotations."""
