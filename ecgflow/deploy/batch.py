"""One pipeline over many records, on local processes or a Dask cluster."""

import hashlib
import json
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgflow.config.document import Document
from ecgflow.config.params import declared_params
from ecgflow.config.spec import build
from ecgflow.core.endpoints import Sink
from ecgflow.core.errors import EcgflowError, InputError, PipelineError
from ecgflow.core.version import VERSION
from ecgflow.formats.writing.appending import replace_whole
from ecgflow.formats.writing.rows import csv_text
from ecgflow.runtime.runner import Runner

TABLE = "summary.csv"
RECEIPT = ".done.json"
"""Left in a record's folder when it is finished: what was run, and its row of the table."""
RECEIPT_VERSION = 1

_WFDB_FILES = (".hea", ".dat", ".atr")
_CRASHED = "its worker process died"

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One record, with all that a worker needs."""

    name: str
    record: Path
    out: Path
    document: Document
    params: Mapping[str, Any]

    def row(self, error: str = "") -> Row:
        """The start of this record's row in the table."""
        status = "failed" if error else "ok"
        return {"name": self.name, "record": str(self.record), "status": status, "error": error}

    def fingerprint(self) -> str:
        """Changes with the pipeline, its params, the release and the record's files."""
        files = [self.record, *(Path(f"{self.record}{suffix}") for suffix in _WFDB_FILES[:2])]
        stamps = [(f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file()]
        facts = (VERSION, self.document.data, self.params, str(self.record), stamps)
        return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()

    def finished(self) -> Row | None:
        """This record's row, if an earlier batch did the same work."""
        try:
            receipt = json.loads((self.out / RECEIPT).read_bytes())
            intact = all((self.out / name).exists() for name in receipt["files"])
            return receipt["row"] if intact and receipt["work"] == self.fingerprint() else None
        except (OSError, ValueError, KeyError, TypeError):
            return None


def plan(
    document: Document, files: Sequence[str], out: Path, params: Mapping[str, Any]
) -> list[Job]:
    """A job for each record. The pipeline is checked once, here."""
    _check_apart(document, params, files[0], out)
    paths = [Path(os.path.abspath(file)) for file in files]
    records = list(
        dict.fromkeys(p.with_suffix("") if p.suffix in _WFDB_FILES else p for p in paths)
    )
    if (out / TABLE).resolve() in (record.resolve() for record in records):
        raise InputError(f"{out / TABLE} is an input of this batch; choose another --out")
    return [
        Job(name, record, out.absolute() / name, document, params)
        for record, name in zip(records, _names(records), strict=True)
    ]


def _check_apart(document: Document, params: Mapping[str, Any], record: str, out: Path) -> None:
    """Refuse a pipeline that would write the results of all records to one file."""
    if not {"record", "out"} <= set(declared_params(document)):
        raise PipelineError(
            "a batch sets the params 'record' and 'out' for each file; "
            "declare both, and write the results under ${out}"
        )
    one, other = (
        build(document, {**params, "record": record + name, "out": str(out / name)})
        for name in ("", "other")
    )
    for name, spec in one.nodes.items():
        path = getattr(spec.node, "path", "-") if isinstance(spec.node, Sink) else "-"
        if path != "-" and "{stream}" not in str(path) and spec.node == other.nodes[name].node:
            raise PipelineError(f"every record would write {path}; put '{name}' under ${{out}}")


def _names(records: list[Path]) -> list[str]:
    """Each file's name without its extension; where those clash, with what tells them apart."""
    names = [record.stem if record.is_file() else record.name for record in records]
    for depth in range(1, max(len(record.parts) for record in records) + 1):
        taken = Counter(name.casefold() for name in (*names, TABLE))
        names = [
            name if taken[name.casefold()] == 1 else "-".join(record.parts[1:][-depth:])
            for record, name in zip(records, names, strict=True)
        ]
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two records would share the folder '{clashes[0]}'; rename one")
    return names


def work(job: Job) -> Row:
    """Run one record. Whatever goes wrong is in the row, so it never stops the others."""
    try:
        fingerprint = job.fingerprint()
        (job.out / RECEIPT).unlink(missing_ok=True)
        params = {**job.params, "record": str(job.record), "out": str(job.out)}
        runner = Runner(build(job.document, params))
        runner.drive()
        row = job.row() | _figures(runner, job.out / "summary.json")
        files = [os.path.relpath(path, job.out) for path in runner.context.outputs.written]
        receipt = {"version": RECEIPT_VERSION, "work": fingerprint, "files": files, "row": row}
        job.out.mkdir(parents=True, exist_ok=True)
        replace_whole(job.out / RECEIPT, json.dumps(receipt).encode())
    except Exception as error:
        known = isinstance(error, EcgflowError)
        return job.row(str(error) if known else f"{type(error).__name__}: {error}")
    return row


def _figures(runner: Runner, path: Path) -> Row:
    """The record's summary, flattened; or, if the pipeline writes none, each sink's count."""
    summary = json.loads(path.read_bytes()) if path in runner.context.outputs.written else None
    if not isinstance(summary, dict):
        return {f"{sink.spec.name}_count": sink.count for sink in runner.graph.sinks}
    left_out = ("stream", "version", "format_version")
    row = {k: v for k, v in summary.items() if not isinstance(v, dict | list) and k not in left_out}
    row |= {f"beats_{label}": count for label, count in summary["classes"].items()}
    for kind, burden in summary["findings"].items():
        row |= {f"{kind}_{figure}": value for figure, value in burden.items()}
    return row


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_processes(jobs: Sequence[Job], workers: int, stop: threading.Event) -> Iterator[Row]:
    """Rows as they are done. If a process dies, the records then in hand are each tried alone."""
    waiting = deque(jobs)
    while waiting and not stop.is_set():
        suspects: list[Job] = []
        yield from _until_a_crash(waiting, min(workers, len(waiting)), stop, suspects)
        for job in suspects:
            crashed: list[Job] = []
            yield from _until_a_crash(deque([job]), 1, stop, crashed)
            if crashed:
                yield job.row(_CRASHED)


def _until_a_crash(
    waiting: deque[Job], workers: int, stop: threading.Event, suspects: list[Job]
) -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _leave_ctrl_c_to_the_parent) as pool:
        running: dict[Future[Row], Job] = {}
        while True:
            while waiting and len(running) < workers and not suspects and not stop.is_set():
                job = waiting.popleft()
                try:
                    running[pool.submit(work, job)] = job
                except BrokenProcessPool:
                    suspects.append(job)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                if future.exception() is None:
                    yield future.result()
                else:
                    suspects.append(job)


def on_cluster(jobs: Sequence[Job], scheduler: str, stop: threading.Event) -> Iterator[Row]:
    """Rows as they are done by Dask's workers, which must see the same paths as this machine."""
    from ecgflow.deploy.cluster import connect

    with connect(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            raise InputError(f"the scheduler at {scheduler} has no workers")
        running = {client.submit(work, job, pure=False): job for job in jobs}
        done = as_completed(running, loop=client.loop)
        while running and not stop.wait(0.05):
            for future in done.next_batch(block=False):
                job = running.pop(future)
                try:
                    yield future.result()
                except Exception as error:
                    yield job.row(f"{_CRASHED}: {type(error).__name__}: {error}")


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write one line for each record, under every column that any of them has."""
    names = list(dict.fromkeys(name for row in rows for name in row))

    def cell(value: Any) -> str:
        return csv_text(value) if isinstance(value, str) else "" if value is None else str(value)

    lines = [map(csv_text, names), *([cell(row.get(name)) for name in names] for row in rows)]
    text = "".join(",".join(line) + "\n" for line in lines)
    replace_whole(path, text.encode("utf-8", "backslashreplace"))
