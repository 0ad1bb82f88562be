"""`detect_beats` on the kinds of signal that users bring."""

import numpy as np
import pytest
from detection_signals import beat_times, draw, errors, lobe, run

import ecgflow

NONE = ([], [])
TIMES = beat_times(40)
ECG = draw(TIMES, 40)
CLOCK = np.arange(len(ECG)) / 360


def test_each_beat_has_a_confidence_and_an_interval():
    beats = run(ECG)
    assert errors(TIMES, beats) == NONE
    assert np.all((beats["confidence"] > 0.5) & (beats["confidence"] <= 1))
    assert np.isnan(beats["rr_ms"][0])
    np.testing.assert_allclose(beats["rr_ms"][1:], np.diff(TIMES) * 1000, atol=2)


def test_confidence_falls_in_noise():
    noisy = run(draw(TIMES, 40, noise=0.6))
    assert noisy["confidence"].mean() < run(ECG)["confidence"].mean() - 0.01


def test_an_inverted_lead_gives_identical_rows():
    np.testing.assert_equal(run(-ECG), run(ECG))


@pytest.mark.parametrize(
    ("gain", "offset"), [(1e3, 0), (1e-3, 0), (200, 1024), (-3e4, 8e6), (1e-9, 0), (1, -300)]
)
def test_unit_and_offset_do_not_matter(gain, offset):
    np.testing.assert_allclose(run(ECG * gain + offset)["time"], run(ECG)["time"], atol=1e-6)


@pytest.mark.parametrize("fs", [50, 54, 62.5, 100, 125, 128, 130.06, 250, 513.625, 976.57, 2000])
def test_any_rate(fs):
    assert errors(TIMES, run(draw(TIMES, 40, fs), fs)) == NONE


def test_times_are_finer_than_a_sample():
    error = run(draw(TIMES, 40, 128, noise=0.002), 128)["time"] - TIMES
    assert error.std() < 0.0005  # rounding to samples alone would give 2.3 ms
    assert abs(error.mean()) < 0.003


@pytest.mark.parametrize(("fs", "time_scale"), [(40, 1), (100, 0.2), (16_000, 4)])
def test_an_unusable_rate_is_named(fs, time_scale):
    with pytest.raises(ecgflow.InputError, match=f"{fs} Hz"):
        run(ECG, fs, time_scale=time_scale)


@pytest.mark.parametrize("bpm", [25, 30, 40, 60, 100, 140, 180, 220, 250])
@pytest.mark.parametrize("t", [0.3, 1.0, -1.0])
def test_any_heart_rate_and_t_wave(bpm, t):
    times = beat_times(40, bpm)
    assert errors(times, run(draw(times, 40, t=t))) == NONE


@pytest.mark.parametrize(
    "shape", [{"p": 0}, {"p": -0.2}, {"p": 0.4}, {"s": 0}, {"qrs": 0.13, "t": -0.5}]
)
def test_other_shapes(shape):
    assert errors(TIMES, run(draw(TIMES, 40, **shape))) == NONE


def test_irregular_rhythm():
    times = np.cumsum(np.random.default_rng(2).uniform(0.3, 1.3, 45))
    assert errors(times, run(draw(times, times[-1] + 1, p=0))) == NONE


@pytest.mark.parametrize(
    "leads", [(0.06,), (0.22,), (0.06, 0.22)], ids=["ventricle", "atrium", "both"]
)
@pytest.mark.parametrize("height", [1, -5])
def test_paced_beats_get_one_mark(leads, height):
    x = draw(TIMES, 40, qrs=0.12, t=-0.4)
    for lead in leads:
        x[np.round((TIMES - lead) * 360).astype(int)] += height
    assert errors(TIMES, run(x), tolerance=0.08) == NONE


@pytest.mark.parametrize("height", [0.5, 2, -8])
@pytest.mark.parametrize(("fs", "width"), [(250, 0.008), (500, 0.004), (1000, 0.002), (1000, 0.01)])
@pytest.mark.parametrize(("bpm", "p"), [(50, 0), (70, 0.12), (110, 0)])
def test_pacing_spikes_that_capture_nothing_are_not_beats(bpm, p, fs, width, height):
    paced = np.arange(0.5, 49.5, 60 / bpm)
    captured = paced[(paced < 20) | (paced > 40)]
    x = -draw(captured, 50, fs, p=p, qrs=0.15, s=0.1, t=-0.4)
    x += height * lobe((np.arange(len(x)) / fs - 0.33) % (60 / bpm), 0.1, width)
    missed, false = errors(captured, run(x, fs), tolerance=0.08)
    assert false == []
    # A limit in docs/detection.md: a spike many times as tall can hide its QRS.
    assert len(missed) <= (0.1 * len(captured) if abs(height) > 5 else 0)


@pytest.mark.parametrize("bpm", [160, 200, 240, 270])
@pytest.mark.parametrize("size", [0.7, 2])
def test_fast_ventricular_tachycardia_is_counted(bpm, size):
    phase = 2 * np.pi * bpm / 60 * CLOCK[: 20 * 360]
    wide = size / 2 * (np.sin(phase) + 0.3 * np.sin(2 * phase + 1))
    times = run(np.concatenate([ECG, wide]))["time"]
    assert np.sum((times > 43) & (times < 58)) == pytest.approx(bpm / 4, abs=1.5)


@pytest.mark.parametrize("pause", [3, 8, 60])
@pytest.mark.parametrize("p", [0, 0.15], ids=["asystole", "ventricular standstill"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_no_mark_in_a_pause(pause, p, noise):
    every = beat_times(30 + pause)
    blocked = (every > 15) & (every < 15 + pause)
    x = draw(every[~blocked], 30 + pause, p=0.15, noise=noise)
    for time in every[blocked]:
        x += p * lobe(np.arange(len(x)) / 360, time - 0.155, 0.09)
    assert errors(every[~blocked], run(x)) == NONE


@pytest.mark.parametrize("depth", [0.8, 1.0, 1.3, 1.8])
def test_the_mark_does_not_hop_between_r_and_s(depth):
    beats = run(draw(TIMES, 40, s=depth * (1 + 0.3 * np.sin(1.5 * TIMES)), noise=0.02))
    assert errors(TIMES, beats, tolerance=0.06) == NONE
    assert np.ptp(beats["time"] - TIMES) < 0.01


@pytest.mark.parametrize("at", [0.0, 1.0, 20.0, 20.3, 20.6])
@pytest.mark.parametrize("kind", ["spike", "step", "burst"])
def test_beats_return_within_3_s_of_a_huge_artefact(at, kind):
    u = CLOCK - at
    shapes = {
        "spike": lobe(u, 0.02, 0.06),
        "step": (u >= 0) * np.exp(-np.abs(u) / 0.3),
        "burst": lobe(u, 0.2, 0.4) * np.sin(90 * u),
    }
    assert errors(TIMES, run(ECG + 60 * shapes[kind]), exclude=[(at - 0.4, at + 3)]) == NONE


@pytest.mark.parametrize("gain", [10, 0.1])
@pytest.mark.parametrize("at", [5.1, 20.0, 20.4])
def test_beats_return_within_3_s_of_a_change_of_gain(gain, at):
    assert (
        errors(TIMES, run(ECG * np.where(at < CLOCK, gain, 1)), exclude=[(at - 0.3, at + 3)])
        == NONE
    )


@pytest.mark.parametrize("hertz", [50, 60])
def test_hum_wander_and_clipping(hertz):
    hum = 2 * np.sin(2 * np.pi * hertz * CLOCK + 1)
    assert errors(TIMES, run(ECG + hum + 2 * np.sin(2 * CLOCK))) == NONE
    assert errors(TIMES, run(np.clip(ECG, -0.15, 0.5))) == NONE


def no_heart(kind, seconds=300):
    rng, clock = np.random.default_rng(3), np.arange(seconds * 360) / 360
    noise = rng.standard_normal(len(clock))
    return {
        "zero": 0 * clock,
        "rail": 0 * clock + 1023,
        "drift": clock,
        "50 Hz": np.sin(2 * np.pi * 50 * clock),
        "60 Hz": np.sin(2 * np.pi * 60.05 * clock + 1) + 0.01 * noise,
        "white": noise,
        "brown": np.cumsum(noise),
        "last bit": np.round(0.4 * noise),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["zero", "rail", "drift", "50 Hz", "60 Hz", "white", "brown", "last bit"]
)
def test_no_beats_without_a_heart(kind):
    assert run(no_heart(kind))["time"].tolist() == []


@pytest.mark.parametrize("kind", ["zero", "50 Hz", "white"])
def test_lead_off_and_on_again(kind):
    x = np.concatenate([ECG, 0.05 * no_heart(kind, 60), ECG])
    assert errors(np.concatenate([TIMES, TIMES + 100]), run(x)) == NONE


@pytest.mark.parametrize("seconds", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("first", [0.06, 0.25, 0.7])
def test_first_and_last_beats_of_a_strip(seconds, first):
    times = np.linspace(first, seconds - 0.06, round((seconds - first) / 0.8) + 1)
    around = np.concatenate([[first - 0.8], times]) + 1
    assert errors(times, run(draw(around, seconds + 1)[360:])) == NONE


@pytest.mark.parametrize("length", [0, 1, 5])
def test_next_to_no_samples(length):
    assert len(run(ECG[:length])["time"]) == 0


def test_no_interval_spans_a_missing_sample():
    x = ECG.copy()
    x[round((TIMES[20] + 0.5) * 360)] = np.nan
    beats = run(x)
    assert errors(TIMES, beats) == NONE
    assert np.flatnonzero(np.isnan(beats["rr_ms"])).tolist() == [0, 21]


@pytest.mark.parametrize("value", [1e30, -1e300])
def test_an_absurd_sample_does_no_lasting_harm(value):
    x = ECG.copy()
    x[[100, 7200]] = value
    assert errors(TIMES, run(x), exclude=[(0, 3.3), (19.6, 23)]) == NONE


@pytest.mark.parametrize(("bpm", "time_scale"), [(500, 0.2), (700, 0.2), (600, 0.125), (600, 0.25)])
def test_a_mouse(bpm, time_scale):
    times = beat_times(60, bpm / 6)
    beats = run(draw(times, 60, 2000 / 6), 2000, time_scale=time_scale)
    assert errors(times / 6, beats, tolerance=0.005) == NONE


@pytest.mark.parametrize("band", [(0.5, 40), (5, 15), (1, 25)])
def test_filtered_input(band):
    beats = run(ECG, through={"type": "butterworth", "low": band[0], "high": band[1]})
    assert errors(TIMES, beats, tolerance=0.07) == NONE


@pytest.mark.parametrize("width", [0.01, 0.04, 0.12])
@pytest.mark.parametrize("high_pass", [None, 1])
def test_the_bare_pulses_of_a_signal_generator(width, high_pass):
    times = np.arange(0.5, 40)
    x = lobe(CLOCK % 1, 0.5, width)
    through = high_pass and {"type": "butterworth", "low": high_pass, "order": 1}
    assert errors(times, run(x, through=through)) == NONE
