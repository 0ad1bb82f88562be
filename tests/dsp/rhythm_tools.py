"""Builds small streams, and runs one node over them."""

import numpy as np

from ecgflow import End, Signal, Table
from ecgflow.core.columns import events
from ecgflow.core.messages import concat
from ecgflow.nodes.sources.simulate import Simulate

FS = 1000.0


def beat_table(intervals_ms, labels=None, start=0.5, tail=0.5, **more):
    """Beats with these intervals between them. `labels` is a letter for each beat."""
    time = start + np.r_[0, np.cumsum(intervals_ms)] / 1000
    sample = np.round(time * FS).astype(np.int64)
    columns = {"sample": sample, "time": time, "rr_ms": np.r_[np.nan, intervals_ms]}
    if labels is not None:
        columns["label"] = np.array(list(labels))
    columns |= {name: np.broadcast_to(values, len(time)) for name, values in more.items()}
    return Table("s", columns, int(sample[-1] + tail * FS), FS)


def flagged(beats, *spans):
    """Quality events for these spans, in seconds."""
    edges = ("start", "end")
    rows = [(int(t * FS), "noise", e, "") for s in spans for t, e in zip(s, edges, strict=True)]
    columns = events(rows)
    return Table("s", {"time": columns["sample"] / FS, **columns}, beats.final, FS)


def run(node, **ports):
    """The node's whole output. Each port gets one block, or a list of messages that ends."""
    stream_state, out = node.open("s", list(ports)), []
    for port, messages in ports.items():
        if not isinstance(messages, list):
            stop = messages.final if isinstance(messages, Table) else messages.stop
            messages = [messages, End("s", stop, messages.fs)]
        for message in messages:
            out += node.receive(stream_state, port, message)
    return concat([message for message in out if isinstance(message, Table)])


def spans(table, kind=None):
    """The (start, end) seconds of one kind of event, or of all."""
    rows = table.take(table["kind"] == kind) if kind else table
    assert rows["edge"].tolist() == ["start", "end"] * (len(rows) // 2)
    return [tuple(pair) for pair in rows["time"].reshape(-1, 2).tolist()]


def simulated(**settings):
    """The samples and the true beats of a simulated recording."""
    source = Simulate(stream="s", **settings)
    samples = np.concatenate([block.samples for block in source.blocks()])[:, 0]
    return samples, concat(list(source.model_copy(update={"gives": "beats"}).blocks()))


def signal(samples, fs=360.0):
    return Signal("s", 0, np.asarray(samples, float)[:, None], fs)
