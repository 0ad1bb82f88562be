"""The published detectors and delineators, on simulated beats whose points are known."""

import functools
import math

import numpy as np
import pytest

import ecgflow
from benchmarks.methods_running import DETECTORS, detector, run
from ecgflow.core.columns import POINTS
from ecgflow.nodes import registry
from ecgflow.nodes.transforms.published import at_rate
from ecgflow.scoring.beats import match_beats
from tests.support import read_csv, simulated

PUBLISHED = [settings for settings in DETECTORS.values() if settings["type"] != "detect_beats"]
GIVES = {
    "delineate_parabola": ("p_peak", "t_peak"),
    "delineate_curvature": ("p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off"),
    "delineate_polygonal": ("qrs_on", "qrs_off"),
    "delineate": ("qrs_on", "qrs_off", "t_off"),
}


def name(settings):
    return "-".join(map(str, settings.values()))


each_detector = pytest.mark.parametrize("settings", PUBLISHED, ids=name)


@functools.cache
def recording(fs=360.0):
    return simulated(fs=fs, duration=40, wander=0.05, hum=0.0, noise=0.003)


def detect(settings, samples, fs=360.0):
    return run(detector(settings), samples, fs, "beats")[0]


def delineate(kind, samples, fs=360.0, settings=PUBLISHED[0]):
    waves = {"type": kind, "input": {"signal": "ecg", "beats": "beats"}}
    return run({**detector(settings), "waves": waves}, samples, fs, "waves")[0]


@each_detector
@pytest.mark.parametrize("fs", [128.0, 360.0, 513.625, 1000.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_every_beat_is_found_at_its_peak(settings, fs, sign):
    samples, truth = recording(fs)
    found = detect(settings, sign * samples + 5, fs)
    assert match_beats(truth["sample"], found["sample"], fs, 0.012).score.f1 == 1


@each_detector
def test_a_flat_line_has_no_beats(settings):
    hiss = np.random.default_rng(0).normal(0.7, 0.0005, 7200)
    assert len(detect(settings, hiss)) == 0


@each_detector
def test_a_run_shorter_than_the_learning_period_gives_its_beats(settings):
    samples, truth = recording()
    found = detect(settings, samples[: truth["sample"][1] + 40])
    assert found["sample"] == pytest.approx(truth["sample"][:2], abs=3)


@each_detector
@pytest.mark.parametrize("trouble", ["spike at the start", "spike", "fivefold drop"])
def test_detection_recovers(settings, trouble):
    samples, truth = recording()
    samples = samples.copy()
    if trouble == "fivefold drop":
        samples[:3600] *= 5
    else:
        samples[200 if "start" in trouble else 3600 :][:12] += 30
    found = detect(settings, samples)["sample"]
    assert match_beats(truth["sample"], found, 360, exclude=[0, 25 * 360]).score.f1 == 1


@each_detector
@pytest.mark.parametrize("fs", [60.0, 75.0, 100.0, 128.0, 130.0, 199.9, 250.0, 360.0, 2000.0])
def test_the_declared_latency_covers_the_worst_case(settings, fs):
    options = dict(settings)
    node = registry.find(options.pop("type"))(**options)
    finder = at_rate(node.finder, node, fs)
    assert finder.ahead + finder.lag <= math.floor(node.latency() * fs)
    assert finder.ahead + finder.learn <= node.warmup() * fs


def test_too_low_a_rate_is_refused():
    with pytest.raises(ecgflow.InputError, match="at least 60 Hz"):
        detect(PUBLISHED[0], np.zeros(100), 30.0)


def test_search_back_finds_a_small_beat():
    samples, truth = recording()
    at, samples = truth["sample"][20], samples.copy()
    samples *= 1 - 0.58 * np.exp(-(((np.arange(len(samples)) - at) / 100) ** 4))
    for reach, missed in ((0.8, []), (0, [20])):
        found = detect({"type": "detect_pan_tompkins", "search_back": reach}, samples)
        assert match_beats(truth["sample"], found["sample"], 360).missed.tolist() == missed


def test_the_papers_margin_drops_a_close_beat_that_ours_keeps():
    samples, truth = simulated(duration=20, heart_rate=190, variability=0)
    ours, papers = (detect({"type": "detect_windows", "equal": e}, samples) for e in (0.5, 1))
    assert len(ours) >= 0.95 * len(truth)
    assert len(papers) < 0.6 * len(truth)


def test_energy_gives_the_heart_rate():
    beats = detect({"type": "detect_energy"}, recording()[0])
    assert np.isnan(beats["hr_bpm"][0])
    assert beats["hr_bpm"][1:] == pytest.approx(60_000 / recording()[1]["rr_ms"][1:], abs=0.5)


@pytest.mark.parametrize("settings", DETECTORS.values(), ids=name)
@pytest.mark.parametrize("kind", GIVES)
def test_any_detector_with_any_delineator(settings, kind):
    samples, truth = recording()
    waves = delineate(kind, samples, settings=settings)
    assert len(waves) == len(truth)
    for point in GIVES[kind]:
        errors = np.abs(waves[point] - truth[point])[1:-1] / 360
        assert np.median(errors) < 0.025, point


@pytest.mark.parametrize("kind", [kind for kind in GIVES if kind != "delineate"])
@pytest.mark.parametrize("fs", [60.0, 250.0, 1000.0])
def test_points_are_in_order_even_in_noise(kind, fs):
    waves = delineate(kind, np.random.default_rng(1).normal(size=int(60 * fs)), fs)
    points = np.column_stack([waves[point] for point in POINTS])
    assert len(points) > 50
    assert all((np.diff(row[np.isfinite(row)]) >= 0).all() for row in points)


def test_parabolas_describe_each_wave():
    time = np.arange(0, 20, 1 / 500)
    waves = {"p": (-0.16, 0.15, 0.02), "q": (-0.04, -0.15, 0.008), "r": (0, 1.2, 0.01)}
    waves |= {"s": (0.04, -0.3, 0.008), "t": (0.28, 0.35, 0.04)}
    phase = time % 1 - 0.5
    samples = sum(h * np.exp(-0.5 * ((phase - at) / sd) ** 2) for at, h, sd in waves.values())
    found = delineate("delineate_parabola", samples, 500.0).take(slice(2, -2))
    for wave, (at, height, sd) in waves.items():
        assert found[f"{wave}_vertex"] == pytest.approx(height, rel=0.1, abs=0.03)
        assert found[f"{wave}_opening"] == pytest.approx(-height / (2 * sd**2), rel=0.5)
        if wave != "r":
            assert (found[f"{wave}_peak"] - found["sample"]) / 500 == pytest.approx(at, abs=0.003)


def test_polygonal_boundaries_do_not_depend_on_gain():
    plain, amplified = (delineate("delineate_polygonal", recording()[0] * g) for g in (1, 256))
    assert np.array_equal(plain["qrs_off"], amplified["qrs_off"], equal_nan=True)


def test_vertices_give_the_signal_back_through_a_pause():
    samples, truth = recording()
    samples = np.concatenate((samples, np.full(3600, samples[-1])))
    nodes = {"vertices": {"type": "approximate_polygon", "input": "ecg"}}
    (vertices,) = run(nodes, samples, 360, "vertices")
    at = vertices["sample"]
    assert (at[0], at[-1]) == (0, len(samples) - 1)
    assert 0 < np.diff(at).min() <= np.diff(at).max() <= 1.5 * 360
    assert len(at) < len(samples) / 6
    assert np.abs(at[:, None] - truth["sample"]).min(axis=0).max() <= 1
    error = np.interp(range(len(samples)), at, vertices["value"]) - samples
    assert np.sqrt(np.mean(error**2)) < 0.0125


@pytest.mark.parametrize("paper", ["parabola", "curvature", "polygonal", "windows", "spline"])
def test_each_papers_pipeline_runs(paper, tmp_path):
    samples, truth = recording()
    np.savetxt(tmp_path / "ecg.csv", samples, fmt="%.4f", header="ecg", comments="")
    ecgflow.load(paper, record=tmp_path / "ecg.csv", fs=360, unit="mV", out=tmp_path / "out").run()
    found = [int(row["sample"]) for row in read_csv(tmp_path / "out/beats.csv")]
    assert found == pytest.approx(truth["sample"], abs=2)


def test_record_100_gives_the_published_figures(data):
    import wfdb

    from ecgflow.scoring.beats import reference_beats

    samples = wfdb.rdrecord(str(data / "mitdb/100"), channels=[0]).p_signal[:, 0]
    found = detect({"type": "detect_pan_tompkins"}, samples)["sample"]
    assert match_beats(reference_beats(data / "mitdb/100"), found, 360).score.f1 >= 0.999
    rr = detect({"type": "detect_spline"}, samples[:21_600])["rr_ms"][1:] * 0.36
    assert rr.mean() == pytest.approx(292.42, abs=0.5)
    assert rr.var(ddof=1) == pytest.approx(182.30, rel=0.05)
