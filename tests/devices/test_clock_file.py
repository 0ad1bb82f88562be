"""A recording keeps the times of a sensor that drifted."""

import fake_sensors as fake
import numpy as np
import pytest
from live_run import LiveRun

import ecgflow
from ecgflow import Anchor, InputError, Signal
from ecgflow.formats.writing import wfdb_clock

TOP = wfdb_clock.heading(130)


def test_the_anchors_are_saved_exactly_and_go_with_their_record(bluez, tmp_path):
    sensor, frames = bluez.add(fake.Polar("Polar H10 1")), fake.polar_frames([1] * 2920, 131)
    sink = {"type": "write_wfdb", "input": "ecg", "path": str(tmp_path / "ecg")}
    with LiveRun({"type": "read_ble", "device": "polar_h10"}, recording=sink) as run:
        sensor.send([*frames[:20], *frames[22:]])
        run.wait_for(38 * 73)
    saved = list(wfdb_clock.read_anchors(tmp_path / "ecg.clock", "Polar-H10-1", 130))
    assert len(saved) >= 2
    assert saved == run.of(Anchor)[1:]

    nodes = {"ecg": {"type": "simulate", "duration": 1}, "recording": sink}
    ecgflow.load({"version": 1, "nodes": nodes}).run()
    assert not (tmp_path / "ecg.clock").exists()


def read(tmp_path, content, fs=130):
    (tmp_path / "x.clock").write_bytes(content)
    return [(a.sample, a.time) for a in wfdb_clock.read_anchors(tmp_path / "x.clock", "s", fs)]


def test_a_torn_end_or_another_rate_is_passed_over(tmp_path):
    assert read(tmp_path, TOP + b"73,0.5,131\n146,1.1,1") == [(73, 0.5)]
    assert read(tmp_path, TOP + b"73,0.5,131\n", fs=250) == []
    assert read(tmp_path, b"") == []


@pytest.mark.parametrize(
    "content", [b"other\n", TOP + b"1,2\n", TOP + b"1,2,0\n", TOP + b"9,1,130\n3,2,130\n"]
)
def test_damage_is_named(tmp_path, content):
    with pytest.raises(InputError, match=r"x\.clock"):
        read(tmp_path, content)


def test_anchors_come_just_before_their_sample():
    blocks = [Signal("s", start, np.zeros((10, 1)), 130) for start in (0, 10)]
    anchors = (Anchor("s", sample, 0, 131, 130) for sample in (3, 6.5, 10, 20))
    merged = wfdb_clock.anchored(blocks, anchors)
    spans = [m.sample if isinstance(m, Anchor) else (m.start, m.stop) for m in merged]
    assert spans == [(0, 3), 3, (3, 7), 6.5, (7, 10), 10, (10, 20)]
