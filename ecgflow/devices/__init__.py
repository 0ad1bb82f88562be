"""Sensors: bytes in, samples out."""
