"""Dask: the connection to a scheduler, and a pipeline's parts on its named workers."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from ecgflow.config.document import Document
from ecgflow.config.spec import build
from ecgflow.core.errors import EcgflowError, InputError, PipelineError, RunError, suggest
from ecgflow.deploy.placement import runner_for

if TYPE_CHECKING:
    from distributed import Client

CONNECT_PATIENCE = 10.0
"""Seconds that a scheduler gets to answer."""
WORKER_PATIENCE = 60.0
"""Seconds that a lost worker gets to come back, where its part has checkpoints."""

_POLL = 0.2


def connect(address: str) -> "Client":
    """A client of the Dask scheduler at `address`. Close it, or use it in a ``with`` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the 'dask' extra: pip install '.[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; write it as tcp://HOST:PORT")
    try:
        return Client(address, timeout=CONNECT_PATIENCE, set_as_default=False)
    except OSError:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_PATIENCE:g} s"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"'{address}' is not a scheduler's address ({error}); write it as tcp://HOST:PORT"
        ) from None


def run_parts(
    document: Document,
    params: Mapping[str, Any],
    scheduler: str,
    state: str | None,
    stop: threading.Event,
) -> Iterator[tuple[str, list[str]]]:
    """Run each host's part on the worker of that name. Yields each host and its files when done.

    If one fails the rest are stopped. With `state`, a part whose worker restarts goes on there.
    """
    spec = build(document, params)
    hosts = list(dict.fromkeys(spec.places.values()))
    if not hosts:
        raise PipelineError(
            "--scheduler starts the parts under 'hosts', and this pipeline has none"
        )
    for host in hosts:
        if spec.hosts[host].count not in (1, "any"):
            raise PipelineError(f"--scheduler starts one process for a host; '{host}' has a count")
    with connect(scheduler) as client:
        from distributed import Event

        workers = _workers(client)
        if absent := [host for host in hosts if host not in workers]:
            raise InputError(
                f"the scheduler has no worker named '{absent[0]}'. {suggest(absent[0], workers)} "
                f"Start one with: dask worker {scheduler} --name {absent[0]}"
            )
        halt = Event(f"ecgflow-halt-{uuid.uuid4().hex}", client)

        def submit(host: str) -> _Part:
            job = (document, params, spec.now, host, state, halt.name)
            future = client.submit(
                partial(_run_part, *job), workers=[workers[host]], key=_key(host)
            )
            return _Part(future, workers[host], time.monotonic())

        parts = {host: submit(host) for host in hosts}
        try:
            while parts:
                if stop.is_set():
                    halt.set()
                time.sleep(_POLL)
                workers = _workers(client)
                for host, part in list(parts.items()):
                    if part.future.done():
                        yield host, _outcome(host, parts.pop(host).future)
                    elif workers.get(host) == part.worker:
                        part.seen = time.monotonic()
                    elif state is None or stop.is_set() or part.absence > WORKER_PATIENCE:
                        del parts[host]
                        raise RunError(f"host '{host}': its worker is gone")
                    elif host in workers:
                        part.future.cancel()
                        parts[host] = submit(host)
        finally:
            halt.set()
            deadline = time.monotonic() + CONNECT_PATIENCE
            while any(not p.future.done() for p in parts.values()) and time.monotonic() < deadline:
                time.sleep(_POLL)


@dataclass
class _Part:
    future: Any
    worker: str
    seen: float
    """When that worker was last there."""

    @property
    def absence(self) -> float:
        return time.monotonic() - self.seen


def _key(host: str) -> str:
    return f"ecgflow_{host}-{uuid.uuid4().hex}"


def _workers(client: "Client") -> dict[str, str]:
    """Each worker's address, by name."""
    found = client.scheduler_info(n_workers=-1)["workers"]
    return {str(worker["name"]): address for address, worker in found.items()}


def _outcome(host: str, future: Any) -> list[str]:
    try:
        files: list[str] = future.result()
    except EcgflowError as error:
        raise type(error)(f"host '{host}': {error}") from None
    except Exception as error:
        raise RunError(f"host '{host}': {type(error).__name__}: {error}") from None
    return files


def _run_part(
    document: Document, params: Mapping[str, Any], now: str, host: str, state: str | None, halt: str
) -> list[str]:
    """The task on a worker. Samples never pass through Dask."""
    from distributed import Event, get_client, secede

    runner = runner_for(build(document, params, now), host, state)
    halted = Event(halt, get_client())
    secede()  # the worker's thread is free for other tasks meanwhile

    def watch() -> None:
        with contextlib.suppress(Exception):  # without a scheduler the part simply goes on
            while not runner.closed:
                if halted.wait(1.0):
                    runner.context.stopping.set()
                    return

    threading.Thread(target=watch, name="ecgflow-halt", daemon=True).start()
    runner.drive()
    return [str(path) for path in runner.context.outputs.written]
