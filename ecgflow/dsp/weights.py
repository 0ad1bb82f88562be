"""Tells one model's weights from another's."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def file_hash(name: str) -> str:
    """The hash of a weights file under ``dsp``."""
    return hashlib.sha256((Path(__file__).parent / name).read_bytes()).hexdigest()[:16]
