"""What operators see of a run: as plain data, and as Prometheus metrics."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.runtime.runner import Runner

_GAUGES = {
    "streams": "Streams that are open at a source.",
    "queue": "Messages that wait between a source and the graph.",
    "spooled_bytes": "What a link's receiver has not yet confirmed.",
}
_TOTALS = {
    "count": ("items", "Samples or rows that a node gave; for a sink, that it took."),
    "gaps": ("gaps", "Gaps that passed a node."),
}


def stats(runner: Runner) -> dict[str, Any]:
    """The figures of `Pipeline.stats`. It takes no lock, so it answers while the graph is busy."""
    vertices = runner.graph.vertices
    nodes = {
        name: {"count": vertex.count, "gaps": vertex.gaps, **vertex.context.counters}
        for name, vertex in vertices.items()
    }
    depths = {queue.vertex.spec.name: len(queue.waiting) for queue in runner.queues}
    for source in runner.graph.sources:
        name = source.spec.name
        nodes[name].update(streams=len(source.validator.streams), queue=depths.get(name, 0))
    for name, size in runner.links.backlogs().items():
        nodes[name]["spooled_bytes"] = size
    lags = np.percentile(runner.lags.copy() or [0.0], (50, 99, 100)).tolist()
    return {
        "nodes": nodes,
        "latency_s": max(vertex.spec.latency for vertex in vertices.values()),
        "lag_s": dict(zip(("p50", "p99", "max"), lags, strict=True)),
        "links": dict(runner.context.statuses),
    }


@contextlib.contextmanager
def serving(runner: Runner, port: int | None) -> Iterator[None]:
    """Serve the figures to Prometheus on a loopback port, if one is given."""
    if port is None:
        yield
        return
    try:
        from prometheus_client import CollectorRegistry, start_http_server
    except ImportError:
        raise InputError("metrics need the 'metrics' extra: pip install '.[metrics]'") from None
    registry = CollectorRegistry()
    registry.register(_Collector(runner))
    try:
        server, _ = start_http_server(port, "127.0.0.1", registry)
    except OSError as error:
        raise InputError(f"cannot serve metrics on port {port}: {error.strerror}") from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


class _Collector:
    def __init__(self, runner: Runner) -> None:
        self.runner = runner

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        now = stats(self.runner)
        families: dict[str, Any] = {
            key: GaugeMetricFamily(f"ecgflow_{key}", text, labels=["node"])
            for key, text in _GAUGES.items()
        } | {
            key: CounterMetricFamily(f"ecgflow_{name}", text, labels=["node"])
            for key, (name, text) in _TOTALS.items()
        }
        own = CounterMetricFamily("ecgflow_events", "A node's counters.", labels=["node", "event"])
        for node, figures in now["nodes"].items():
            for key, value in figures.items():
                if key in families:
                    families[key].add_metric([node], value)
                else:
                    own.add_metric([node, key], value)
        lag = GaugeMetricFamily("ecgflow_lag_seconds", "Arrival to output.", labels=["statistic"])
        for statistic, seconds in now["lag_s"].items():
            lag.add_metric([statistic], seconds)
        links = GaugeMetricFamily("ecgflow_links", "Links in each state.", labels=["state"])
        for state, count in Counter(now["links"].values()).items():
            links.add_metric([state], count)
        declared = GaugeMetricFamily("ecgflow_latency_seconds", "As declared.", now["latency_s"])
        yield from (*families.values(), own, lag, links, declared)
