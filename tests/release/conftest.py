"""Unpacks what the release left, into the folder that the test then works in."""

import shutil
from pathlib import Path

import pytest
from release_runs import FIXTURES


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Call it with the fixtures' names. It returns the content of each file, by relative path."""
    monkeypatch.chdir(tmp_path)

    def unpack(*names):
        for name in names:
            shutil.unpack_archive(FIXTURES / f"{name}.zip")
        return {p.as_posix(): p.read_bytes() for p in Path().rglob("*") if p.is_file()}

    return unpack
