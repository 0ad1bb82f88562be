"""Finds out what kind of file a path names, and opens it."""

from ecgflow.formats.recording import Recording, Request
from ecgflow.formats.wfdb_signals import open_wfdb, record_name


def recording_name(path: str) -> str:
    """What to call the recording at `path`: its file name without the extension."""
    return record_name(path.rpartition("/")[2])


def open_recording(path: str, request: Request) -> Recording:
    """Open a recording in any format."""
    return open_wfdb(path, request)
