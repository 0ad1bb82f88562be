"""Matching detections to reference beats."""

import math

import numpy as np
import pytest
import wfdb

from ecgflow.scoring.beats import Score, match_beats, reference_beats


def test_counts_and_indices():
    matches = match_beats([100, 400, 700, 1000], [1003.5, 98, 550, 702], fs=360)
    assert matches.reference.tolist() == [0, 2, 3]
    assert matches.found.tolist() == [1, 3, 0]
    assert matches.missed.tolist() == [1]
    assert matches.false.tolist() == [2]
    assert matches.score == Score(tp=3, fp=1, fn=1)


def test_ratios_and_pooling():
    score = sum([Score(5, 1, 0), Score(3, 3, 2)], Score())
    assert (score.sensitivity, score.precision, score.error) == (0.8, 8 / 12, 0.6)
    assert score.f1 == 16 / 22


@pytest.mark.parametrize(("offset", "tp"), [(54, 1), (-54, 1), (55, 0), (-55, 0)])
def test_the_tolerance_is_inclusive(offset, tp):
    assert match_beats([1000], [1000 + offset], fs=360).score.tp == tp


def test_a_beat_matches_once_and_the_closer_rival_wins():
    assert match_beats([1000], [970, 1010], fs=360).false.tolist() == [0]
    assert match_beats([970, 1010], [1000], fs=360).missed.tolist() == [0]


def test_empty_inputs():
    assert match_beats([], [5], fs=360).score == Score(fp=1)
    assert match_beats([5], [], fs=360).score == Score(fn=1)
    assert math.isnan(match_beats([], [], fs=360).score.error)


def test_agrees_with_a_search_over_all_pairs():
    rng = np.random.default_rng(0)
    for _ in range(30):
        truth, found = rng.uniform(0, 2000, 25), rng.uniform(0, 2000, 30)
        distance = np.abs(truth[:, None] - found)
        expected = set()
        while distance.min() <= 54:
            row, column = np.unravel_index(distance.argmin(), distance.shape)
            expected.add((row, column))
            distance[row, :] = distance[:, column] = np.inf
        matches = match_beats(truth, found, fs=360)
        assert set(zip(matches.reference, matches.found, strict=True)) == expected


def test_flutter_and_marks_that_are_not_beats_are_left_out(tmp_path):
    samples = np.array([10, 100, 500, 600, 900, 1200, 1500])
    wfdb.wrann("r", "atr", samples, list("+N[!]V["), write_dir=str(tmp_path))
    reference = reference_beats(tmp_path / "r")
    assert reference.samples.tolist() == [100, 1200]
    assert reference.symbols.tolist() == ["N", "V"]
    found = [100, 600, 750, 1000, 1200, 99999]
    assert match_beats(reference, found, fs=360).score == Score(tp=2, fp=1)
    assert match_beats(reference, found, fs=360, exclude=[]).score == Score(tp=2, fp=4)
