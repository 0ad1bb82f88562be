"""The sink behind the live page."""

import errno
from dataclasses import replace
from typing import Self

from pydantic import Field, SecretStr, model_validator

from ecgflow.core.context import Context, log
from ecgflow.core.endpoints import Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Message
from ecgflow.nodes.sinks.viewing import ViewSink
from ecgflow.views.monitor.access import Access, is_loopback
from ecgflow.views.monitor.scene import Scene
from ecgflow.views.monitor.server import Server

_SHORTEST_TOKEN = 8


class Monitor(ViewSink):
    """Serve a live page: the trace on ECG paper, with beats, intervals, quality and alarms.

    It needs `signal` or `beats`, and several streams make a grid. The trace never waits for the
    other ports, and the graph never waits for a browser.
    """

    inputs = {
        **ViewSink.inputs,
        "events": replace(ViewSink.inputs["events"], merged=False),  # an alarm waits for no other
    }

    port: int = Field(default=8750, ge=0, le=65535)
    """The port to listen on; 0 takes any free one."""
    address: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on. Any but loopback needs a `token`."""
    token: SecretStr | None = None
    """A secret of 8 characters or more. The page is then at `/?token=SECRET`."""

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.token is None and not is_loopback(self.address):
            raise ValueError(
                f"other machines could watch at {self.address}, so it needs a token, "
                'as in token: "${env:ECGFLOW_TOKEN}"'
            )
        if self.token is not None and len(self.token) < _SHORTEST_TOKEN:
            raise ValueError(f"the token is too short: give {_SHORTEST_TOKEN} characters or more")
        return self

    def open(self, context: Context) -> Writer:
        scene = Scene(context.ports, self.lead, context.board.links)
        access = Access(self.address, None if self.token is None else self.token.get_secret_value())
        try:
            server = Server(scene, access, self.port)
        except OSError as error:
            hint = "; choose another port" if error.errno == errno.EADDRINUSE else ""
            raise InputError(
                f"cannot listen on {self.address} port {self.port}: {error.strerror or error}{hint}"
            ) from None
        log.info("The monitor is at %s%s", server.url, "?token=YOUR_TOKEN" if self.token else "")
        return _MonitorWriter(server)


class _MonitorWriter(Writer):
    def __init__(self, server: Server) -> None:
        self.server = server

    def write(self, port: str, message: Message) -> None:
        self.server.scene.add(port, message)

    def close(self) -> None:
        self.server.stop()
