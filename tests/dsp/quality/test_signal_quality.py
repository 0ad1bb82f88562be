import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from ecgflow import End, Gap, Signal
from ecgflow.dsp.quality import frames
from ecgflow.nodes.transforms.quality import SignalQuality
from tests.dsp.rhythm_tools import run, signal, simulated, spans

FS = 360
TIME = np.arange(20 * FS) / FS
WHITE = np.random.default_rng(0).normal(size=len(TIME))


def judge(samples, fs=FS, **settings):
    return run(SignalQuality(**settings), signal=signal(samples, float(fs)))


@pytest.mark.parametrize("fs", [50, 128, 513.625, 2000])
@pytest.mark.parametrize("rate", [25, 70, 180, 250])
def test_a_clean_signal_is_not_flagged(fs, rate):
    found = judge(simulated(fs=fs, heart_rate=rate, duration=30, hum=0)[0], fs)
    assert (found["time"] < (4.1 if rate == 25 else 0)).all()  # until two beats have been seen


@pytest.mark.parametrize(
    "change",
    [
        {"rhythm": "af", "heart_rate": 140},
        {"rhythm": "bigeminy"},
        {"rhythm": "ventricular", "heart_rate": 180},
        {"rhythm": "asystole"},
    ],
    ids=lambda change: change["rhythm"],
)
def test_a_sick_heart_is_not_a_bad_signal(change):
    assert not len(judge(simulated(changes=[{"at": 20, **change}])[0]))


def test_hum_on_a_readable_signal_and_a_change_of_gain_are_not_flagged_for_long():
    assert not len(judge(simulated(hum=1.5)[0]))
    for gain in (0.1, 10):
        samples = simulated()[0]
        samples[30 * FS :] *= gain
        assert sum(end - start for start, end in spans(judge(samples))) <= 3


SPOILED = {
    "flat": ("flat", np.zeros(len(TIME))),
    "rail": ("lead_off", np.full(len(TIME), 5.0)),
    "rail with hiss": ("lead_off", 5 + 0.01 * WHITE),
    "hum": ("lead_off", np.sin(2 * np.pi * 50 * TIME) + 0.01 * WHITE),
    "swelling hum": ("lead_off", np.sin(2 * np.pi * 50 * TIME) * (3 + 2 * np.sin(3 * TIME))),
    "clipped": ("saturated", np.clip(30 * np.sin(2 * np.pi * 0.8 * TIME), -5, 5)),
    "white": ("noise", 0.5 * WHITE),
    "weak white": ("noise", 0.15 * WHITE),
    "drift": ("noise", 0.1 * np.cumsum(WHITE)),
}


@pytest.mark.parametrize("case", SPOILED)
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1000, 32768), (1e-3, 0)])
def test_a_spoiled_span_is_flagged_with_its_reason_in_any_unit(case, gain, offset):
    kind, spoiled = SPOILED[case]
    samples = simulated()[0]
    samples[20 * FS : 40 * FS] = spoiled
    found = judge(samples * gain + offset)
    assert (found["time"][0], found["time"][-1]) == pytest.approx((20, 40), abs=2)
    assert sum(end - start for start, end in spans(found, kind)) >= 17
    assert all(found["detail"])


@pytest.mark.parametrize("case", SPOILED)
@pytest.mark.parametrize("seconds", [3, 20])
def test_a_recording_without_a_heartbeat_is_flagged_throughout(case, seconds):
    found = spans(judge(SPOILED[case][1][: seconds * FS]))
    assert sum(end - start for start, end in found) == pytest.approx(seconds)


@pytest.mark.parametrize("seconds", [0.02, 1, 2, 3, 5])
def test_a_short_clean_strip_is_not_flagged(seconds):
    assert not len(judge(simulated(duration=seconds)[0]))


@pytest.mark.parametrize("share", [0.001, 0.005, 0.02])
def test_a_converter_that_flickers_by_one_count_is_flat(share):
    samples = 512.0 + (np.random.default_rng(1).random(120 * FS) < share)
    assert sum(end - start for start, end in spans(judge(samples), "flat")) == pytest.approx(120)


def test_regular_test_pulses_are_not_flicker():
    assert not len(judge(np.arange(30 * FS) % FS == 100))


def test_a_gap_is_an_event():
    samples = simulated()[0][:, None]
    blocks = Signal("s", 0, samples[:3600], FS), Signal("s", 7200, samples[7200:], FS)
    messages = [blocks[0], Gap("s", 3600, 7200, FS, "lost"), blocks[1], End("s", len(samples), FS)]
    found = run(SignalQuality(), signal=messages)
    assert (spans(found), set(found["kind"])) == ([(10, 20)], {"gap"})


def test_a_mouse_needs_only_its_time_scale():
    assert not len(judge(simulated(heart_rate=120)[0], 5 * FS, time_scale=0.2))


def test_the_band_is_the_filter_it_claims_to_be():
    smooth = sosfilt(butter(4, 22, fs=300, output="sos"), WHITE - WHITE[0])[2::3]
    band = sosfilt(butter(2, 5, "high", fs=100, output="sos"), np.convolve(smooth, [0.5, 0.5])[:-1])
    found = frames.reduce_whole(WHITE, 300.0)
    np.testing.assert_allclose(found[:, frames.BAND :].ravel(), band, atol=1e-5)
    power = (band**2).reshape(-1, frames.POINTS).mean(axis=1)
    assert found[1:, frames.SIZE] ** 2 == pytest.approx((power[1:] + power[:-1]) / 2, rel=1e-4)
