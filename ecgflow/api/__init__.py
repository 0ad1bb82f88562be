"""The Python API: `load`, `Pipeline` and `analyze`."""
