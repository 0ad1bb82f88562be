"""Runs a pipeline for a person at a terminal: notes, a progress bar and a closing summary."""

import logging
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import click
from numba.core import event
from tqdm import tqdm

from ecgflow.api.pipeline import stop_on_signals
from ecgflow.core.context import log
from ecgflow.core.messages import Signal
from ecgflow.runtime.graph import Vertex
from ecgflow.runtime.runner import Runner

_FILES_SHOWN = 12


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(label + record.getMessage(), file=sys.stderr)


class _CompileNotice(event.Listener):
    """Says so the first time that numba finds a kernel missing from its cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling for this machine. It takes up to a minute, and happens once.")

    def on_end(self, event: Any) -> None:
        pass


def show_notes() -> None:
    """Send what nodes report to standard error."""
    if not any(isinstance(handler, _Notes) for handler in log.handlers):
        log.addHandler(_Notes())
        log.setLevel(logging.INFO)
        event.register("numba:compile", _CompileNotice())


def run(runner: Runner) -> None:
    """Run to the end, or until Ctrl-C or SIGTERM, and say what came of it."""
    show_notes()
    began = time.monotonic()
    with stop_on_signals(runner.context.stopping.set) as caught:
        runner.open()
        total = sum(queue.vertex.context.duration or 0 for queue in runner.queues)
        shape = "{percentage:3.0f}% {bar} {remaining} left" if total else "{n:.0f} s of signal"
        with tqdm(total=total or None, bar_format=shape, delay=1, leave=False, disable=None) as bar:

            def advance() -> None:
                done = sum(queue.seconds for queue in runner.queues)
                bar.update(min(done, total or done) - bar.n)

            runner.drive(advance)
    uses_stdout = any(getattr(sink.spec.node, "path", "") == "-" for sink in runner.graph.sinks)
    lines = runner.context.closing or _counts(runner)
    lines += _written(list(runner.context.outputs.written))
    lines.append(f"{'Stopped after' if caught else 'Done in'} {time.monotonic() - began:.1f} s.")
    click.echo("\n".join(lines), err=uses_stdout)


def _counts(runner: Runner) -> list[str]:
    """What each source gave, and each node that feeds a sink."""
    graph = runner.graph
    shown: list[Vertex] = [*graph.sources]
    shown += [graph.vertices[name] for sink in graph.sinks for name in sink.spec.inputs.values()]
    lines = []
    for vertex in dict.fromkeys(shown):
        what = "samples" if vertex.spec.node.output_kind() is Signal else "rows"
        counts = {what: vertex.count, "gaps": vertex.gaps, **vertex.context.counters}
        said = [
            f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n or name == what
        ]
        lines.append(f"{vertex.spec.name}: {', '.join(said)}")
    return lines


def _written(paths: list[Path]) -> list[str]:
    folders = defaultdict(list)
    for path in paths[:_FILES_SHOWN]:
        folders[path.parent].append(path.name)
    lines = [f"Wrote {', '.join(sorted(names))} in {folder}" for folder, names in folders.items()]
    return lines + ([f"and {len(paths) - _FILES_SHOWN} more"] if paths[_FILES_SHOWN:] else [])
