"""Nodes that bring streams in."""
