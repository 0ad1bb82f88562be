"""`delineate` on several leads."""

import numpy as np
import pytest

from benchmarks import global_measurements as bench
from ecgflow import Signal
from ecgflow.core.columns import POINTS
from ecgflow.core.state import snapshot
from ecgflow.nn.model import load
from ecgflow.nodes.transforms.delineate import Delineate
from ecgflow.scoring.waves import summarize
from tests.dsp.waves.drawn_ecg import NORMAL, draw
from tests.dsp.waves.several_leads import FS, beats_at, run_on
from training import datasets
from training.lead_weights_examples import make_examples, trimmed

BEATS = 60
EDGES = ("p_on", "qrs_on", "qrs_off", "t_off")
AT = draw(beats=BEATS)[1]


def lead(shift=0.0, seed=0, without="", **changed):
    """A drawn lead whose waves all come `shift` seconds later."""
    waves = {k: (*np.add(v[:3], shift), v[3]) for k, v in (NORMAL | changed).items()}
    samples, _ = draw({k: v for k, v in waves.items() if k not in without}, beats=BEATS, noise=0)
    return samples + np.random.default_rng(seed).normal(0, 0.004, len(samples))


def mark(*leads, setting="all"):
    """Each point in ms from its beat."""
    named = {f"lead {k}": samples for k, samples in enumerate(leads)}
    table = run_on(Delineate(lead=setting), named, beats_at(AT, len(leads[0])))
    return {name: (table[name] - AT) * 1000 / FS for name in POINTS}


def furthest(first, second, beats=slice(3, None)):
    """The most that an edge differs; NaN if one is missing."""
    return np.max([abs(first[name] - second[name])[beats] for name in EDGES])


def test_a_wave_starts_with_its_early_lead_and_ends_with_its_late_one():
    early, late = lead(-0.012), lead(0.012, seed=1)
    both, first, second = mark(early, late), mark(early, early), mark(late, late)
    for name in EDGES:
        to_first, to_second = (np.median(abs(both[name] - one[name])) for one in (first, second))
        assert (to_first < to_second) == name.endswith("_on"), name
    assert (np.diff([both[name] for name in POINTS], axis=0) >= 0).all()


def test_all_of_one_lead_is_that_lead_with_the_same_state():
    samples = lead()
    np.testing.assert_equal(mark(samples), mark(samples, setting=0))
    block = Signal("s", 0, np.empty((0, 1)), FS)
    assert snapshot(Delineate(lead="all").start(block)) == snapshot(Delineate().start(block))


def test_a_list_uses_only_its_leads():
    first, second, third = lead(), lead(0.02, seed=1), lead(-0.01, seed=2)
    np.testing.assert_equal(mark(first, second, third, setting=(0, "lead 2")), mark(first, third))


def test_unit_polarity_and_copies_change_nothing():
    early, late = lead(-0.012), lead(0.012, seed=1, t=(0.15, 0.3, 0.38, -0.2))
    expected = mark(early, late)
    assert furthest(mark(-1000 * early, late), expected) < 0.1
    assert furthest(mark(early, late, -2 * early, early), expected) < 0.5


@pytest.mark.parametrize("fault", ["flat", "missing", "white", "brown", "hum", "buried"])
@pytest.mark.parametrize("place", [0, 1])
def test_a_bad_lead_does_no_harm(fault, place):
    good = lead()
    white = np.random.default_rng(5).normal(size=len(good))
    bad = {
        "flat": np.full(len(good), 0.3),
        "missing": white * np.nan,
        "white": 5 * white,
        "brown": np.cumsum(white),
        "hum": np.sin(np.arange(len(good)) * 2 * np.pi * 50.1 / FS) + 0.01 * white,
        "buried": good + 0.05 * np.cumsum(white) + 0.3 * white,
    }[fault]
    assert furthest(mark(*((bad, good) if place == 0 else (good, bad))), mark(good, good)) < 4


@pytest.mark.parametrize("level", [np.nan, 0.0, 1.0], ids=["missing", "flat", "noise"])
def test_points_stay_while_a_lead_is_away(level):
    early, late = lead(-0.015), lead(0.015, seed=1)
    expected, away = mark(early, late), slice(AT[20] + 220, AT[45] + 220)
    assert furthest(mark(early, early), expected) > 15
    late[away] = level * np.random.default_rng(2).normal(size=len(late))[away]
    assert furthest(mark(early, late), expected) < 7


def test_twelve_leads_are_steady_when_read_in_turn_and_when_the_best_fail():
    leads = [lead(0.002 * (k - 6), seed=k) for k in range(12)]
    clean = mark(*leads)
    for name in EDGES:
        assert np.ptp(clean[name][5:]) < 8, name
    for survivor in (0, 7):
        failing = np.array(leads)
        others = np.arange(12) != survivor
        failing[others, AT[40] + 220 :] = np.random.default_rng(0).normal(size=failing.shape)[
            others, AT[40] + 220 :
        ]
        assert furthest(mark(*failing), clean) < 10


def test_a_wave_that_no_lead_has_stays_empty_and_one_clear_lead_of_two_is_enough():
    neither = mark(lead(without="p"), lead(seed=1, without="p"))
    assert np.isnan(neither["p_on"]).all()
    assert np.isfinite(neither["t_off"]).all()
    assert np.isfinite(mark(lead(without="p"), lead(seed=1))["p_on"]).mean() > 0.9
    assert np.isfinite(mark(lead(without="t"), lead(seed=1))["t_off"]).all()
    flat = mark(np.zeros(len(lead())), np.ones(len(lead())))
    assert np.isnan(list(flat.values())).all()


def test_one_lead_of_many_makes_no_p_wave():
    leads = [
        lead(0.002 * k, seed=k, without="p", s=(0.012, 0.028, 0.05, -0.2 * k)) for k in range(7)
    ]
    assert np.isnan(mark(lead(), *leads)["p_on"]).mean() > 0.9


def test_the_weights_never_saw_the_scored_records():
    seen = load("lead_weights").records
    assert set(seen) == {"chapman", "ptbxl"}
    assert set(seen["chapman"]).isdisjoint(datasets.CHAPMAN_TEST)


@pytest.mark.usefixtures("data")
def test_intervals_and_axis_against_the_carts():
    errors = bench.against_carts(datasets.CHAPMAN_TEST[::3], "all")
    for name, spread in (("qrs", 5), ("qt", 9)):
        assert abs(trimmed(errors[name]).mean()) <= 8
        assert trimmed(errors[name]).std() <= spread
    assert np.mean(abs(errors["axis"]) <= 15) >= 0.91
    assert errors["pr"][errors["sinus"]].mean() >= 0.95
    assert errors["pr"][~errors["sinus"]].mean() <= 0.1


@pytest.mark.usefixtures("data")
def test_two_leads_are_as_good_as_one_on_qtdb():
    one, both = (
        summarize((bench.compare_qtdb(n, lead) for n in datasets.QTDB_UNSEEN), pooled=False)
        for lead in (0, "all")
    )
    for name in EDGES:
        assert both.sd_ms[name] <= one.sd_ms[name] + 0.3, name
        assert abs(both.mean_ms[name]) <= 6, name
    assert both.found["p"] >= one.found["p"]


@pytest.mark.usefixtures("data")
def test_the_training_examples_still_fit_the_kernels():
    examples = make_examples([("chapman", datasets.CHAPMAN_TRAIN[0])])
    assert np.isfinite(examples.features).all()
    assert np.isfinite(examples.points[0, :5, 0, :, POINTS.index("qrs_on")]).all()
