"""CURVE keys, in ZeroMQ's certificate files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import zmq

from ecgflow.core.errors import InputError
from ecgflow.formats.decoding import decode

PUBLIC = ".key"
SECRET = ".key_secret"

_MAX_FILE = 2**16
_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def generate(stem: Path) -> tuple[Path, Path]:
    """Write a new pair beside `stem`, and return the public file and the secret one."""
    paths = Path(f"{stem}{PUBLIC}"), Path(f"{stem}{SECRET}")
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already; a key is never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = (
        f"#   ZeroMQ CURVE public key. Give it to the other side of the link.\n{shared}",
        f'#   ZeroMQ CURVE SECRET key. Never share it.\n{shared}    secret-key = "{secret}"\n',
    )
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return paths


def read_secret(path: str) -> bytes:
    """The secret key in a file."""
    return _read(Path(path).expanduser(), "secret")


def read_public(paths: Iterable[str]) -> frozenset[bytes]:
    """The public keys in these files, and in the ``.key`` files of these folders."""
    keys = set()
    for path in (Path(path).expanduser() for path in paths):
        files = sorted(path.glob(f"*{PUBLIC}")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"the folder {path} holds no {PUBLIC} file")
        keys |= {_read(file, "public") for file in files}
    return frozenset(keys)


def _read(path: Path, which: str) -> bytes:
    try:
        with path.open("rb") as file:
            text = decode(file.read(_MAX_FILE))
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    except InputError:
        text = ""
    match = re.search(rf"^\s*{which}-key\s*=\s*[\"']?({_Z85})[\"']?\s*$", text, re.MULTILINE)
    if match is None:
        suffix = SECRET if which == "secret" else PUBLIC
        raise InputError(f"{path} holds no {which} key; name a {suffix} file from ecgflow keygen")
    return match[1].encode()
