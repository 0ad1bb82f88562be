"""Network addresses, judged by their text alone: nothing is looked up."""

import ipaddress
import re

DEFAULT_ADDRESS = "tcp://127.0.0.1:5600"

_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+|\*):([0-9]{1,5})")


def is_loopback(host: str) -> bool:
    """Whether `host` is ``localhost`` or a loopback IP address, and so stays on this machine."""
    if host.lower() == "localhost":
        return True
    try:
        return ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return False


def split(address: str) -> tuple[str, int]:
    """The host and port of ``tcp://HOST:PORT``. Raises ValueError for anything else."""
    match = _TCP.fullmatch(address)
    if match is None or not 0 < int(match[2]) < 65536:
        raise ValueError(f"write it as tcp://HOST:PORT, such as {DEFAULT_ADDRESS}")
    return match[1], int(match[2])


def checked(address: str) -> str:
    """`address` as ZeroMQ takes it, which cannot listen on the name ``localhost``."""
    host, port = split(address)
    return f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host}:{port}"


def is_local(address: str) -> bool:
    """Whether ``tcp://HOST:PORT`` is on loopback."""
    return is_loopback(split(address)[0])
