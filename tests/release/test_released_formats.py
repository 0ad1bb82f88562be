"""The release's messages and files mean today what they meant then."""

import json
from pathlib import Path

import msgpack
import numpy as np
import pytest
import release_runs as runs
import wfdb
from release_surface import differences

import ecgflow
from ecgflow.devices.own_sensor import FrameParser
from ecgflow.transport import frames, wire

RECORDS = {
    "open": {"stream": "bed-1"},
    "anchor": {"sample": 0.5, "time": 0.25, "rate": 250.5, "date": "2024-05-06T07:08:09"},
    "signal": {"start": 7, "samples": np.eye(3, 2), "leads": ("I", "II"), "delay": 0.004},
    "table": {"stream": "bed-1", "final": 12, "fs": 250},
    "gap": {"start": 10, "stop": 20, "reason": "lead off"},
    "end": {"stop": 20, "fs": 250},
    "note": {"text": "a note"},
    "bye": {"error": "it failed"},
}
FRAMES = {
    "hello": ("session", "origin", "signal", 1, 2, 3, True),
    "data": ("session", 4, 5),
    "ack": ("session", 6, 7, 8, 9, 10, True),
    "refusal": ("session", "a reason"),
    "call": ("session",),
}


@pytest.mark.parametrize("kind", RECORDS)
def test_a_record_is_read_and_written_as_released(released, kind):
    raw = released("messages")[f"{kind}.record"]
    record, _ = wire.decode(raw)
    np.testing.assert_equal({name: getattr(record, name) for name in RECORDS[kind]}, RECORDS[kind])
    assert list(differences(msgpack.unpackb(raw), msgpack.unpackb(wire.encode(record)))) == []


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_is_read_and_written_as_released(released, kind):
    raw = released("messages")[f"{kind}.frame"]
    channel, frame = frames.decode(raw)
    assert (channel, *frame[: len(FRAMES[kind])]) == ("main", *FRAMES[kind])
    again = msgpack.unpackb(frames.encode(channel, frame))
    assert list(differences(msgpack.unpackb(raw), again)) == []


def test_sensor_frames_are_read(released):
    packets = FrameParser().add(released("messages")["sensor.bin"])
    assert [sample for packet in packets for sample in packet.samples] == list(range(0, 988, 19))
    assert [(p.stamp, p.fs, p.lead_off) for p in packets] == [
        (13 * number, 250, number == 2) for number in range(4)
    ]


def test_a_clock_file_times_the_beats(released):
    released("messages")
    nodes = {
        "ecg": {"type": "read_file", "path": "drift"},
        "beats": {"type": "detect_pan_tompkins", "input": "ecg"},
    }
    tables = runs.collect(nodes, "beats")
    sample, time = (np.concatenate([t[name] for t in tables]) for name in ("sample", "time"))
    assert len(sample) >= 18
    expected = np.minimum(sample, 1300) / 131 + np.maximum(sample - 1300, 0) / 129.5
    np.testing.assert_allclose(time, expected, atol=0.005)


def test_the_simulator_gives_the_released_samples(released):
    released("recording")
    stored = wfdb.rdrecord("recording/sim").p_signal[:, 0]
    np.testing.assert_allclose(runs.simulate(runs.HOLTER), stored, rtol=0, atol=2e-6)


def test_a_summary_keeps_its_shape(released):
    old = json.loads(released("recording", "holter_finished")["out/summary.json"])
    ecgflow.load("holter", record="recording/sim", out="today").run()
    new = json.loads(Path("today/summary.json").read_bytes())

    def types(value):
        return {k: types(v) for k, v in value.items()} if type(value) is dict else type(value)

    old.pop("pipeline")
    assert list(differences(types(old), types(new))) == []
    assert new["format_version"] == old["format_version"]
