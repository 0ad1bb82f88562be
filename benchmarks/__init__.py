"""Accuracy, speed and memory, beside the peers. Run them as ``python -m benchmarks.NAME``."""
