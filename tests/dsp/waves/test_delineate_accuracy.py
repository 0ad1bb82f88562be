"""Guards the figures of docs/delineation.md, on patients that the shipped weights never saw."""

import pytest

from benchmarks import delineation as bench
from ecgflow.nn.model import load
from training.datasets import LUDB_FOLDS, QTDB_UNSEEN

pytestmark = pytest.mark.usefixtures("data")


def assert_within(score, spreads, means):
    for point, spread, mean in zip(bench.BOUNDARIES, spreads, means, strict=True):
        assert score.sd_ms[point] <= spread, point
        assert abs(score.mean_ms[point]) <= mean, point


def test_the_weights_never_saw_the_held_out_patients():
    seen = set(load("delineator").records["ludb"])
    assert len(seen) == 80
    assert seen.isdisjoint(LUDB_FOLDS[0])


def test_qtdb_is_inside_the_cse_tolerances():
    score = bench.score_qtdb(bench.run_graph, QTDB_UNSEEN, bench.MARGIN)
    assert_within(score, spreads=(10.2, 10, 6.5, 7.5, 15.5), means=(6, 5, 5, 5, 8))
    assert score.found["p"] >= 95.5
    assert score.found["qrs"] >= 99.8
    assert score.found["t"] >= 98.5


@pytest.mark.parametrize(
    ("leads", "spreads", "f1"),
    [
        (("ii",), (14, 8.5, 9.5, 13, 28), (97.5, 99.7, 99)),
        (bench.LUDB_LEADS, (17.5, 13.5, 12, 11.5, 25.5), (96, 99.5, 99.2)),
    ],
    ids=["lead II", "12 leads"],
)
def test_ludb(leads, spreads, f1):
    score = bench.score_ludb(bench.run_graph, LUDB_FOLDS[0], leads)
    assert_within(score, spreads, means=(5, 5, 5, 5, 8))
    for wave, least in zip(("p", "qrs", "t"), f1, strict=True):
        assert score.f1[wave] >= least, wave
