"""Seeded scripts that remake the shipped weights. Run them as ``python -m training.NAME``."""
