"""One list of beats from several leads."""

import numpy as np
import pytest

import ecgflow
from benchmarks.leads_detection import detect, score
from tests.support import simulated

FS = 360


@pytest.fixture(scope="module")
def heart():
    """Two views of one heart, the second inverted and 25 ms later, and its true beats."""
    first, truth = simulated(duration=120, fs=FS, ectopic=0.04)
    return np.column_stack((first, -0.6 * np.roll(first, 9))), truth["time"] * FS


def seconds(leads):
    return np.arange(len(leads)) / FS


def noise(leads, size):
    return np.random.default_rng(0).normal(0, size, len(leads))


HARM = {
    "flat": lambda leads: np.zeros(len(leads)),
    "faint noise": lambda leads: noise(leads, 0.01),
    "loud noise": lambda leads: noise(leads, 3.0),
    "a copy": lambda leads: leads[:, 0],
    "never valid": lambda leads: np.full(len(leads), np.nan),
    "dies": lambda leads: np.where(seconds(leads) < 50, leads[:, 0], noise(leads, 0.005)),
    "goes on late": lambda leads: np.where(seconds(leads) < 50, np.nan, leads[:, 0]),
}


@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("kind", HARM)
def test_a_useless_lead_does_no_harm(heart, kind, position):
    leads, truth = heart
    found = detect(np.insert(leads[:, :1], position, HARM[kind](leads), axis=1), FS)
    np.testing.assert_allclose(found, truth, atol=0.03 * FS)


@pytest.mark.parametrize("spoil", [np.nan, 2.0])
def test_the_mark_does_not_jump_when_leads_fail_in_turn(heart, spoil):
    leads, truth = heart
    whole, failing = detect(leads, FS), leads.copy()
    for k in range(2):
        turn = (seconds(leads) > 20) & ((seconds(leads) // 13) % 3 == k)
        failing[turn, k] += spoil * noise(leads, 1.0)[turn]
    found = detect(failing, FS)
    assert len(found) == len(whole) == len(truth)
    assert np.percentile(np.abs(found - whole), 95) < 0.004 * FS


def test_a_list_of_one_lead_is_that_lead(heart):
    np.testing.assert_array_equal(detect(heart[0], FS, [1]), detect(heart[0][:, 1], FS, 0))


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("damage", ["missing", "motion"])
def test_real_leads_that_fail_in_turn(damage):
    assert score("mitdb", ("103", "117", "202", "221"), damage).error <= 0.004


@pytest.mark.parametrize("name", ["JS00001", "JS00002"])
def test_a_resting_ecg_gets_a_rate_from_its_twelve_leads(data, name):
    summary = ecgflow.analyze(data / "chapman" / name).summary
    assert len(summary["leads"]) == 12
    assert 40 < summary["mean_hr_bpm"] < 130
