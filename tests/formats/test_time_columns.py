"""The rate and the gaps from a column of times, on clocks whose truth is known."""

import numpy as np
import pytest

from ecgflow.core.errors import InputError
from tests.formats.reading import read

RNG = np.random.default_rng


def exact(index, fs):
    return index / fs


def milliseconds(index, fs):
    return np.floor(index / fs * 1000) / 1000


def whole_seconds(index, fs):
    return np.floor(index / fs + 0.37)


def jittered(index, fs):
    return (index + RNG(1).uniform(-0.4, 0.4, len(index))) / fs


def shared_by_packet(index, fs):
    return index // 50 * 50 / fs


def on_arrival(index, fs):
    """Packets of 50, each delayed by the radio, with a stall about every 20 s."""
    rng, packets = RNG(2), index[-1] // 50 + 1
    delay = rng.exponential(0.01, packets) + (rng.random(packets) < 2.5 / fs) * rng.uniform(
        0, 1, packets
    )
    return (
        np.maximum.accumulate(np.arange(packets) * 50 / fs + delay)[index // 50] + index % 50 * 1e-6
    )


def counted_back_from_arrival(index, fs):
    return index / fs + RNG(3).exponential(0.01, index[-1] // 50 + 1)[index // 50]


def read_times(tmp_path, times, **settings):
    values = RNG(0).normal(size=len(times))
    np.save(tmp_path / "t.npy", np.rec.fromarrays([times, values], names="time_s,ecg"))
    got = read(tmp_path / "t.npy", **settings)
    np.testing.assert_array_equal(got.stored, values)
    return got


CLOCKS = [exact, milliseconds, jittered, shared_by_packet, on_arrival, counted_back_from_arrival]


@pytest.mark.parametrize("count", [8000, 150_000])
@pytest.mark.parametrize("fs", [130.06, 360, 976.57, 2000])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_rate_comes_from_the_span_and_a_jump_is_a_gap(tmp_path, clock, fs, count):
    index = np.arange(count)
    got = read_times(tmp_path, 1.7e9 + clock(index, fs))
    assert got.gaps == []
    assert got.fs == pytest.approx(fs, rel=0.02 * fs / count)

    first, second = count // 200 * 50, count // 80 * 50
    index[first:] += 4000
    index[second:] += 200_000
    got = read_times(tmp_path, 1.7e9 + clock(index, fs))
    assert got.fs == pytest.approx(fs, rel=0.04 * fs / count)
    (a, b), (c, d) = got.gaps
    assert (a, c - b) == (first, second - first)
    assert [(b - a) / got.fs, (d - c) / got.fs] == pytest.approx(
        [4000 / fs, 200_000 / fs], abs=0.03
    )


@pytest.mark.parametrize(("clock", "fs"), [(exact, 512), (milliseconds, 360), (milliseconds, 250)])
def test_each_single_lost_sample_is_a_gap(tmp_path, clock, fs):
    lost = np.unique(RNG(4).integers(1, 30_000, 1500)) * 4
    lost = np.union1d(lost, [40_960, 73_728, 120_000])
    got = read_times(tmp_path, clock(np.setdiff1d(np.arange(120_010), lost), fs))
    assert got.fs == pytest.approx(fs, rel=1e-4)
    assert got.gaps == [(at, at + 1) for at in lost]


def test_a_lost_packet_shows_in_times_shared_by_a_packet(tmp_path):
    index = np.delete(np.arange(10_000), slice(3000, 3050))
    assert read_times(tmp_path, shared_by_packet(index, 130)).gaps == [(3000, 3050)]


def test_times_in_whole_seconds(tmp_path):
    got = read_times(tmp_path, whole_seconds(np.arange(20_000), 250))
    assert (got.fs, got.gaps) == (250, [])


def test_a_clock_that_starts_again_stops_the_run_unless_the_rate_is_given(tmp_path):
    times = np.tile(np.arange(3000) / 250, 2)
    with pytest.raises(InputError, match=r"goes back at sample 3,001.*--fs"):
        read_times(tmp_path, times)
    assert read_times(tmp_path, times, fs=250).gaps == [(3000, 3001)]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.cumsum(np.repeat([0.004, 0.002], [3000, 2000])), "changes its pace"),
        (np.cumsum(np.repeat([0.004, 0.002], [2000, 3000])), "changes its pace"),
        (np.cumsum(np.repeat([0.004, 0.005], [90_000, 9000])), "changes its pace"),
        (-np.arange(3000) / 250, "runs backwards"),
        (np.full(3000, 1.74e9), "does not advance"),
        (np.arange(3000.0), "1 Hz is not plausible"),
        (np.append(0, 1.7e9 + np.arange(3000) / 250), "limit of a year"),
    ],
)
def test_clocks_that_leave_a_doubt(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        read_times(tmp_path, times)
