"""The kinds of signal that users bring."""

import numpy as np
import pytest
from drawn_ecg import NORMAL, delineate, draw, truth
from scipy.signal import butter, sosfiltfilt

import ecgflow
from benchmarks.delineation import run_graph
from ecgflow.core.columns import POINTS

# Seconds. A drawn wave leaves the baseline so gently that its boundaries are less sure than peaks.
TOLERANCE = {name: 0.015 if "peak" in name else 0.02 for name in POINTS}
TOLERANCE |= {"t_on": 0.04, "t_off": 0.025}


def without(*names):
    return {name: wave for name, wave in NORMAL.items() if name not in names}


def scaled(name, gain):
    return NORMAL | {name: (*NORMAL[name][:3], gain * NORMAL[name][3])}


def assert_marks(found, waves, time_scale=1.0):
    expected = truth(waves)
    for name in POINTS:
        if name in expected:
            errors = found[name] / time_scale - expected[name]
            assert np.isfinite(errors).all(), name
            assert abs(np.median(errors)) <= TOLERANCE[name], name
            assert np.abs(errors).max() <= 2 * TOLERANCE[name], name
        else:
            assert np.isnan(found[name]).all(), name


def assert_in_order(found):
    beat = found.get("sample", np.zeros(len(found["qrs_on"])))
    for row in np.column_stack(
        [*(found[n] for n in POINTS[:5]), beat, *(found[n] for n in POINTS[5:])]
    ):
        assert (np.diff(row[np.isfinite(row)]) >= 0).all()


WIDE = without("q", "s") | {
    "r": (-0.06, 0.0, 0.05, 1.0),
    "second r": (-0.005, 0.05, 0.1, 0.8),
    "t": (0.18, 0.31, 0.41, -0.35),
}
MOUSE = NORMAL | {"t": (0.1, 0.2, 0.28, 0.3)}
SHAPES = {
    "normal": NORMAL,
    "inverted P": scaled("p", -1),
    "inverted T": scaled("t", -1),
    "T as tall as R": scaled("t", 3.3),
    "no P": without("p"),
    "no T": without("t"),
    "no Q": without("q"),
    "no S": without("s"),
    "bundle branch block": WIDE,
    "long PR": NORMAL | {"p": (-0.38, -0.33, -0.28, 0.12)},
    "long QT": NORMAL | {"t": (0.3, 0.45, 0.56, 0.3)},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_waves_that_are_there_are_marked_and_no_others(shape):
    assert_marks(delineate(*draw(SHAPES[shape], rr=1.1)), SHAPES[shape])


@pytest.mark.parametrize("fs", [100, 128, 130.2, 250, 360, 1000, 2000])
def test_any_rate(fs):
    assert_marks(delineate(*draw(fs=fs), fs), NORMAL)


def test_50_hz_is_right_to_about_a_sample():
    waves = without("q", "s")
    found = delineate(*draw(waves, fs=50), 50)
    for name in ("p_on", "p_off", "qrs_on", "qrs_off", "t_off"):
        assert np.median(found[name]) == pytest.approx(truth(waves)[name], abs=0.025), name


@pytest.mark.parametrize(("gain", "offset"), [(1e3, 0), (1e-3, 0), (200, 2**23), (-1e-6, 5)])
def test_any_unit_and_offset(gain, offset):
    samples, at = draw()
    plain, changed = delineate(samples, at), delineate(gain * samples + offset, at)
    for name in POINTS:
        np.testing.assert_allclose(changed[name], plain[name], atol=1e-5)


def test_polarity_changes_nothing():
    samples, at = draw(noise=0.03)
    np.testing.assert_equal(delineate(-samples, at), delineate(samples, at))


@pytest.mark.parametrize(("hertz", "size"), [(50, 1), (60, 1), (49.8, 0.3), (0.25, 0.7)])
def test_hum_and_wander(hertz, size):
    samples, at = draw()
    samples += size * np.sin(2 * np.pi * hertz * np.arange(len(samples)) / 500)
    assert_marks(delineate(samples, at), NORMAL)


def test_filtered_input():
    samples, at = draw()
    band = butter(2, [0.5, 40], "bandpass", fs=500, output="sos")
    assert_marks(delineate(sosfiltfilt(band, samples), at), NORMAL)


@pytest.mark.parametrize(
    ("per_minute", "changes"),
    [
        (25, {"t": (0.24, 0.39, 0.5, 0.3)}),
        (130, {"p": (-0.16, -0.115, -0.07, 0.15), "t": (0.1, 0.19, 0.26, 0.3)}),
    ],
)
def test_slow_and_fast_hearts(per_minute, changes):
    waves = NORMAL | changes
    assert_marks(delineate(*draw(waves, rr=60 / per_minute)), waves)


def test_at_250_a_minute_the_t_wave_ends_before_the_next_beat():
    waves = without("p") | {"t": (0.06, 0.125, 0.18, 0.3)}
    found = delineate(*draw(waves, rr=0.24, beats=30))
    for name in ("qrs_on", "qrs_off", "t_peak", "t_off"):
        np.testing.assert_allclose(found[name][2:-2], truth(waves)[name], atol=0.025)


def test_fibrillation_has_no_p_wave():
    rng = np.random.default_rng(2)
    samples, at = draw(without("p"), rr=rng.uniform(0.5, 1.1, 100), beats=100)
    band = butter(2, [4.5, 8], "bandpass", fs=500, output="sos")
    ripple = sosfiltfilt(band, rng.standard_normal(len(samples)))
    found = delineate(samples + 0.03 * ripple / ripple.std(), at)
    assert np.isfinite(found["p_peak"]).mean() <= 0.1
    assert np.isfinite(found["t_off"]).all()


def test_one_beat_without_p_does_not_borrow_it_from_the_others():
    samples, at = draw()
    samples[at[8] - 150 : at[8]] = draw(without("p"))[0][at[8] - 150 : at[8]]
    assert np.flatnonzero(np.isnan(delineate(samples, at)["p_peak"])).tolist() == [8]


def test_a_sudden_change_of_qt_shows_on_the_first_beat():
    samples, at = draw()
    samples[at[8] :] = draw(NORMAL | {"t": (0.2, 0.32, 0.41, 0.3)})[0][at[8] :]
    ends = delineate(samples, at)["t_off"]
    np.testing.assert_allclose(ends[8:] - ends[7], 0.05, atol=0.015)


@pytest.mark.parametrize("trouble", ["artefact", "gain"])
def test_the_next_beats_are_right_after(trouble):
    samples, at = draw()
    if trouble == "artefact":
        samples[at[3] + 100 : at[3] + 150] += 60
    else:
        samples[at[3] + 200 :] *= 10
    assert_marks({name: v[5:] for name, v in delineate(samples, at).items()}, NORMAL)


@pytest.mark.parametrize("level", [0.0, 1024.0])
def test_a_flat_line_has_no_points(level):
    found = delineate(np.full(2000, level), np.array([1000]))
    assert np.isnan(list(found.values())).all()


@pytest.mark.parametrize("size", [1e-300, 1e-40, 1.0, 1e38, 1e300])
def test_points_stay_in_order_on_anything(size):
    rng = np.random.default_rng(3)
    for samples in (rng.standard_cauchy(100_000), rng.standard_normal(100_000).cumsum()):
        assert_in_order(delineate(size * samples, np.arange(500, 99_000, 97)))


def test_a_mouse():
    samples, _ = draw(fs=400, rr=0.55, beats=40, waves=MOUSE)
    detector = {"type": "detect_beats", "input": "ecg", "time_scale": 0.2}
    inputs = {"signal": "ecg", "beats": "beats"}
    delineator = {"type": "delineate", "input": inputs, "time_scale": 0.2}
    found = run_graph(samples, 2000, beats=detector, waves=delineator)
    assert len(found["sample"]) == 40
    assert_marks({n: (found[n] - found["sample"]) / 2000 for n in POINTS}, MOUSE, time_scale=0.2)


def test_a_short_strip_keeps_its_first_and_last_beats():
    samples, at = draw(beats=4)
    strip = samples[at[0] - 125 : at[-1] + 50]
    found = run_graph(strip, 500)
    np.testing.assert_allclose(found["sample"], at - at[0] + 125, atol=2)
    assert np.isfinite([found["qrs_on"], found["qrs_off"], found["p_peak"]]).all()
    assert np.isfinite(found["t_off"]).tolist() == [True, True, True, False]


def test_no_point_lies_in_a_gap():
    samples, at = draw(beats=16)
    samples[at[6] + 90 : at[8] - 60] = np.nan
    found = run_graph(samples, 500)
    points = np.concatenate([found[name] for name in POINTS])
    assert np.isfinite(samples[np.round(points[np.isfinite(points)]).astype(int)]).all()
    assert np.isfinite(found["t_off"][-6:]).all()
    assert_in_order(found)


def test_a_rate_that_cannot_work_is_named():
    delineator = {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}}
    with pytest.raises(ecgflow.InputError, match=r"100 Hz.*time_scale 0\.2"):
        run_graph(draw(fs=100)[0], 100, waves=delineator | {"time_scale": 0.2})
