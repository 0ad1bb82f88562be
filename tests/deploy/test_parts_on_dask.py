"""``run --scheduler``, on a real local cluster."""

import sys
import threading

import pytest
from rig import Command, files, free_address, size, wait_for

import ecgflow
from ecgflow.config import document
from ecgflow.core.errors import InputError
from ecgflow.deploy import cluster

distributed = pytest.importorskip("distributed")

PIPELINE = """
params: {server: null, out: null, speed: ""}
hosts:
  bedside: {}
  server: {address: "${server}"}
nodes:
  ecg: {type: simulate, host: bedside, duration: 30, block: 0.5, speed: "${speed}"}
  clean: {type: butterworth, input: ecg, high: 40, host: server}
  table: {type: write_csv, input: clean, path: "${out}/clean.csv"}
"""


@pytest.fixture(scope="module")
def workers():
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": distributed.Scheduler, "options": {**quiet, "port": 0, "dashboard": False}}
    worker = {"cls": distributed.Nanny, "options": {**quiet, "nthreads": 1}}
    named = {"bedside": worker, "server": worker}
    with distributed.SpecCluster(named, scheduler, silence_logs=50) as running:
        running.wait_for_workers(2)
        yield running


def test_parts_run_on_their_workers_and_go_on_when_one_is_killed(workers, tmp_path):
    path = tmp_path / "ward.yaml"
    path.write_text(PIPELINE)
    ecgflow.load(path, server=free_address(), out=tmp_path / "one").run()
    words = [f"server={free_address()}", f"out={tmp_path / 'two'}", "speed=10"]
    words += ["--state", tmp_path / "state", "--scheduler", workers.scheduler_address]
    with Command(tmp_path / "client", "run", path, *words) as run:
        wait_for(lambda: size(tmp_path / "two/clean.csv") or not run.running)
        workers.workers["server"].process.process._process.kill()
        log = run.finish()
    assert "bedside: done" in log
    assert f"server: done, and wrote {tmp_path / 'two/clean.csv'}" in log
    assert files(tmp_path / "two") == files(tmp_path / "one")


def parts(workers, text, stop, **params):
    written, params = document.parse(text, "ward.yaml"), {"server": free_address(), **params}
    return list(cluster.run_parts(written, params, workers.scheduler_address, None, stop))


def test_an_absent_worker_is_named_before_anything_starts(workers, tmp_path):
    with pytest.raises(InputError, match=r"no worker named 'bedsid'\. Did you mean 'bedside'"):
        parts(workers, PIPELINE.replace("bedside", "bedsid"), threading.Event(), out=str(tmp_path))
    assert not files(tmp_path)


def test_a_part_that_fails_is_named_and_stops_the_rest(workers, tmp_path):
    text = PIPELINE.replace("simulate, host: bedside, duration: 30", "read_file, host: bedside")
    with pytest.raises(InputError, match=r"host 'bedside': .*absent.csv"):
        parts(
            workers,
            text.replace("block", "path: absent.csv, block"),
            threading.Event(),
            out=str(tmp_path),
        )


def test_no_scheduler_and_no_dask_are_plain_errors(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_PATIENCE", 0.3)
    with pytest.raises(InputError, match="no Dask scheduler answered"):
        cluster.connect(free_address())
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="'dask' extra"):
        cluster.connect(free_address())
