"""The building blocks, each against its paper's formula or a plain reference."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import firwin

from benchmarks.half_ellipse import order_trial
from benchmarks.methods_published import CURVATURE_MISPRINTS, CURVATURE_TABLE
from ecgflow.dsp.papers import curvature_filters, fir, parabola, peaks, polygon, spline
from ecgflow.dsp.papers.polygonal import best_boundary
from ecgflow.dsp.papers.search import Stretch

NOISE = np.random.default_rng(0).normal(size=3000)


def test_correlate_matches_numpy_across_tiles():
    taps = NOISE[:21].copy()
    assert fir.correlate(NOISE, taps)[10:-10] == pytest.approx(np.correlate(NOISE, taps))


def test_low_pass_is_the_usual_window_design():
    assert fir.low_pass(15, 11, 360) == pytest.approx(firwin(23, 15, fs=360))


def test_typical_height_ignores_one_artefact_and_follows_a_change():
    feature = np.repeat([1.0, 1, 1, 90, 1, 1, 4, 4, 4, 4], 10)
    stretch = Stretch(feature, 0, 100, 0)
    typical = peaks.typical_height(peaks.new_heights(), feature, stretch, 10)
    assert typical[::10].tolist() == [1, 1, 1, 1, 1, 1, 1, 1, 4, 4]


@pytest.mark.parametrize("order", CURVATURE_TABLE)
def test_curvature_filters_are_table_2(order):
    norm, printed = CURVATURE_TABLE[order]
    entries = curvature_filters.curvature_filter(order)
    right = [CURVATURE_MISPRINTS.get((order, k), v) for k, v in enumerate(printed, 1)]
    assert entries.tolist() == right
    assert entries @ entries == norm
    assert entries @ (7 + 3 * np.arange(order)) == 0
    assert curvature_filters.normalised_filter(order) == pytest.approx(entries / norm**0.5)


def test_default_orders_are_the_papers():
    settings = ((0.018, 3), (0.022, 5), (0.026, 5))
    for fs, orders in ((500, [9, 11, 13]), (128, [3, 5, 5])):
        assert [curvature_filters.odd_order(s, fs, least) for s, least in settings] == orders


def test_low_orders_see_noise_and_high_orders_drift():
    trial = order_trial(55)
    error = dict(zip(trial.orders, trial.mean_error, strict=True))
    assert 0.15 <= trial.sd_optimal / 55 <= 0.3
    assert error[3] > 10
    assert error[trial.sd_optimal] < 3 < error[55]


def test_parabola_fit_is_least_squares():
    opening, vertex, error = parabola.fit(NOISE, parabola.template(0.03, 500))
    squares, window = (np.arange(-15, 16) / 500) ** 2, NOISE[85:116]
    line = np.polyfit(squares, window, 1)
    assert (opening[100], vertex[100]) == pytest.approx(line)
    assert error[100] == pytest.approx(np.mean((window - np.polyval(line, squares)) ** 2))


def test_isoelectric_level_leaves_the_waves_out():
    samples = 0.3 + 2 * np.exp(-0.5 * ((np.arange(400) - 200) / 8) ** 2)
    level = parabola.isoelectric_level(samples, parabola.template(0.03, 500), 20, 380, 25.0, 0.01)
    assert level == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize("eta", [0.5, 0.2, 0.9])
def test_spline_is_hermite_through_the_chords(eta):
    samples = NOISE[:30]
    knots = np.arange(1, 30) - eta
    hermite = CubicHermiteSpline(knots, np.interp(knots, range(30), samples), np.diff(samples))
    positions = np.linspace(1, 28, 500)
    values, slopes = evaluate(samples, positions, eta)
    assert values == pytest.approx(hermite(positions))
    assert slopes == pytest.approx(hermite(positions, 1))


def chord_errors(piece, ends):
    corners = [0, *ends]
    return piece - np.interp(range(len(piece)), corners, piece[corners])


@pytest.mark.parametrize("edges", [1, 2, 4, 11])
def test_dynamic_programming_finds_the_best_vertices(edges):
    piece = NOISE[:12].copy()
    every = ((*inner, 11) for inner in itertools.combinations(range(1, 11), edges - 1))
    best = min(every, key=lambda ends: np.sum(chord_errors(piece, ends) ** 2))
    assert tuple(polygon.best_vertices(piece, edges)) == best


def test_sequential_edges_grow_until_the_tolerance_is_passed():
    walk = np.cumsum(NOISE[:300])
    edges, start = 1, 0
    for end in range(2, 300):
        if np.abs(chord_errors(walk[start : end + 1], [end - start])).max() > 1.5:
            edges, start = edges + 1, end - 1
    assert polygon.sequential_edges(walk, 1.5) == edges > 10


def test_a_polygon_gives_its_own_corners_back():
    corners = [0, 40, 50, 62, 70, 120]
    section = np.interp(range(121), corners, [0, 0, 1, -0.3, 0, 0.1])
    assert polygon.vertices(section, polygon.shape(360, 2.5, 0, 50, 0.02)).tolist() == corners


@pytest.mark.parametrize("sign", [1, -1])
def test_the_boundary_is_the_end_of_s_not_its_peak(sign):
    times, heights = np.array([0.0, 8, 16, 60, 90, 140]), np.array([1, -0.3, 0, 0.02, 0.2, 0])
    assert best_boundary(times, sign * heights, 108.0, 2.5 / 360) == 2


def evaluate(samples, positions, eta):
    """The spline through `samples`, and its derivative per sample, at fractional `positions`."""
    pieces = np.clip(np.floor(positions + eta).astype(np.int64), 1, len(samples) - 2)
    triples = samples[pieces[:, None] + np.arange(-1, 2)]
    values, slopes = spline.piece_weights(positions - pieces, eta)
    return (values * triples).sum(axis=1), (slopes * triples).sum(axis=1)
