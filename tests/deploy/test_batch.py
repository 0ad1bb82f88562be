"""``ecgflow batch``, on local processes and on a real Dask cluster."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import ecgflow
from tests.support import ROOT, cli, read_csv

PIPELINE = """
params: {record: null, out: null, high: 40}
nodes:
  ecg:   {type: read_file, path: "${record}", fs: 100}
  risky: {type: "tests.deploy.test_batch:Crash", input: ecg, marker: "${out}.crashed"}
  table: {type: write_csv, input: risky, path: "${out}/signal.csv"}
"""


class Crash(ecgflow.Transform):
    """Kills its process: every time for the stream 'fatal', and once for 'unlucky'."""

    marker: str

    def process(self, state, block):
        if block.stream == "fatal" or (
            block.stream == "unlucky" and not Path(self.marker).exists()
        ):
            Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block.samples


def make(folder, *names):
    (folder / "p.yaml").write_text(PIPELINE)
    for index, name in enumerate(names):
        (folder / name).parent.mkdir(exist_ok=True)
        np.save(folder / name, np.arange(500.0 + index))
    return [folder / "p.yaml", *(folder / name for name in names), "--out", folder / "out"]


def table(folder):
    return {row["name"]: row for row in read_csv(folder / "out/summary.csv")}


def test_a_bad_record_fails_alone_and_a_second_run_does_only_what_is_left(tmp_path):
    arguments = make(tmp_path, "a/rec.npy", "b/rec.npy", "bad.npy", "fatal.npy", "last.npy")
    (tmp_path / "bad.npy").write_bytes(b"\x93NUMPY")
    done = cli("batch", *arguments, "--jobs", 2, cwd=ROOT)
    assert done.returncode == 1
    assert "bad.npy" in done.stderr
    assert "fatal.npy: its worker process died" in done.stderr
    counts = {name: row["table_count"] for name, row in table(tmp_path).items()}
    assert counts == {"a-rec.npy": "500", "b-rec.npy": "501", "bad": "", "fatal": "", "last": "504"}

    untouched = (tmp_path / "out/last/signal.csv").stat().st_mtime_ns
    np.save(tmp_path / "bad.npy", np.arange(300.0))
    np.save(tmp_path / "a/rec.npy", np.arange(400.0))
    arguments.remove(tmp_path / "fatal.npy")
    done = cli("batch", *arguments, "--jobs", 1, cwd=ROOT)
    assert (done.returncode, done.stdout[:34]) == (0, "4 of 4 records done (2 earlier), 0")
    assert [row["table_count"] for row in table(tmp_path).values()] == ["400", "501", "300", "504"]
    assert (tmp_path / "out/last/signal.csv").stat().st_mtime_ns == untouched


def test_a_killed_dask_worker_loses_nothing(tmp_path):
    from distributed import LocalCluster

    arguments = make(tmp_path, "a.npy", "unlucky.npy", "b.npy", "c.npy")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        done = cli("batch", *arguments, "--scheduler", cluster.scheduler_address, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/unlucky.crashed").exists()
    for index, name in enumerate(table(tmp_path)):
        assert len(read_csv(tmp_path / "out" / name / "signal.csv")) == 500 + index


def test_a_bad_pipeline_stops_the_batch_before_it_starts(tmp_path):
    done = cli("batch", *make(tmp_path, "a.npy"), "--param", "hihg=3", cwd=ROOT)
    assert done.returncode == 2
    assert not (tmp_path / "out").exists()


def test_all_of_mit_bih_runs(data, tmp_path):
    done = cli("batch", "holter", *sorted(data.glob("mitdb/*.hea")), "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path)
    assert len(rows) == 48
    assert sum(int(row["beats"]) for row in rows.values()) == pytest.approx(109_494, rel=0.01)
    assert float(rows["100"]["mean_hr_bpm"]) == pytest.approx(75.5, abs=0.2)
