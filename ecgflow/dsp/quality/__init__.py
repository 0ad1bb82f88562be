"""Finds the spans that cannot be read, and the intervals that they touch."""
