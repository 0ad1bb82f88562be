"""``--state``: what carries over from one run to the next."""

import itertools
import shutil

import pytest
import rig_nodes
from rig import Running, files, free_address, wait_for

import ecgflow
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, End, Gap, Signal
from ecgflow.runtime import state_folder


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recording(out, seed=0, block=1, **clean):
    nodes = {
        "ecg": {"type": "rig_nodes:Rough", "duration": 60, "block": block, "seed": seed},
        "clean": {"type": "butterworth", "input": "ecg", "low": 0.5, "high": 40, **clean},
        "beats": {"type": "detect_beats", "input": "clean"},
        "quality": {"type": "signal_quality", "input": "ecg"},
        "signal_csv": {"type": "write_csv", "input": "clean", "path": f"{out}/signal.csv"},
        "beats_csv": {"type": "write_csv", "input": "beats", "path": f"{out}/beats.csv"},
        "events_csv": {"type": "write_csv", "input": "quality", "path": f"{out}/events.csv"},
        "record": {
            "type": "write_wfdb",
            "input": {"signal": "ecg", "beats": "beats"},
            "path": f"{out}/ecg",
        },
    }
    return ecgflow.load({"nodes": nodes})


def run_until(pipeline, seconds):
    """Run with state, and stop once the source has come that far."""
    pipeline.subscribe("ecg", lambda block: block.stop >= seconds * block.fs and pipeline.stop())
    pipeline.run(state="state")


def test_a_stopped_recording_goes_on_to_the_same_files_even_in_other_blocks(tmp_path):
    recording("whole").run()
    for seconds in (7, 21, 46):
        run_until(recording("parts"), seconds)
        assert files("parts") != files("whole")
    recording("parts").run(state="state")
    assert files("parts") == files("whole")

    again = recording("parts")
    again.subscribe("ecg", lambda block: pytest.fail("a finished run was repeated"))
    again.run(state="state")
    assert files("parts") == files("whole")

    shutil.rmtree("state")
    run_until(recording("recut"), 7)
    recording("recut", block=0.37).run(state="state")
    assert files("recut")["signal.csv"] == files("whole")["signal.csv"]


@pytest.mark.parametrize("change", ["version", "settings"])
def test_a_changed_node_starts_afresh_with_an_event_and_positions_carry_over(change, monkeypatch):
    recording("whole").run()
    run_until(recording("out"), 12)
    if change == "version":
        from ecgflow.nodes.transforms.filters import Butterworth

        monkeypatch.setattr(Butterworth, "state_version", 99)
    recording("out", **({"high": 35} if change == "settings" else {})).run(state="state")

    def positions(folder):
        rows = (line.split(b",") for line in files(folder)["signal.csv"].splitlines())
        return [row[1:3] for row in rows if row[3]]

    assert positions("out") == positions("whole")
    assert files("out")["events.csv"].count(b"gap,start,state reset: clean") == 1
    assert files("out")["ecg.dat"] == files("whole")["ecg.dat"]


def test_state_that_belongs_elsewhere_or_is_damaged_or_newer_is_refused(tmp_path, monkeypatch):
    run_until(recording("out"), 3)
    before = files("out")
    with pytest.raises(InputError, match="'ecg' read something else"):
        recording("out", seed=1).run(state="state")
    path = tmp_path / "state/all/checkpoint"
    good = path.read_bytes()
    path.with_suffix(".previous").write_bytes(good[:-1])
    for raw, words in [
        (good[:-9], "damaged"),
        (b"", "damaged"),
        (b"ecgstate\x07\0\0\0", "version 7"),
    ]:
        path.write_bytes(raw)
        with pytest.raises(InputError, match=words):
            recording("out").run(state="state")
    assert files("out") == before
    assert good[8] == state_folder.VERSION


def sensor(level, **more):
    source = {"type": "rig_nodes:Sensor", "level": level}
    nodes = {"ecg": source, "total": {"type": "rig_nodes:Total", "input": "ecg"}, **more}
    return Running(ecgflow.load({"nodes": nodes}), ["ecg", "total"], state="state")


def test_one_folder_serves_one_run():
    with sensor(1), pytest.raises(InputError, match="another run keeps its state"):
        sensor(1).pipeline.run()


def test_a_live_source_goes_on_after_a_gap_with_its_state_and_its_folder(tmp_path, monkeypatch):
    times = map(str, itertools.count())
    monkeypatch.setattr("ecgflow.config.params.timestamp", lambda: next(times))
    sink = {"type": "write_csv", "input": "total", "path": "out/${now}.csv"}
    runs = []
    for level in (1, 2):
        with sensor(level, csv=sink) as run:
            wait_for(lambda run=run: len(run.seen["ecg"]) > 5)
        runs.append(run)
    stop = runs[0].seen["ecg"][-1].stop
    gap, anchor, first = runs[1].seen["ecg"][:3]
    assert (gap.start, gap.reason) == (stop, "restart")
    assert first.start == gap.stop > stop
    assert anchor == Anchor("bed", gap.stop, gap.stop / 250, 250.0, 250.0, "2024-01-01T00:00:00")
    assert runs[1].seen["total"][2].samples[0, 0] == stop + 2
    (written,) = files("out").values()
    samples = [int(line.split(b",")[1]) for line in written.splitlines()[1:]]
    assert samples == [*range(stop + 1), *range(gap.stop, runs[1].seen["ecg"][-1].stop)]


def test_a_live_gateway_that_goes_back_to_an_earlier_checkpoint_repeats_nothing(tmp_path):
    address = free_address()
    out = {"type": "write_zmq", "input": "ecg", "address": address}
    server = ecgflow.load({"nodes": {"ecg": {"type": "read_zmq", "address": address}}})
    with Running(server, ["ecg"]) as server:
        seen = server.seen["ecg"]

        def heard(level):
            return sum(isinstance(m, Signal) and m.samples[0, 0] == level for m in seen)

        with sensor(1, out=out) as gateway:
            wait_for(lambda: heard(1))
            with gateway.pipeline._runner.lock:  # as a kill would leave it
                shutil.copytree("state", "crashed")
                sent = gateway.counter("ecg", "count") // 5
            wait_for(lambda: heard(1) > sent + 5)
        shutil.rmtree("state")
        shutil.move("crashed", "state")
        with sensor(2, out=out):
            wait_for(lambda: heard(2) > 5)
        spans = [message for message in seen if not isinstance(message, Anchor)]
    assert all(a.stop == b.start for a, b in itertools.pairwise(spans))
    assert [m.reason for m in spans if isinstance(m, Gap)] == ["restart"]
    assert not any(isinstance(message, End) for message in spans)


def test_pushed_streams_go_on_where_the_caller_says_or_else_after_a_gap():
    nodes = {"ecg": {"type": "push", "fs": 250}, "total": {"type": rig_nodes.Total, "input": "ecg"}}
    with Running(ecgflow.load({"nodes": nodes}), state="state") as first:
        first.pipeline.push("ecg", [1, 2], "a")
        first.pipeline.push("ecg", [5], "b")
    with Running(ecgflow.load({"nodes": nodes}), ["total"], state="state") as second:
        second.pipeline.push("ecg", [3], "a", start=2)
        second.pipeline.push("ecg", [5], "b")
    a, gap, b = second.seen["total"][:3]
    assert (a.start, a.samples[0, 0], b.samples[0, 0]) == (2, 6, 10)
    assert (gap.stream, gap.start, gap.stop) == ("b", 1, b.start)
