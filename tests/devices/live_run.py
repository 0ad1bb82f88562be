"""Runs a pipeline in the background while a test plays the sensor."""

import os
import pty
import tty
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from fake_sensors import wait_until

import ecgflow


class LiveRun:
    """A pipeline whose source is `ecg`. Leaving the block stops it, and raises what it raised."""

    def __init__(self, source, **nodes):
        self.pipeline = ecgflow.load({"version": 1, "nodes": {"ecg": source, **nodes}})
        self.messages = {name: [] for name in ("ecg", *nodes)}
        for name, messages in self.messages.items():
            self.pipeline._vertex(name).listeners.append(messages.append)

    def __enter__(self):
        self._pool = ThreadPoolExecutor(1)
        self.running = self._pool.submit(self.pipeline.run)
        return self

    def __exit__(self, *error):
        self.pipeline.stop()
        self._pool.shutdown()
        self.running.result()

    def of(self, kind, node="ecg", stream=None):
        found = [message for message in self.messages[node][:] if isinstance(message, kind)]
        return [message for message in found if stream in (None, message.stream)]

    def wait(self, condition, what="the pipeline"):
        wait_until(lambda: condition() or self.running.done(), what)

    def wait_for(self, count):
        """Wait until the source has sent this many samples or beats."""
        self.wait(lambda: self.stats()["count"] >= count, f"{count} samples")

    def wait_for_link(self, state):
        self.wait(lambda: state in self.pipeline.stats()["links"].values(), state)

    def stats(self):
        return self.pipeline.stats()["nodes"]["ecg"]

    def samples(self, stream=None):
        """The signal, with NaN in its gaps."""
        blocks = self.of(ecgflow.Signal, stream=stream)
        signal = np.full(blocks[-1].stop, np.nan)
        for block in blocks:
            signal[block.start : block.stop] = block.samples[:, 0]
        return signal

    def gaps(self):
        return [(gap.start, gap.stop, gap.reason) for gap in self.of(ecgflow.Gap)]

    def column(self, node, name, stream=None):
        return np.concatenate([table[name] for table in self.of(ecgflow.Table, node, stream)])


class Board:
    """A pseudo-terminal behind a fixed name, which can be unplugged and plugged in again."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self._master)
            os.close(self._slave)

    def write(self, data):
        while data:
            data = data[os.write(self._master, data) :]
