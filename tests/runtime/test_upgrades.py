"""``--state`` across changes to the code, and across damage."""

import dataclasses
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from rig import Running, files, free_address, wait_for

import ecgflow
from ecgflow.core import state
from ecgflow.nodes.transforms import filters
from ecgflow.nodes.transforms.classify import ClassifyBeats
from ecgflow.nodes.transforms.detect_beats import DetectBeats
from ecgflow.runtime.state_folder import StateFolder
from tests.support import read_csv, simulated


@pytest.fixture(autouse=True)
def _a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("ecg.npy", simulated(duration=90, fs=250, ectopic=0.05)[0])


def holter(out, until=None, **options):
    """Run holter in blocks of a second; with `until`, pause it after that many."""
    text = (Path(ecgflow.__file__).parents[1] / "pipelines/holter.yaml").read_text()
    Path("short.yaml").write_text(text.replace("type: read_file,", "type: read_file, block: 1,"))
    pipeline = ecgflow.load("short.yaml", record="ecg.npy", fs=250, unit="mV", out=out)
    if until is not None:
        pipeline.subscribe("ecg", lambda block: block.stop >= until * 250 and pipeline.stop())
    pipeline.run(**options)


def tables(out):
    return {name: raw for name, raw in files(out).items() if name.endswith((".csv", ".qrs"))}


def beats(out):
    return [int(row["sample"]) for row in read_csv(f"{out}/beats.csv")]


def resets(out):
    rows = read_csv(f"{out}/events.csv")
    return [row["detail"] for row in rows if (row["kind"], row["edge"]) == ("gap", "start")]


def test_a_checkpoint_names_no_module():
    holter("out", 40, state="state")
    raw = Path("state/all/checkpoint").read_bytes()
    assert b"detector.progress" in raw
    assert not re.search(rb"ecgflow\.\w", raw)


def test_a_state_class_moves_and_is_renamed(monkeypatch):
    holter("whole")
    holter("out", 40, state="state")
    old = filters._FilterState
    fields = [(field.name, field.type) for field in reversed(dataclasses.fields(old))]
    moved = dataclasses.make_dataclass("Renamed", fields, namespace={"__module__": "elsewhere"})
    monkeypatch.setattr(state, "_CLASSES", dict(state._CLASSES))
    state.tagged("filter")(moved)
    monkeypatch.setattr(filters, "_FilterState", lambda sections, memory: moved(memory, sections))
    holter("out", state="state")
    assert tables("out") == tables("whole")


@pytest.mark.parametrize("seconds", [30, 31, 32, 33])
def test_new_weights_start_the_model_afresh_and_lose_no_beat(seconds, monkeypatch):
    holter("whole")
    holter("out", seconds, state="state")
    inherited = []
    for kind in (DetectBeats, ClassifyBeats):
        monkeypatch.setattr(kind, "weights_hash", lambda self: "retrained")
    monkeypatch.setattr(DetectBeats, "resume", lambda *arguments: inherited.append(arguments))
    holter("out", state="state")
    assert not inherited
    assert resets("out") == ["state reset: beats, classes"]
    np.testing.assert_allclose(beats("out"), beats("whole"), atol=8)


def test_an_array_of_the_wrong_size_never_reaches_a_kernel():
    holter("whole")
    holter("out", 40, state="state")
    folder = StateFolder("state", None)
    saved = folder.read()
    (stream,) = saved["nodes"]["waves"]["streams"].values()
    templates = state.restore(stream[1])
    stream[1] = state.snapshot(templates._replace(windows=templates.windows[:, :8].copy()))
    folder.write(saved)
    holter("out", state="state")
    assert resets("out") == ["state reset: waves"]
    np.testing.assert_allclose(beats("out"), beats("whole"), atol=8)


def test_a_finished_run_is_not_touched(monkeypatch):
    holter("out", state="state")
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path("out").iterdir()}
    monkeypatch.setattr(state, "_CLASSES", {k: v for k, v in state._CLASSES.items() if k != "rows"})
    holter("out", state="state")
    assert {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in Path("out").iterdir()} == before


@pytest.mark.parametrize("damage", [lambda raw: raw[:-9], lambda raw: b"", None])
def test_the_checkpoint_before_stands_in_for_a_damaged_one(damage):
    holter("whole")
    for seconds in (20, 50):
        holter("out", seconds, state="state")
    latest = Path("state/all/checkpoint")
    latest.write_bytes(damage(latest.read_bytes())) if damage else latest.unlink()
    holter("out", state="state")
    assert tables("out") == tables("whole")


def test_a_server_that_falls_back_is_sent_again_what_it_lacks():
    address = free_address()
    out = {"type": "write_zmq", "input": "ecg", "address": address}
    gateway = ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}, "out": out}})
    nodes = {
        "ecg": {"type": "read_zmq", "address": address},
        "csv": {"type": "write_csv", "input": "ecg", "path": "signal.csv"},
    }
    with Running(gateway) as sender:
        with Running(ecgflow.load({"nodes": nodes}), state="state") as server:
            gateway.push("ecg", np.zeros(100))
            wait_for(lambda: server.counter("csv", "count") == 100)
            wait_for(lambda: not sender.counter("out", "spooled_bytes"))
            with server.pipeline._runner.lock:  # as a kill would leave it, just after confirming
                shutil.copytree("state", "crashed")
        shutil.rmtree("state")
        shutil.move("crashed", "state")
        Path("state/all/checkpoint").write_bytes(b"damaged")
        with Running(ecgflow.load({"nodes": nodes}), state="state") as server:
            gateway.push("ecg", np.ones(100))
            wait_for(lambda: server.counter("csv", "count") == 200)
            sender.__exit__(None, None, None)
    assert [row["ecg"] for row in read_csv("signal.csv")] == ["0.0"] * 100 + ["1.0"] * 100


def fast_heart(out, until=None, more=False, **alarms):
    """Tachycardia from 30 s to the end. With `more`, a node and a list's input are added."""
    changes = [{"at": 30, "heart_rate": 150}]
    nodes = {
        "ecg": {"type": "simulate", "duration": 120, "block": 1, "changes": changes},
        "quality": {"type": "signal_quality", "input": "ecg"},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "alarms": {"type": "rhythm_alarms", "input": "beats", **alarms},
        "events": {
            "type": "write_csv",
            "input": ["quality", "alarms"],
            "path": f"{out}/events.csv",
        },
        "table": {"type": "write_csv", "input": "beats", "path": f"{out}/beats.csv"},
    }
    if more:
        nodes["af"] = {"type": "detect_af", "input": "beats"}
        nodes["checked"] = {
            "type": "withhold_intervals",
            "input": {"beats": "beats", "events": "quality"},
        }
        nodes["events"]["input"].append("af")
        nodes["table"]["input"] = "checked"
    pipeline = ecgflow.load({"nodes": nodes})
    if until is not None:
        pipeline.subscribe("ecg", lambda block: block.stop >= until * block.fs and pipeline.stop())
    pipeline.run(state=f"{out}_state")
    rows = read_csv(f"{out}/events.csv")
    return [(row["edge"], float(row["time"])) for row in rows if row["kind"] == "tachycardia"]


@pytest.mark.parametrize("until", [44, 70])  # while the start waits in the list, and after
def test_a_list_may_grow_and_a_node_be_inserted_with_no_row_lost(until):
    whole = fast_heart("whole")
    fast_heart("out", until)
    assert fast_heart("out", more=True) == whole
    np.testing.assert_allclose(beats("out"), beats("whole"), atol=8)


def test_an_open_episode_outlasts_a_changed_limit_and_ends_if_it_no_longer_holds():
    whole = fast_heart("whole")
    for out in ("holds", "ends"):
        fast_heart(out, 70)
    assert fast_heart("holds", tachycardia=120) == whole
    assert fast_heart("ends", tachycardia=180) == [whole[0], ("end", pytest.approx(71, abs=2))]


def test_a_run_that_began_on_one_lead_finishes_on_it():
    first = simulated(duration=60, fs=250)[0]
    np.savetxt("two.csv", np.c_[first, -first], "%.4f", ",", header="I,II", comments="")
    text = (Path(ecgflow.__file__).parents[1] / "pipelines/holter.yaml").read_text()
    text = text.replace("type: read_file,", "type: read_file, block: 1,")
    Path("all.yaml").write_text(text)
    Path("one.yaml").write_text(re.sub(r"(lead: all|named_leads: true),? *|, lead: all", "", text))

    def run(pipeline, out, until=None, **where):
        pipeline = ecgflow.load(pipeline, record="two.csv", fs=250, out=out)
        pipeline.subscribe("ecg", lambda block: until == block.stop / 250 and pipeline.stop())
        pipeline.run(**where)
        return json.loads(Path(out, "summary.json").read_bytes())["leads"]

    assert run("all.yaml", "both") == ["I", "II"]
    run("one.yaml", "whole")
    run("one.yaml", "out", 20, state="state")
    run("all.yaml", "out", 40, state="state")
    assert run("all.yaml", "out", state="state") == ["I"]
    assert tables("out") == tables("whole")
