"""Compiled loops, vector instructions, and the one runtime and file format of all networks."""
