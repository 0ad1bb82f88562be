"""Finds beats, and gives each its class."""
