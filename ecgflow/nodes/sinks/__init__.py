"""Nodes that send results out."""
