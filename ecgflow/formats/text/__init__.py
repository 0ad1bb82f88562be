"""Delimited text, as devices, apps and spreadsheets write it."""

from ecgflow.formats.text.reader import open_text

__all__ = ["open_text"]
