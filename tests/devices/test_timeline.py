"""Where packets land, with the host's clock played by the test."""

import json

import numpy as np
import pytest

from ecgflow import Anchor, Gap, InputError, Packet, Signal, Table
from ecgflow.core.clock import Clock
from ecgflow.devices.beat_timeline import BeatTimeline
from ecgflow.devices.heart_rate import HeartRate
from ecgflow.devices.movesense import Movesense
from ecgflow.devices.own_sensor import OwnSensor
from ecgflow.devices.polar import PolarH10
from ecgflow.devices.timeline import SampleTimeline


class Bench:
    """A sensor whose samples are their own true index, and the timeline that places them."""

    def __init__(self, kind, rate, size, origin=0):
        self.device, self.rate, self.size, self.origin = kind(), rate, size, origin
        self.timeline = SampleTimeline("s", self.device)
        self.index = 0
        self.messages = []

    def send(self, packets=1, delay=0.0):
        for _ in range(packets):
            at = self.index + (self.size - 1 if self.device.stamps_last_sample else 0)
            ticks = int(at / self.rate * self.device.stamp_hz) if self.device.stamp_hz else at
            stamp = (self.origin + ticks) % 2**self.device.stamp_bits
            packet = Packet(np.arange(self.index, self.index + self.size), stamp)
            self.index += self.size
            self.messages += self.timeline.place(packet, self.index / self.rate + delay)

    def outage(self, samples):
        self.timeline.interrupt()
        for index in range(self.index, self.index + samples, 100):
            self.messages += self.timeline.idle(index / self.rate)
        self.index += samples

    def misplacement(self):
        """The most samples by which any is away from its true index."""
        position = 0
        for message in self.messages:
            if not isinstance(message, Anchor):
                assert message.start == position
                position = message.stop
        return max(abs(s.samples[0, 0] - s.start) for s in of(self.messages, Signal))

    def time_error(self):
        blocks = of(self.messages, Signal)
        positions = np.concatenate([np.arange(s.start, s.stop) for s in blocks])
        times = Clock(of(self.messages, Anchor)).times(positions, self.device.fs)
        assert (np.diff(times) > 0).all()
        return np.abs(times - np.concatenate([s.samples[:, 0] for s in blocks]) / self.rate).max()


def of(messages, kind):
    return [message for message in messages if isinstance(message, kind)]


def gaps(messages):
    return [(gap.stop - gap.start, gap.reason) for gap in of(messages, Gap)]


SENSORS = {
    "polar": (PolarH10, 130.045, 73, 6 * 10**17),
    "polar 2% fast": (PolarH10, 132.6, 73, 6 * 10**17),
    "polar 2% slow": (PolarH10, 127.4, 73, 6 * 10**17),
    "movesense about to wrap": (Movesense, 250.3, 16, 2**32 - 3000),
    "own about to wrap": (OwnSensor, 250, 13, 2**16 - 100),
}


@pytest.fixture(params=SENSORS)
def bench(request):
    return Bench(*SENSORS[request.param])


def real_stamps(data):
    timing = json.loads((data / "ble/polar_h10_timing.json").read_text())
    return timing["first_timestamp_ns"] + np.cumsum([0, *timing["deltas_ns"]])


@pytest.mark.parametrize("loss", [0, 0.05])
def test_times_follow_the_real_116_minute_stamps(data, loss):
    stamps = real_stamps(data)
    seconds = (stamps - stamps[0]) / 1e9 + 72 / 130
    kept = np.flatnonzero(np.append(True, np.random.default_rng(1).random(len(stamps) - 1) >= loss))
    timeline = SampleTimeline("s", PolarH10())
    out = [m for n in kept for m in timeline.place(Packet([0] * 73, int(stamps[n])), seconds[n])]
    assert [block.start for block in of(out, Signal)] == (kept * 73).tolist()
    error = np.abs(Clock(of(out, Anchor)).times(kept * 73 + 72, 130) - seconds[kept]).max()
    print(f"worst error {error * 1000:.2f} ms with {len(of(out, Anchor))} anchors")
    assert seconds[-1] > 115 * 60
    assert error < 0.002


def test_lost_packets_are_gaps_of_their_length(bench):
    for lost in (1, 3, 1, 40):
        bench.send(1 if not bench.index else 60)
        bench.index += lost * bench.size
    bench.send(60)
    assert gaps(bench.messages) == [(n * bench.size, "lost packets") for n in (1, 3, 1, 40)]
    assert bench.misplacement() == 0


def test_drift_is_followed_and_a_wrap_leaves_no_mark(bench):
    bench.send(6000)
    assert gaps(bench.messages) == []
    assert bench.time_error() < (0.014 if abs(bench.rate / bench.device.fs - 1) > 0.01 else 0.006)
    assert len(of(bench.messages, Anchor)) < 100


def test_a_burst_is_no_gap(bench):
    bench.send(10)
    for waiting in range(200, 0, -1):
        bench.send(delay=waiting * bench.size / bench.rate)
    assert gaps(bench.messages) == []


@pytest.mark.parametrize("seconds", [0.7, 30, 262.144, 3000])
def test_an_outage_has_its_length_even_past_a_lap_of_the_counter(bench, seconds):
    bench.send(600)
    bench.outage(round(seconds * bench.rate))
    bench.send(100, delay=0.4)
    assert {reason for _, reason in gaps(bench.messages)} == {"link down"}
    # Nobody counted the samples of a sensor that has only a clock, but their time is known.
    assert bench.misplacement() <= (1 + seconds / 100 if bench.device.stamp_hz else 0)
    assert bench.time_error() < 0.014


def test_an_outage_shows_while_it_lasts_and_at_the_end(bench):
    bench.send(50)
    bench.outage(round(60 * bench.rate))
    assert 50 < sum(n for n, _ in gaps(bench.messages)) / bench.device.fs < 60
    bench.messages += bench.timeline.finish(bench.index / bench.rate)
    assert sum(n for n, _ in gaps(bench.messages)) / bench.device.fs == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize("step", [-1, -100, 7 * 365 * 86400])
def test_a_clock_that_is_set_loses_no_sample_and_invents_no_years(bench, step):
    bench.send(50)
    bench.origin += round(step * (bench.device.stamp_hz or bench.rate))
    bench.send(50)
    assert gaps(bench.messages) == [(1, "clock step")]
    assert sum(map(len, of(bench.messages, Signal))) == 100 * bench.size
    assert bench.time_error() < 0.025


def test_after_a_restart_the_host_measures_the_outage(bench):
    bench.send(2000)
    bench.outage(round(20 * bench.rate))
    bench.origin = -round(bench.index / bench.rate * (bench.device.stamp_hz or bench.rate))
    bench.send(50)
    assert bench.misplacement() <= 1


def test_a_repeated_packet_is_dropped(bench):
    bench.send(5)
    bench.index -= bench.size
    bench.send(5)
    assert gaps(bench.messages) == []
    assert bench.misplacement() == 0


def test_jitter_in_the_stamps_is_neither_a_gap_nor_passed_on():
    timeline, random = SampleTimeline("s", Movesense()), np.random.default_rng(2)
    out = []
    for n in range(3000):
        out += timeline.place(Packet([n] * 16, 9 + 64 * n + int(random.integers(-3, 4))), 0.064 * n)
    assert gaps(out) == []
    seconds = Clock(of(out, Anchor)).times(np.arange(500, 48000, 250), 250)
    assert np.abs(np.diff(seconds) - 1).max() < 0.004


def test_a_change_of_rate_is_refused():
    timeline = SampleTimeline("s", OwnSensor())
    assert timeline.place(Packet([1] * 13, 0, fs=500), 0)[1].fs == 500
    with pytest.raises(InputError, match="from 500 to 125 Hz"):
        timeline.place(Packet([1] * 13, 13, fs=125), 0)


def strap(rr, seed, seconds=600, spread=0.05):
    """Notifications a second apart, as (arrival, intervals), from a strap whose clock is slow."""
    random = np.random.default_rng(seed)
    intervals = np.rint(random.normal(rr, spread * rr, int(2 * seconds / rr)) * 1024).astype(int)
    second = np.cumsum(intervals) // 1024
    return [
        ((n + 1) * 1.0002 + random.uniform(0, 0.1), intervals[second == n].tolist())
        for n in range(seconds)
    ]


def place_beats(notifications):
    timeline = BeatTimeline("s", HeartRate())
    out = [m for arrival, rr in notifications for m in timeline.place(Packet(rr), arrival)]
    out += timeline.finish(notifications[-1][0])
    tables = of(out, Table)
    rr = np.concatenate([table["rr_ms"] for table in tables])
    sent = [value * 1000 / 1024 for _, values in notifications for value in values]
    assert rr[~np.isnan(rr)].tolist() == sent
    assert np.isnan(rr).sum() == 1 + len(of(out, Gap))
    return out, np.concatenate([table["time"] for table in tables])


@pytest.mark.parametrize("spread", [0.05, 0.2])
@pytest.mark.parametrize("rr", [0.35, 0.7, 1.0, 1.5])
def test_intervals_with_none_lost_have_no_gap_even_in_bursts(rr, spread):
    notifications = strap(rr, 3, spread=spread)
    for n in range(50, 550, 50):
        for k in range(n, n + 4):
            notifications[k] = (notifications[n + 4][0], notifications[k][1])
    assert gaps(place_beats(notifications)[0]) == []


@pytest.mark.parametrize("lost", [1, 2, 10])
@pytest.mark.parametrize("rr", [0.35, 0.7, 1.0, 1.5])
def test_lost_intervals_are_a_gap_in_the_right_place(rr, lost):
    for seed in range(10):
        whole = strap(rr, seed, 120)
        at = next(n for n in range(80, 90) if whole[n][1])
        out, times = place_beats(whole[:at] + whole[at + lost :])
        (gap,) = of(out, Gap)
        assert gap.start == sum(sum(values) for _, values in whole[:at]) + 1
        missing = sum(sum(values) for _, values in whole[at : at + lost])
        assert abs(gap.stop - gap.start - missing) / 1024 < max(rr, 0.5)
        assert (np.diff(times) > 0).all()


def test_a_strap_off_the_skin_is_a_gap():
    timeline, out = BeatTimeline("s", HeartRate()), []
    for second in range(60):
        out += timeline.place(Packet([1024], lead_off=20 <= second < 40), second)
        out += timeline.idle(second)
    assert {reason for _, reason in gaps(out)} == {"lead off"}
    assert of(out, Table)[-1]["time"][-1] == pytest.approx(60, abs=0.01)
