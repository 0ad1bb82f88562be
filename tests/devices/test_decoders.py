"""Bytes to samples: captured packets, and damaged ones."""

import json
import struct

import numpy as np
import pytest
from fake_sensors import movesense_packets, on_the_wire, own_frames, polar_frame
from hypothesis import given
from hypothesis import strategies as st

from ecgflow import InputError
from ecgflow.devices import heart_rate, movesense, own_sensor, polar
from ecgflow.devices.catalog import BUILT_IN
from ecgflow.devices.lines import MAX_LINE_BYTES, LineParser, parse_line


def captured(data, name):
    return json.loads((data / "ble" / f"{name}.json").read_text())


def test_captured_polar_frames(data):
    frames = [frame for one in captured(data, "polar_h10_ecg")["sets"] for frame in one["frames"]]
    assert len(frames) >= 59
    for frame in frames:
        packet = polar.PolarH10().decode(bytes.fromhex(frame["hex"]))
        assert packet.stamp == frame["timestamp_ns"]
        assert packet.samples.tolist() == [value / 1000 for value in frame["samples_uV"]]


def test_captured_polar_replies(data):
    exchanges = captured(data, "polar_h10_control")["exchanges"]
    assert len(exchanges) == 7
    for exchange in exchanges:
        reply = bytes.fromhex(exchange["response"])
        assert polar.reply_status(reply) == exchange["status"]
        if exchange["status"] in (5, 10):
            with pytest.raises(InputError, match=r"settings|MTU"):
                polar.PolarH10().check_reply(reply)
        else:
            polar.PolarH10().check_reply(reply)


def test_captured_heart_rate_packets(data):
    packets = captured(data, "heart_rate")["packets"]
    assert len(packets) == 14
    for p in packets:
        expected = (p["bpm"], p["contact"], p["energy_kJ"], tuple(p["rr_1024"]))
        assert heart_rate.decode_measurement(bytes.fromhex(p["hex"])) == expected


def test_captured_movesense_packet(data):
    (recorded,) = captured(data, "movesense_ecg")["packets"]
    packet = movesense.Movesense().decode(bytes([2, 99]) + bytes.fromhex(recorded["hex"]))
    assert packet.stamp == recorded["timestamp_ms"]
    assert packet.samples.tolist() == [value / 1000 for value in recorded["samples_uV"]]


@pytest.mark.parametrize(
    ("packet", "lead_off"), [("0448", True), ("0000", True), ("0048", False), ("16480003", False)]
)
def test_a_strap_off_the_skin(packet, lead_off):
    assert heart_rate.HeartRate().decode(bytes.fromhex(packet)).lead_off == lead_off


def test_raw_movesense_counts():
    counts = np.arange(-8, 8) * 4001
    packet = movesense.Movesense().decode(movesense_packets(counts, 200)[0])
    np.testing.assert_allclose(packet.samples, counts * 0.38147e-3, atol=1e-6, rtol=0)


def test_packets_of_other_streams_are_passed_over():
    assert polar.decode_frame(b"\x02" + polar_frame(1, [1, 2, 3])[1:]) is None
    assert movesense.Movesense().decode(movesense_packets([0] * 16, 200, reference=7)[0]) is None


@pytest.mark.parametrize("kind", BUILT_IN.values())
@given(st.binary(max_size=80) | st.binary(min_size=20, max_size=20))
def test_any_bytes_decode_or_count_as_damaged(kind, blob):
    try:
        packet = kind().decode(blob)
    except (ValueError, IndexError, struct.error, InputError):
        return
    assert packet is None or np.isfinite(packet.samples).all()


def feed_in_pieces(parser, stream, size):
    return [p for n in range(0, len(stream), size) for p in parser.add(stream[n : n + size])]


@pytest.mark.parametrize("size", [1, 7, 24, 1000])
def test_serial_frames_are_found_among_damage(size):
    wire = [on_the_wire(frame) for frame in own_frames(np.arange(13 * 6))]
    wire[0] = wire[0][9:]
    wire[2] = wire[2][:10] + b"\xff" + wire[2][11:]
    wire[3] = b"\xa5\x5a\xa5" + wire[3]
    wire[4] = wire[4][:-5]
    packets = feed_in_pieces(own_sensor.FrameParser(), b"".join(wire), size)
    assert [(p.stamp, p.samples) for p in packets] == [
        (n, list(range(n, n + 13))) for n in (13, 39, 65)
    ]


def test_a_frame_from_newer_firmware_says_so():
    with pytest.raises(InputError, match="version 2"):
        own_sensor.FrameParser().add(on_the_wire(own_frames([0] * 13, flags=0x44)[0]))


@pytest.mark.parametrize(
    ("line", "settings", "value"),
    [
        (b"512", {}, 512),
        (b"-0.25", {}, -0.25),
        (b"ECG: 512", {}, 512),
        (b"1500, 512", {"column": 1}, 512),
        (b"t:1500\tecg:512", {"column": 1}, 512),
        (b"1500 512", {"column": 1}, 512),
        (b"1500,512", {}, np.nan),
        (b"1500", {"column": 1}, np.nan),
        (b"5 12", {}, np.nan),
        (b"5_12", {}, np.nan),
        (b"5e12", {}, np.nan),
        (b"inf", {}, np.nan),
        (b"512513", {"bits": 10}, np.nan),
    ],
)
def test_lines(line, settings, value):
    np.testing.assert_equal(parse_line(line, **settings), value)


@pytest.mark.parametrize("size", [1, 3, 1000])
@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r", b" \r\n\r\n"])
@pytest.mark.parametrize("opening", [[], [b"12"], [b"\xf0\x00", b"7", b"AD8232 ready"]])
def test_lines_are_the_same_however_they_arrive(size, end, opening):
    stream = end.join([*opening, b"510", b"511", b"5\xff2", b"!", b"514", b"51"])
    packets = feed_in_pieces(LineParser(None, None), stream, size)
    np.testing.assert_equal(
        [v for p in packets for v in p.samples], [510, 511, np.nan, np.nan, 514]
    )
    assert [p.lead_off for p in packets for _ in p.samples] == [False, False, False, True, False]


def test_an_endless_line_is_one_garbled_sample_in_bounded_memory():
    parser = LineParser(None, None)
    parser.add(b"1\n2\n")
    for _ in range(100):
        assert parser.add(b"7" * 4096) == []
    assert len(parser._pending) <= MAX_LINE_BYTES + 1
    np.testing.assert_equal(parser.add(b"\n3\n")[0].samples, [np.nan, 3])
