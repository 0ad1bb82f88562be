"""Marks the P, QRS and T waves of each beat with a small network, and measures them."""
