"""What the tests of this folder share. Everything stays on loopback."""

import contextlib
import os
import random
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from ecgflow.core.messages import Anchor, Gap, Signal, Table

HERE = Path(__file__).resolve().parent
PATIENCE = 180.0
"""Seconds. Only a test that is failing waits this long."""

_handed_out = set()


def free_address():
    """An address whose port is free, and below those that the system gives to connections."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return f"tcp://127.0.0.1:{port}"


def port_of(address):
    return int(address.rpartition(":")[2])


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def files(folder):
    """The bytes of every file under a folder."""
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def size(path):
    return path.stat().st_size if path.exists() else 0


class Running:
    """A pipeline in a thread, with all that some of its nodes send, marks included."""

    def __init__(self, pipeline, watch=(), **where):
        self.pipeline = pipeline.configure(**where)
        self.seen = {name: [] for name in watch}
        for name, messages in self.seen.items():
            pipeline._vertex(name).listeners.append(messages.append)
        self.error = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        try:
            self.pipeline.run()
        except Exception as error:
            self.error = error

    def __enter__(self):
        self.pipeline._runner.open()
        self._thread.start()
        return self

    def __exit__(self, kind, error, traceback):
        self.pipeline.stop()
        self._thread.join(PATIENCE)
        if self.error is not None and error is None:
            raise self.error

    def finish(self):
        """Wait until it ends by itself."""
        self._thread.join(PATIENCE)
        assert not self._thread.is_alive(), self.pipeline.stats()
        error, self.error = self.error, None
        if error is not None:
            raise error

    def counter(self, node, name):
        return self.pipeline.stats()["nodes"][node].get(name, 0)

    def link(self, name):
        return self.pipeline.stats()["links"].get(name)


class Command:
    """``ecgflow ...`` in a process of its own, which can be killed and started again."""

    def __init__(self, folder, *words):
        self.folder, self.words = Path(folder), [str(word) for word in words]
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder.parent / f"{self.folder.name}-{id(self)}.log"
        self.process = None

    def start(self):
        path = os.pathsep.join(map(str, (HERE.parent.parent, HERE)))
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "ecgflow", *self.words],
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": path},
                stdout=log,
                stderr=log,
            )
        return self

    __enter__ = start

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __exit__(self, *failure):
        self.kill()

    @property
    def running(self):
        return self.process.poll() is None

    def finish(self, code=0):
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(PATIENCE)
        assert self.process.returncode == code, self.log.read_text()
        return self.log.read_text()


class Proxy:
    """Relays TCP to one of a test's own servers, with delays, and cuts connections mid-frame."""

    def __init__(self, target, seed=0, mean_bytes=None, delay=0.0):
        self.address = free_address()
        self.cuts = 0
        self.carried = bytearray()
        self.open = True
        """While False, nothing passes and nothing is said, as when a radio is out of range."""
        self._target = ("127.0.0.1", port_of(target))
        self._random = random.Random(seed)
        self._mean_bytes, self._delay = mean_bytes, delay
        self._server = socket.create_server(("127.0.0.1", port_of(self.address)))
        self._server.settimeout(0.05)
        self._closing = False
        self._thread = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *failure):
        self._closing = True
        self._thread.join()
        self._server.close()

    def _accept(self):
        while not self._closing:
            try:
                near, _ = self._server.accept()
            except TimeoutError:
                continue
            threading.Thread(target=self._relay, args=(near,), daemon=True).start()

    def _relay(self, near):
        with near, contextlib.suppress(OSError), socket.create_connection(self._target) as far:
            life = [self._random.uniform(0, 2 * self._mean_bytes) if self._mean_bytes else 2**60]
            back = threading.Thread(target=self._pump, args=(far, near, life), daemon=True)
            back.start()
            self._pump(near, far, life)
            back.join()

    def _pump(self, source, target, life):
        dead = False
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                if dead := dead or not self.open:
                    continue
                time.sleep(self._random.uniform(0, self._delay))
                target.sendall(data[: max(int(life[0]), 0)])
                self.carried += data
                life[0] -= len(data)
                if life[0] < 0:
                    self.cuts += 1
                    break
        for end in (source, target):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def content(messages):
    """What a stream's messages amount to, however they were cut into blocks."""
    items, anchors = [], []
    for message in messages:
        if isinstance(message, Signal):
            shape = (message.fs, message.leads, message.unit, message.delay)
            items += [(message.start + i, *row, shape) for i, row in enumerate(message.samples)]
        elif isinstance(message, Table):
            rows = zip(*(np.asarray(v).tolist() for v in message.columns.values()), strict=True)
            items += [repr(row) for row in rows]
        elif isinstance(message, Anchor):
            anchors.append(message)
        elif isinstance(message, Gap) and items and _continues(items[-1], message):
            items[-1] = Gap(
                message.stream, items[-1].start, message.stop, message.fs, message.reason
            )
        else:
            items.append(message)
    return items, anchors


def _continues(last, gap):
    return isinstance(last, Gap) and (last.stop, last.reason) == (gap.start, gap.reason)
