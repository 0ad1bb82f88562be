"""Filters, resampling and the baseline."""
