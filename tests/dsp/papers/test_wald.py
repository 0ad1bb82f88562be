"""Wald's tests, against the paper's own limits and by simulation."""

import numpy as np
import pytest
from pydantic import ValidationError

import ecgflow
from benchmarks import methods_papers
from ecgflow import Gap, Table
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.wald import WaldTest

LOW, HIGH = np.log(0.05 / 0.99), np.log(0.95 / 0.01)


def table(values, first=0, column="rr_ms"):
    at = first + np.arange(len(values))
    return Table("s", {"sample": at, "time": at / 2, column: np.asarray(values)}, at[-1] + 1, 2.0)


def decisions(node, *messages):
    stream_state = node.open("s", ["beats"])
    out = [item for message in messages for item in node.receive(stream_state, "beats", message)]
    return concat([item for item in out if isinstance(item, Table)])


def by_the_paper(terms, limit):
    rows, total, n = [], 0.0, 0
    for i, term in enumerate(terms):
        total, n = total + term, n + 1
        if not limit(LOW, n) < total < limit(HIGH, n):
            rows.append((i, "h1" if total >= limit(HIGH, n) else "h0", n))
            total, n = 0.0, 0
    return rows


@pytest.mark.parametrize("test", ["mean", "variance"])
def test_decisions_follow_the_papers_limits(test):
    if test == "mean":
        values = np.random.default_rng(0).normal(850, 50, 2000)
        node = WaldTest(mu0=800, mu1=900, sigma=50)
        expected = by_the_paper(values, lambda log, n: 50**2 / 100 * log + n * 850)
    else:
        values = np.random.default_rng(0).normal(800, 68, 2000)
        node = WaldTest(test=test, mu=800, sigma0=50, sigma1=100)
        scale = 2 * 50**2 * 100**2 / (100**2 - 50**2)
        expected = by_the_paper((values - 800) ** 2, lambda log, n: scale * (log + n * np.log(2)))
    found = decisions(node, table(values))
    assert list(zip(found["sample"], found["decision"], found["n"], strict=True)) == expected
    assert set(found["decision"]) == {"h0", "h1"}


def test_error_rates_are_within_walds_bounds():
    assert [check for check in methods_papers.wald(200_000) if not check.holds] == []


@pytest.mark.parametrize(
    ("test", "after", "direction"),
    [
        ("mean", (480, 20), "up"),
        ("mean", (320, 20), "down"),
        ("variance", (400, 80), "up"),
        ("variance", (400, 4), "down"),
    ],
)
def test_a_learned_test_flags_a_change_either_way_in_any_column(test, after, direction):
    random = np.random.default_rng(1)
    values = np.concatenate((random.normal(400, 20, 400), random.normal(*after, 400)))
    values[::17] = np.nan
    settings, rows = {"test": test, "column": "qt_ms", "learn": 100}, table(values, column="qt_ms")
    found = decisions(WaldTest(**settings), rows)
    assert found["sample"][0] > 100
    assert np.mean(found["decision"][found["sample"] < 400] == "h0") > 0.9
    assert set(found["direction"][found["sample"] > 420]) == {direction}
    relearned = decisions(WaldTest(**settings, relearn=True), rows)
    assert 1 <= np.sum(relearned["decision"] == "h1") < np.sum(found["decision"] == "h1") / 10


def test_a_gap_drops_the_open_test_but_not_what_was_learned():
    node, learning = WaldTest(learn=4), [790.0, 810, 790, 810]
    n = decisions(node, table(learning + [800.0] * 20))["n"][0]
    messages = table(learning + [800.0] * (n - 1)), Gap("s", 50, 60, 2.0, "lost")
    assert decisions(node, *messages, table([800.0] * n, 60))["sample"].tolist() == [59 + n]


def test_a_perfectly_steady_rhythm_can_be_tested():
    found = decisions(WaldTest(), table([800.0] * 60 + [900.0]))
    assert found["decision"].tolist() == ["h0"] * (len(found) - 1) + ["h1"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mu0": 800, "mu1": 800}, "same mean"),
        ({"test": "variance", "sigma0": 5, "sigma1": 5}, "same variance"),
        ({"sigma1": 5}, "belongs to the variance test"),
        ({"test": "variance", "mu1": 5}, "belongs to the mean test"),
        ({"mu": 1, "mu0": 2}, "same setting"),
        ({"alpha": 0.6, "beta": 0.5}, "less than 1"),
    ],
)
def test_senseless_hypotheses_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        WaldTest(**settings)


def test_a_column_that_is_missing_or_not_numbers_is_named():
    with pytest.raises(ecgflow.InputError, match="Did you mean 'rr_ms'"):
        decisions(WaldTest(column="rr_m"), table([1.0]))
    with pytest.raises(ecgflow.InputError, match="one number per row"):
        decisions(WaldTest(column="label"), table(["N"], column="label"))
