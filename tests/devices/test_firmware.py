"""The sketches under simavr, with an ECG on the ADC pin, through to a pipeline."""

import avr_bench
import numpy as np
import pytest
from avr_bench import BLEND_MICRO, UNO
from fake_sensors import BlendMicro, NordicUart, heartbeat
from live_run import Board, LiveRun

from ecgflow.devices.own_sensor import decode_frame

FS = 250
SOURCE = {"type": "read_ble", "device": "ecgflow", "silence": 60}
BEATS = {"type": "detect_beats", "input": "ecg"}


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    avr_bench.require_tools()
    bench = avr_bench.build_bench(tmp_path_factory.mktemp("bench"))
    sketches = {
        board: avr_bench.build_sketch(board, tmp_path_factory.mktemp(board.sketch))
        for board in (BLEND_MICRO, UNO)
    }
    return lambda board, *a, **k: avr_bench.simulate(bench, board, sketches[board], *a, **k)


def commands(count, **at):
    """The host's commands, by sample: `start` and `stop` list where they come."""
    script = np.full(count, -1)
    script[at.get("start", [])], script[at.get("stop", [])] = 1, 0
    return script


def during(count, first, stop, inside, outside):
    return np.where((np.arange(count) >= first) & (np.arange(count) < stop), inside, outside)


def frames(trace):
    return [frame for _, frame in trace.notifications]


@pytest.mark.parametrize("peripheral", [BlendMicro, NordicUart])
def test_an_ecg_on_the_pin_reaches_a_pipeline(simulate, bluez, peripheral):
    signal, peaks = heartbeat(FS, 52.02)
    codes = np.rint(signal * 340 + 400)
    trace = simulate(BLEND_MICRO, codes, command=commands(len(codes), start=[0]), interval_ms=45)
    sensor = bluez.add(peripheral("ecgflow"))
    with LiveRun(SOURCE, beats=BEATS) as run:
        sensor.send(frames(trace))
        run.wait_for(13_000)
    np.testing.assert_array_equal(run.samples(), codes[:13_000])
    np.testing.assert_allclose(run.column("beats", "time"), peaks, atol=0.012)
    # Simulated time: the blocking radio moves no conversion by more than 20 microseconds.
    late = trace.conversions - np.arange(len(codes)) / FS
    assert np.ptp(late) < 20e-6


def test_a_real_ecg_on_the_pin_gives_the_cardiologists_beats(simulate, bluez, data):
    import wfdb

    path, count = str(data / "qtdb/sel16265"), 13 * 1200
    signal = wfdb.rdrecord(path, channels=[0], sampto=count + 5).p_signal[:, 0]
    marks = wfdb.rdann(path, "atr", sampto=count)
    reference = marks.sample[np.array(marks.symbol) == "N"]
    codes = np.rint(np.interp(signal, (signal.min(), signal.max()), (0, 1023)))
    trace = simulate(BLEND_MICRO, codes, command=commands(len(codes), start=[0]))
    sensor = bluez.add(BlendMicro("ecgflow"))
    with LiveRun(SOURCE, beats=BEATS) as run:
        sensor.send(frames(trace))
        run.wait_for(count)
    np.testing.assert_array_equal(run.samples(), codes[:count])
    np.testing.assert_allclose(run.column("beats", "sample"), reference, atol=0.05 * FS)


def test_a_stalled_radio_and_a_loose_lead_are_gaps_and_the_index_wraps(simulate, bluez):
    count = 13 * 5100 + 5
    codes = np.arange(count) * 7 % 1024.0
    trace = simulate(
        BLEND_MICRO,
        codes,
        command=commands(count, start=[0]),
        lead_off=during(count, 1305, 1320, 1, 0),
        interval_ms=during(count, 2590, 2600, 3000, 20),
    )
    sensor = bluez.add(BlendMicro("ecgflow"))
    with LiveRun(SOURCE) as run:
        sensor.send(frames(trace))
        run.wait_for((len(frames(trace)) - 2) * 13)
    first, second, (start, stop, reason) = run.gaps()
    assert [first, second] == [(1300, 1313, "lead off"), (1313, 1326, "lead off")]
    assert (start, reason) == (2600 + 31 * 13, "lost packets")
    assert stop == pytest.approx(2600 + 3 * FS, abs=13)
    codes[1300:1326] = codes[start:stop] = np.nan
    np.testing.assert_array_equal(run.samples(), codes[:-5])


def test_it_sends_only_between_start_and_stop_or_a_disconnect(simulate):
    count = 13 * 60 + 5
    trace = simulate(
        BLEND_MICRO,
        np.zeros(count),
        command=commands(count, start=[135, 395, 655], stop=[265]),
        connected=during(count, 525, 560, 0, 1),
    )
    sent = [decode_frame(frame).stamp // 13 for frame in frames(trace)]
    assert sent == [*range(10, 20), *range(30, 40), *range(50, 60)]


def test_the_serial_sketch_reaches_a_pipeline(simulate, tmp_path):
    signal, peaks = heartbeat(FS, 13.02)
    codes = np.rint(signal * 340 + 400)
    board = Board(tmp_path / "uno")
    source = {"type": "read_serial", "port": str(board.path), "format": "frames", "silence": 60}
    with LiveRun(source, beats=BEATS) as run:
        run.wait_for_link("connecting")
        board.write(simulate(UNO, codes).uart)
        run.wait_for(3250)
    board.unplug()
    np.testing.assert_array_equal(run.samples(), codes[:3250])
    np.testing.assert_allclose(run.column("beats", "time"), peaks, atol=0.012)
