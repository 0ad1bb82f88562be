"""Simulated messages for the ports of a view, with every beat and event known."""

import contextlib
import html
import json
import re
import urllib.request

import numpy as np

from ecgflow import Context, End, Signal, Table
from ecgflow.core.messages import concat
from ecgflow.nodes.sinks.monitor import Monitor
from ecgflow.nodes.sinks.report import Report
from ecgflow.nodes.sources.simulate import Simulate

FS = 250.0
HOSTILE = '<script>alert("x")</script><img src=x onerror=alert(1)>'


def recording(duration, stream="bed", **settings):
    """One block of signal, and one table of its true beats."""
    settings = {"duration": duration, "fs": FS, "stream": stream, "block": 3600, **settings}
    blocks = list(Simulate(**settings).blocks())
    beats = concat(list(Simulate(**settings, gives="beats").blocks()))
    qrs_ms = (beats["qrs_off"] - beats["qrs_on"]) * 1000 / beats.fs
    signal = blocks[0].with_samples(np.concatenate([block.samples for block in blocks]), 0)
    return signal, Table(stream, {**beats.columns, "qrs_ms": qrs_ms}, beats.final, beats.fs)


def rows(seconds, final, stream="bed", **columns):
    """A table with rows at these seconds, complete up to `final` seconds."""
    time = np.array(seconds, float)
    position = {"sample": np.rint(time * FS).astype(np.int64), "time": time}
    columns = {name: np.array(values) for name, values in columns.items()}
    return Table(stream, {**position, **columns}, round(final * FS), FS)


def events(episodes, final, stream="bed"):
    """The table for ``(kind, start, stop)`` episodes; a stop of None is still to come."""
    edges = [(start, kind, "start") for kind, start, _ in episodes]
    edges += [(stop, kind, "end") for kind, _, stop in episodes if stop is not None]
    at, kind, edge = zip(*sorted(edges), strict=True) if edges else ((), (), ())
    return rows(at, final, stream, kind=kind, edge=edge, detail=[""] * len(at))


def piece(block, start, stop):
    """The part of a signal or a table between two samples."""
    if isinstance(block, Signal):
        return block.with_samples(block.samples[start - block.start : stop - block.start], start)
    return block.take((block["sample"] >= start) & (block["sample"] < stop), stop)


def ended(*messages):
    """The messages, and their stream's end."""
    last = messages[-1]
    stop = last.final if isinstance(last, Table) else last.stop
    return [*messages, End(last.stream, stop, last.fs)]


def in_turn(**ports):
    """Pairs of port and message, a whole port at a time."""
    return [(port, message) for port, messages in ports.items() for message in messages]


def open_report(path, ports, resume=None, **settings):
    return Report(path=str(path), **settings).open(Context("r", ports=tuple(ports), resume=resume))


def report(path, lead=0, **ports):
    """The text of the report on each port's messages."""
    writer = open_report(path, ports, lead=lead)
    for port, message in in_turn(**ports):
        writer.write(port, message)
    writer.close()
    return path.read_text("utf-8")


def text_of(page):
    """What a page says, without its drawings."""
    bare = re.sub(r"<(style|svg).*?</\1>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", bare)).split())


@contextlib.contextmanager
def monitor(*ports, resume=None, **settings):
    """An open monitor's writer. Its `context` is put on it for the test."""
    context = Context("monitor", ports=ports, resume=resume)
    writer = Monitor(**{"port": 0, **settings}).open(context)
    writer.context = context
    try:
        yield writer
    finally:
        writer.close()


def fetch(url, **headers):
    """A response straight from this machine, whatever proxy is set."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(urllib.request.Request(url, headers=headers), timeout=60)


def first_update(url):
    """What a new viewer is sent."""
    with fetch(url + "events") as response:
        while response.readline() != b"event: update\n":
            assert not response.isclosed()
        return json.loads(response.readline().removeprefix(b"data: "))
