"""Who may see the live page."""

import hmac
import ipaddress
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit


def _as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a name or address."""
    address = _as_address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback


@dataclass(frozen=True)
class Access:
    """The rules for one server."""

    address: str
    """What the server listens on."""
    token: str | None = field(repr=False)

    def refusal(self, host: str | None, origin: str | None, token: str | None) -> str | None:
        """Why a request with these headers and this token is refused; None if it is not."""
        if host is None or not self._is_own(host):
            return "This monitor does not answer to that host name. Use its IP address."
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            return "This monitor does not answer pages from other sites."
        given = (token or "").encode(errors="replace")
        if self.token is not None and not hmac.compare_digest(given, self.token.encode()):
            return "This monitor needs its token: add ?token=... to the address."
        return None

    def _is_own(self, host: str) -> bool:
        """Refuse a stranger's name that was pointed at this machine. Any port may be forwarded."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name):
            return True
        if is_loopback(self.address):
            return False
        machine = socket.gethostname().lower()
        own = (self.address.lower(), machine, f"{machine.partition('.')[0]}.local")
        return name in own or _as_address(name) is not None
