"""Makes ``fixtures/`` with the code of the release. All signal in it is simulated.

    git worktree add ../release 411c6c9
    PYTHONPATH=../release python tests/release/make_fixtures.py

The fixtures are never made again with later code. This script uses the release's internals.
"""

import binascii
import contextlib
import json
import multiprocessing
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import release_runs as runs
import release_surface as surface

import ecgflow

RELEASE = "411c6c9"


@contextlib.contextmanager
def archive(name: str) -> Iterator[None]:
    """Work in an empty folder, and zip what is left in it."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if name.startswith(("holter", "batch")):
            shutil.unpack_archive(runs.FIXTURES / "recording.zip")
        yield
        if name != "recording":
            shutil.rmtree("recording", ignore_errors=True)
        with zipfile.ZipFile(runs.FIXTURES / f"{name}.zip", "w") as zipped:
            for path in sorted(path for path in Path().rglob("*") if path.is_file()):
                content = path.read_bytes()
                for local in (folder, str(Path(ecgflow.__file__).parent.parent)):
                    assert local.encode() not in content, f"{path} names {local}"
                zipped.writestr(zipfile.ZipInfo(path.as_posix()), content, zipfile.ZIP_DEFLATED, 9)


def in_a_process(*jobs: Callable[[], object]) -> None:
    """Run each job in a process of its own, which it must end by a kill."""
    processes = [multiprocessing.get_context("fork").Process(target=job) for job in jobs]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
        assert process.exitcode == -signal.SIGKILL


def take_last_checkpoint(pipeline: ecgflow.Pipeline) -> None:
    runner = pipeline._runner
    with runner.lock:
        runner.checkpoints.take(runner.links)
        runner.checkpoints.due = lambda *_: False


def kill(pipeline: ecgflow.Pipeline) -> None:
    pipeline._runner.flush()
    os.kill(os.getpid(), signal.SIGKILL)


def run_until_killed(
    pipeline: ecgflow.Pipeline, node: str, seconds: float, host: str | None = None
) -> None:
    """Take a checkpoint at `seconds`, and die one block later, with rows that it does not cover."""
    pipeline.configure(host=host, state="state")
    steps = [take_last_checkpoint, kill]

    def watch(block: ecgflow.Signal | ecgflow.Table) -> None:
        reached = block.final if isinstance(block, ecgflow.Table) else block.stop
        if reached >= seconds * block.fs:
            steps.pop(0)(pipeline)

    pipeline.subscribe(node, watch)
    pipeline.run()


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def strap() -> None:
    fs, samples = runs.STRAP["fs"], runs.simulate(runs.STRAP)
    with runs.pushed_strap().configure(state="state") as pipeline:
        for second in range(runs.STRAP_KILLED_AT + 3):
            if second == runs.STRAP_KILLED_AT:
                take_last_checkpoint(pipeline)
            pipeline.push("ecg", samples[second * fs : (second + 1) * fs], start=second * fs)
        kill(pipeline)


def ward() -> None:
    """The server dies part way. The gateway spools the rest, and then dies too."""
    params = {**runs.WARD_PARAMS, "server": free_address(), "speed": 10}

    def gateway() -> None:
        pipeline = ecgflow.load("ward", **params).configure(host="bedside", state="state")
        time.sleep(3)
        threading.Thread(target=pipeline.run, daemon=True).start()
        while pipeline.stats()["nodes"]["ecg"]["count"] < 360 * runs.WARD["duration"]:
            time.sleep(0.2)
        time.sleep(5)  # it takes checkpoints while it waits for the server
        os.kill(os.getpid(), signal.SIGKILL)

    def server() -> None:
        pipeline = ecgflow.load("ward", **params)
        run_until_killed(pipeline, "beats", runs.WARD_SERVER_KILLED_AT, "server")

    in_a_process(server, gateway)


def overflow() -> None:
    with runs.overflowing(free_address()).configure(state="state") as pipeline:
        for block in np.arange(runs.OVERFLOW_SAMPLES, dtype=float).reshape(-1, 250):
            pipeline.push("ecg", block, "bed-1")
        take_last_checkpoint(pipeline)
        kill(pipeline)


def batch() -> None:
    """The receipt and the table name the record by its absolute path, which is made relative."""
    command = ["batch", "holter", "recording/sim", "--out", "out", "--jobs", "1"]
    subprocess.run([sys.executable, "-m", "ecgflow", *command], check=True)
    for path in Path("out/sim").iterdir():
        if path.name != ".done.json":
            path.write_bytes(b"")
    for path in (Path("out/sim/.done.json"), Path("out/summary.csv")):
        path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))


def messages() -> None:
    """One record and one frame of each kind, a recording with a clock, and a sensor's bytes."""
    from ecgflow.transport import frames, wire

    columns = {"sample": np.array([5, 9]), "time": np.array([0.02, 0.036])}
    columns |= {"label": np.array(["N", "V"]), "segment": np.eye(2, dtype=np.float32)}
    records = {
        "open": wire.Open("bed-1"),
        "anchor": ecgflow.Anchor("bed-1", 0.5, 0.25, 250.5, 250.0, "2024-05-06T07:08:09"),
        "signal": ecgflow.Signal("bed-1", 7, np.eye(3, 2), 250.0, ("I", "II"), "mV", 0.004),
        "table": ecgflow.Table("bed-1", columns, 12, 250.0),
        "gap": ecgflow.Gap("bed-1", 10, 20, 250.0, "lead off"),
        "end": ecgflow.End("bed-1", 20, 250.0),
        "note": wire.Note("a note"),
        "bye": wire.Bye("it failed"),
    }
    for kind, record in records.items():
        Path(f"{kind}.record").write_bytes(wire.encode(record))
    for kind, frame in {
        "hello": frames.Hello("session", "origin", "signal", 1, 2, 3, True),
        "data": frames.Data("session", 4, 5, [wire.encode(records["gap"])]),
        "ack": frames.Ack("session", 6, 7, 8, 9, 10, True),
        "refusal": frames.Refusal("session", "a reason"),
        "call": frames.Call("session"),
    }.items():
        Path(f"{kind}.frame").write_bytes(frames.encode("main", frame))

    sink = {"type": "write_wfdb", "input": "ecg", "path": "drift"}
    ecgflow.load({"nodes": {"ecg": {"type": "release_nodes:Drifting"}, "file": sink}}).run()

    with open("sensor.bin", "wb") as file:  # a ramp at 250 Hz; the third frame says lead off
        for number in range(4):
            bits = sum(19 * (13 * number + i) << 10 * i for i in range(13))
            flags = 1 << 5 | 2 << 1 | (number == 2)
            body = struct.pack("<HB17s", 13 * number, flags, bits.to_bytes(17, "little"))
            file.write(b"\xa5\x5a" + body + struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)))


def listing() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        record = surface.short_record(folder)
        found = {
            "names": surface.names(),
            "nodes": surface.nodes(),
            "flags": surface.flags(),
            "routes": surface.routes(),
            "pipelines": {p: surface.pipeline(p, record, folder / p) for p in surface.PIPELINES},
        }
    (runs.FIXTURES / "surface.json").write_text(json.dumps(found, indent=1) + "\n")


def main() -> None:
    checkout = Path(ecgflow.__file__).parent
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=checkout, text=True)
    if not commit.startswith(RELEASE):
        sys.exit(f"put a checkout of {RELEASE} on PYTHONPATH")
    runs.FIXTURES.mkdir(exist_ok=True)
    listing()
    with archive("recording"):
        sink = {"type": "write_wfdb", "input": "ecg", "path": "recording/sim"}
        ecgflow.load({"nodes": {"ecg": {"type": "simulate", **runs.HOLTER}, "file": sink}}).run()
    with archive("holter_finished"):
        ecgflow.load("holter", **runs.HOLTER_PARAMS).run(state="state")
    with archive("holter_killed"):
        document = runs.shipped("holter")
        document["nodes"]["ecg"]["block"] = 20  # a checkpoint does not depend on it
        holter = ecgflow.load(document, **runs.HOLTER_PARAMS)
        in_a_process(lambda: run_until_killed(holter, "ecg", runs.HOLTER_KILLED_AT))
    with archive("own_node"):
        in_a_process(lambda: run_until_killed(runs.own_node("out"), "beats", runs.SHORT_KILLED_AT))
    with archive("methods"):
        in_a_process(lambda: run_until_killed(runs.methods("out"), "ecg", runs.SHORT_KILLED_AT))
    for job in (strap, overflow):
        with archive(job.__name__):
            in_a_process(job)
    for job in (messages, ward, batch):
        with archive(job.__name__):
            job()


if __name__ == "__main__":
    main()
