"""Today's code finishes the runs that the release began.

A model may have been retrained since, and then starts afresh. So beats are compared with the
simulation's, and only nodes without a model are compared with a run that was never killed.
"""

import json
import re
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import release_runs as runs
import wfdb

import ecgflow
from tests.support import cli, free_port, read_csv, wait_until


def assert_each_beat_once(path, simulation):
    found, true = (
        np.array([float(row["time"]) for row in read_csv(path)]),
        runs.true_beats(simulation),
    )
    assert [t for t in true if np.abs(found - t).min() > 0.05] == [], "beats were lost"
    assert len(found) == len(true)


def assert_continued(path, before, seconds):
    """The heading and the rows up to `seconds` are the release's, and later rows fit them."""
    lines = before[path].splitlines(keepends=True)
    time = lines[0].split(b",").index(b"time")
    earlier = [line for line in lines[1:] if float(line.split(b",")[time]) < seconds]
    assert earlier
    assert Path(path).read_bytes().startswith(b"".join([lines[0], *earlier]))
    assert all(None not in (*row, *row.values()) for row in read_csv(path))


def episodes(path):
    """Each episode's kind, start and end. Every start must have its end."""
    started, found = {}, []
    for row in read_csv(path):
        if row["edge"] == "start":
            assert row["kind"] not in started, row
            started[row["kind"]] = float(row["time"])
        elif row["edge"] == "end":
            found.append((row["kind"], started.pop(row["kind"]), float(row["time"])))
    assert started == {}
    return found


def seconds_of(kind, found):
    return sum(end - start for name, start, end in found if name == kind)


def assert_summary_and_report_cover(folder, simulation):
    beats, found = read_csv(f"{folder}/beats.csv"), episodes(f"{folder}/events.csv")
    summary = json.loads(Path(folder, "summary.json").read_bytes())
    assert (summary["duration_s"], summary["beats"]) == (simulation["duration"], len(beats))
    assert +Counter(summary["classes"]) == Counter(row["label"] for row in beats)
    for kind in {name for name, *_ in found} - {"gap"}:
        assert summary["findings"][kind]["duration_s"] == pytest.approx(
            seconds_of(kind, found), abs=0.1
        )
    page = " ".join(re.sub(r"<[^>]*>", " ", Path(folder, "report.html").read_text("utf-8")).split())
    assert f"{simulation['duration'] // 60} min 0 s" in page
    assert f"Beats {len(beats)} " in page
    assert f"Tachycardia {summary['findings']['tachycardia']['episodes']} " in page


def test_a_killed_holter_run_is_finished(released):
    whole_hrv = read_whole_hrv(released("holter_finished")["out/hrv.csv"])
    for folder in ("out", "state"):
        Path(folder).rename(f"finished_{folder}")
    before = released("recording", "holter_killed")
    ecgflow.load("holter", **runs.HOLTER_PARAMS).run(state="state")

    assert_each_beat_once("out/beats.csv", runs.HOLTER)
    assert_continued("out/beats.csv", before, runs.HOLTER_KILLED_AT - 5)
    for name in ("events", "wald"):
        assert_continued(f"out/{name}.csv", before, runs.HOLTER_KILLED_AT - 35)
    found = episodes("out/events.csv")
    assert seconds_of("af", found) == pytest.approx(130, abs=30)
    assert seconds_of("tachycardia", found) == pytest.approx(170, abs=20)
    assert_summary_and_report_cover("out", runs.HOLTER)
    marks = wfdb.rdann("out/sim", "qrs")
    beats = [
        int(s) for s, symbol in zip(marks.sample, marks.symbol, strict=True) if symbol in "NSVQ"
    ]
    assert beats == [int(row["sample"]) for row in read_csv("out/beats.csv")]

    hrv = read_whole_hrv(Path("out/hrv.csv").read_bytes())
    assert float(hrv["duration_s"]) == runs.HOLTER["duration"]
    after_the_kill = (runs.true_beats(runs.HOLTER) > runs.HOLTER_KILLED_AT).sum()
    assert after_the_kill < int(hrv["intervals"]) < 1.1 * int(whole_hrv["intervals"])


def read_whole_hrv(content):
    heading, *rows = (line.split(",") for line in content.decode().splitlines())
    (whole,) = (row for row in rows if "recording" in row)
    return dict(zip(heading, whole, strict=True))


def test_a_finished_holter_run_is_left_untouched(released):
    before = released("recording", "holter_finished")
    for _ in range(2):  # the second reads the checkpoint that the first wrote
        ecgflow.load("holter", **runs.HOLTER_PARAMS).run(state="state")
        assert {p.as_posix(): p.read_bytes() for p in Path("out").rglob("*")} == {
            path: content for path, content in before.items() if path.startswith("out/")
        }


def test_a_killed_strap_run_goes_on_in_the_same_files(released):
    before = released("strap")
    samples, at = runs.simulate(runs.STRAP), runs.STRAP_KILLED_AT * runs.STRAP["fs"]
    with runs.pushed_strap().configure(state="state") as pipeline:
        pipeline.push("ecg", samples[at:], start=at)

    assert_each_beat_once("out/beats.csv", runs.STRAP)
    assert_continued("out/beats.csv", before, runs.STRAP_KILLED_AT - 5)
    assert seconds_of("tachycardia", episodes("out/events.csv")) == pytest.approx(60, abs=15)
    assert_summary_and_report_cover("out", runs.STRAP)
    np.testing.assert_allclose(wfdb.rdrecord("out/ecg").p_signal[:, 0], samples, atol=1e-3)


def test_a_ward_delivers_its_spool(released):
    before = released("ward")
    params = {**runs.WARD_PARAMS, "server": f"tcp://127.0.0.1:{free_port()}"}
    server = ecgflow.load("ward", **params).configure(host="server", state="state")
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        ecgflow.load("ward", **params).run(host="bedside", state="state")
    finally:
        server.stop()
        thread.join()

    assert_each_beat_once("ward/bed-1/beats.csv", runs.WARD)
    assert_continued("ward/bed-1/beats.csv", before, runs.WARD_SERVER_KILLED_AT - 5)
    assert [path.name for path in Path("ward").iterdir()] == ["bed-1"]


def test_a_spool_that_overflowed_is_delivered_and_the_rest_is_a_gap(released):
    released("overflow")
    address, blocks = f"tcp://127.0.0.1:{free_port()}", []
    receiver = ecgflow.load({"nodes": {"ecg": {"type": "read_zmq", "address": address}}})
    receiver.subscribe("ecg", blocks.append)
    thread = threading.Thread(target=receiver.run)
    thread.start()
    try:
        with runs.overflowing(address).configure(state="state"):
            wait_until(lambda: sum(map(len, blocks)) >= 6000)
        gaps = receiver.stats()["nodes"]["ecg"]["gaps"]
    finally:
        receiver.stop()
        thread.join()

    ramp = np.concatenate([block.samples[:, 0] for block in blocks])
    assert len(ramp) < runs.OVERFLOW_SAMPLES
    assert ramp.tolist() == list(range(len(ramp)))
    assert gaps


@pytest.mark.parametrize("run", [runs.own_node, runs.methods])
def test_nodes_without_a_model_go_on_as_if_never_killed(released, run):
    before = released(run.__name__)
    run("out").run(state="state")
    run("whole").run()

    paths = [Path(path) for path in before if path.startswith("out/")]
    assert paths
    for path in paths:
        resumed, whole = (read_rows(file) for file in (path, Path("whole", path.name)))
        assert len(resumed) == len(whole), path
        for row, expected in zip(resumed, whole, strict=True):
            for name in row:
                assert_same(row[name], expected[name], f"{name} in {path}")


def read_rows(path):
    if path.suffix == ".csv":
        return read_csv(path)
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def assert_same(cell, expected, where):
    """Equal, or numbers that differ as another processor's rounding may make them."""
    if cell != expected:
        numbers = (np.array(re.findall(r"[-\d.e]+", str(c)), float) for c in (cell, expected))
        np.testing.assert_allclose(*numbers, rtol=1e-4, atol=1e-4, err_msg=where)


def test_a_batch_receipt_is_read(released):
    before = released("recording", "batch")
    receipt, old = Path("out/sim/.done.json"), json.loads(before["out/sim/.done.json"])
    command = ("batch", "holter", "recording/sim", "--out", "out", "--jobs", 1)

    assert "1 of 1 records done (0 earlier)" in cli(*command).stdout  # the record has moved
    new = json.loads(receipt.read_bytes())
    assert set(old["files"]) <= set(new["files"])
    assert old["row"].keys() <= new["row"].keys()

    receipt.write_text(json.dumps(old | {"work": new["work"]}))
    assert "1 of 1 records done (1 earlier)" in cli(*command).stdout
    assert Path("out/summary.csv").read_bytes() == before["out/summary.csv"]
