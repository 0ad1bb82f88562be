"""Whatever becomes of a run, the whole results of the one before are not lost."""

import json

import numpy as np
import pytest
import wfdb

import ecgflow
from ecgflow.core.outputs import Outputs
from tests.support import simulated


@pytest.fixture
def record(tmp_path):
    samples = simulated(duration=60)[0][:, None]
    wfdb.wrsamp("rec", 360, ["mV"], ["II"], samples, fmt=["16"], write_dir=str(tmp_path))
    return tmp_path / "rec"


def graph(record, out, **source):
    nodes = {
        "ecg": {"type": "read_file", "path": record, **source},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "table": {"type": "write_csv", "input": "beats", "path": out / "beats.csv"},
        "marks": {"type": "write_wfdb", "input": {"beats": "beats"}, "path": out / "{stream}"},
        "summary": {"type": "write_summary", "input": "beats", "path": out / "summary.json"},
    }
    return ecgflow.load({"nodes": nodes})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_pipeline_that_is_opened_but_never_run(record, tmp_path, caplog):
    graph(record, out := tmp_path / "out").run()
    whole = contents(out)
    with graph(record, out):
        pass
    assert contents(out) == whole
    assert "call run()" in caplog.text


def test_a_run_that_is_stopped_early(record, tmp_path):
    graph(record, out := tmp_path / "out").run()
    graph(record, out).run()
    whole = contents(out)
    assert sorted(path.name for path in out.iterdir()) == sorted(whole)
    pipeline = graph(record, out, speed=2)
    pipeline.subscribe("beats", lambda _: pipeline.stop())
    pipeline.run()
    (before,) = out.glob("before-*")
    assert contents(before) == whole
    assert json.loads((out / "summary.json").read_text())["notes"][-1].endswith("s of 60 s")


def test_two_killed_runs_and_a_failed_one(tmp_path):
    (path := tmp_path / "beats.csv").write_text("whole")
    for _ in range(3):
        (outputs := Outputs()).claim(path, "table").write_text("cut")
    outputs.roll_back()
    assert path.read_text() == "whole"


def test_a_finished_state_and_a_new_folder(record, tmp_path):
    graph(record, out := tmp_path / "out").run(state=tmp_path / "state")
    whole = contents(out)
    with pytest.raises(ecgflow.InputError, match="has finished"):
        graph(record, tmp_path / "other").run(state=tmp_path / "state")
    graph(record, out).run(state=tmp_path / "state")
    assert (out / "beats.csv").read_bytes() == whole["beats.csv"]


def test_the_records_own_annotations(record, tmp_path):
    wfdb.wrann("rec", "qrs", np.array([5]), ["N"], write_dir=str(tmp_path))
    reference = (tmp_path / "rec.qrs").read_bytes()
    graph(record, tmp_path).run()
    assert [path.read_bytes() for path in tmp_path.glob("before-*/rec.qrs")] == [reference]
