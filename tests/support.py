"""Helpers that several test modules share."""

import csv
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ecgflow
from ecgflow.core.messages import concat
from ecgflow.nodes.sources.simulate import Simulate

ROOT = Path(__file__).resolve().parent.parent
COMMAND = (sys.executable, "-m", "ecgflow")


def simulated(**settings):
    """The samples of a simulated recording, and its true beats."""
    samples = np.concatenate([block.samples[:, 0] for block in Simulate(**settings).blocks()])
    return samples, concat(list(Simulate(**settings, gives="beats").blocks()))


def outputs(nodes, *names):
    """Run a graph, and return what each named node gave: one table, or a list of signal blocks."""
    pipeline = ecgflow.load({"nodes": nodes})
    found = [[] for _ in names]
    for name, blocks in zip(names, found, strict=True):
        pipeline.subscribe(name, blocks.append)
    pipeline.run()
    return [concat(blocks) if isinstance(blocks[0], ecgflow.Table) else blocks for blocks in found]


def cli(*arguments, **options):
    """Run the command in a process of its own. Whatever happens, there must be no traceback."""
    words = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return outcome
