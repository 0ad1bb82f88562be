"""The sink behind the live page."""

import errno
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, SecretStr, model_validator

from ecgflow.core.context import Context, log
from ecgflow.core.endpoints import Writer
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Message
from ecgflow.nodes.sinks.viewing import ViewSink, wald_titles
from ecgflow.views.monitor.access import Access, is_loopback
from ecgflow.views.monitor.scene import Scene
from ecgflow.views.monitor.server import Server

_USUAL_PORT = 8750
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

    port: int | None = Field(default=None, ge=0, le=65535)
    """The port to listen on; 0 is any free one. By default 8750, or a free one if that is taken."""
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
        scene = Scene(context.ports, self.lead, context.run.statuses, wald_titles(context))
        if context.resume is not None:
            scene.resume(context.resume)
        server = self._serve(scene, _USUAL_PORT if self.port is None else self.port)
        log.info("The monitor is at %s%s", server.url, "?token=YOUR_TOKEN" if self.token else "")
        return _MonitorWriter(server)

    def _serve(self, scene: Scene, port: int) -> Server:
        access = Access(self.address, None if self.token is None else self.token.get_secret_value())
        try:
            return Server(scene, access, port)
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            if taken and port and self.port is None:
                return self._serve(scene, 0)
            cause = "it is in use; choose another port" if taken else error.strerror or error
            raise InputError(f"cannot listen on {self.address} port {port}: {cause}") from None


class _MonitorWriter(Writer):
    def __init__(self, server: Server) -> None:
        self.server = server

    def write(self, port: str, message: Message) -> None:
        self.server.scene.add(port, message)

    def save(self) -> Any:
        return self.server.scene.save()

    def close(self) -> None:
        self.server.stop()
