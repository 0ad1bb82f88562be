"""Serves the live page at ``/``, and the scene as server-sent events at ``/events``."""

import base64
import hashlib
import json
import socket
import socketserver
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from string import Template
from typing import Any
from urllib.parse import parse_qs

from ecgflow.core.columns import VF
from ecgflow.core.context import log
from ecgflow.views import legend
from ecgflow.views.monitor.access import Access
from ecgflow.views.monitor.scene import HISTORY, Scene

MAX_CONNECTIONS = 64
PROTOCOL_VERSION = 2
"""A page that meets another version after a restart loads itself again."""

_TICK = 0.1
"""The least seconds between two updates to a viewer."""
_BUSY_SHARE = 0.1
"""The most of one core that goes into a viewer's updates."""
_PATIENCE = 15.0
"""Seconds that a browser gets to send its request, or to take an update."""
_FAREWELL = 0.5
"""Seconds that viewers get, all together, to take their last update."""


def _page() -> tuple[bytes, str]:
    """The page with its style and scripts inside, and the policy that allows just those."""

    def read(name: str) -> str:
        return (files(__package__) / name).read_text("utf-8")

    def source(text: str) -> str:
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    constants = {
        "version": PROTOCOL_VERSION,
        "history": HISTORY,
        "paper": legend.PAPER,
        "classes": legend.CLASS_COLOURS,
        "waves": legend.WAVE_COLOURS,
        "fibrillation": VF,
        "levels": legend.LEVEL_COLOURS,
    }
    style = read("monitor.css")
    scripts = map(read, ("sweep.js", "tile.js", "monitor.js"))
    script = "\n".join((f"const SETUP = {json.dumps(constants)};", *scripts))
    html = Template(read("monitor.html")).substitute(
        style=style, script=script, disclaimer=legend.DISCLAIMER
    )
    policy = (
        f"default-src 'none'; style-src {source(style)}; script-src {source(script)}; "
        "connect-src 'self'; img-src data:; frame-ancestors 'none'"
    )
    return html.encode(), policy


class Server(socketserver.ThreadingTCPServer):
    """Listens from when it is made until `stop`, with a thread for each viewer."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two share a port
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, scene: Scene, access: Access, port: int) -> None:
        self.scene, self.access = scene, access
        self.page, self.policy = _page()
        self.finishing = threading.Event()
        self._connections: set[socket.socket] = set()
        self._changed = threading.Condition()
        if ":" in access.address:
            self.address_family = socket.AF_INET6
        super().__init__((access.address, port), _Handler)
        threading.Thread(
            target=self.serve_forever, args=(_TICK,), name="ecgflow-monitor", daemon=True
        ).start()

    @property
    def url(self) -> str:
        """Where to point a browser, less the token."""
        host = self.access.address
        host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._changed:
            self._connections.add(request)
            return len(self._connections) <= MAX_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        with self._changed:
            self._connections.discard(request)
            self._changed.notify_all()
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # else the browser has gone
            log.warning("the monitor failed a viewer: %r", error)

    def stop(self) -> None:
        """Tell the viewers that the run is over, and close every socket."""
        self.finishing.set()
        self.shutdown()
        self.server_close()
        with self._changed:
            self._changed.wait_for(lambda: not self._connections, _FAREWELL)
            for connection in list(self._connections):
                self.shutdown_request(connection)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _PATIENCE
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        route, _, query = self.path.partition("?")
        token = parse_qs(query).get("token", [None])[0]
        refusal = self.server.access.refusal(self.headers["Host"], self.headers["Origin"], token)
        if refusal is not None:
            self._send(HTTPStatus.FORBIDDEN, "text/plain", refusal.encode())
        elif route == "/":
            self._send(HTTPStatus.OK, "text/html", self.server.page)
        elif route == "/events":
            self._send(HTTPStatus.OK, "text/event-stream")
            self._stream()
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"The monitor is at /.")

    def _send(self, status: HTTPStatus, kind: str, body: bytes | None = None) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", self.server.policy)
        self.send_header("Cache-Control", "no-store")
        self.send_header("Referrer-Policy", "no-referrer")
        self.send_header("X-Content-Type-Options", "nosniff")
        if body is not None:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body or b"")

    def _stream(self) -> None:
        scene, finishing = self.server.scene, self.server.finishing
        ports = sorted({port.partition(".")[0] for port in scene.ports})
        self._event("hello", {"version": PROTOCOL_VERSION, "ports": ports})
        updates, last = scene.updates(), False
        while not last:
            last, began = finishing.is_set(), time.thread_time()
            self._event("update", next(updates))
            finishing.wait(min(max(_TICK, (time.thread_time() - began) / _BUSY_SHARE), 2.0))
        self._event("finished", {})

    def _event(self, name: str, data: object) -> None:
        text = json.dumps(data, separators=(",", ":"))
        self.wfile.write(f"event: {name}\ndata: {text}\n\n".encode())

    def version_string(self) -> str:
        return "ecgflow"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: their addresses hold the token."""
