"""Random beats, gaps and flagged spans: the same well-formed result for any blocks."""

from itertools import pairwise

import numpy as np
import pytest

from ecgflow import End, Gap
from ecgflow.core.episodes import BRIDGE
from ecgflow.nodes.transforms.af import DetectAf
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from ecgflow.nodes.transforms.hrv import Hrv
from tests.dsp.rhythm_tools import FS, beat_table, flagged, run, spans


def recording(rng):
    """Beats, quality events and gaps of a patient whose rhythm keeps changing."""
    parts = [
        rng.choice((400, 800, 1500)) * np.exp(rng.normal(0, rng.choice((0.01, 0.25)), 60))
        for _ in range(8)
    ]
    intervals = np.concatenate(parts)
    intervals[rng.random(len(intervals)) < 0.02] *= rng.uniform(4, 40)
    labels = rng.choice(list("NSVQ"), len(intervals) + 1, p=(0.7, 0.05, 0.2, 0.05))
    beats = beat_table(intervals, labels, tail=rng.uniform(0.1, 30), qtc_ms=520.0)

    def some_spans():
        starts = np.linspace(0, beats.final / FS - 60, 5) + rng.uniform(0, 10, 5)
        return [(start, start + rng.choice((0.01, 2, 8, 35))) for start in starts]

    gaps = [(int(start * FS), int(stop * FS)) for start, stop in some_spans()]
    return beats, flagged(beats, *some_spans()), gaps


def blocks(table, gaps, cuts):
    edges = np.unique([0, table.final, *np.ravel(gaps), *cuts]).tolist()
    messages = []
    for start, stop in pairwise(edges):
        if any(first <= start < last for first, last in gaps):
            messages.append(Gap("s", start, stop, FS, ""))
        else:
            rows = slice(*np.searchsorted(table["sample"], (start, stop)))
            messages.append(table.take(rows, stop))
    return [*messages, End("s", table.final, FS)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "node",
    [DetectAf(threshold=8), RhythmAlarms(), RhythmAlarms(pause=20, sustain=30), Hrv(window=130)],
    ids=["af", "alarms", "patient alarms", "hrv"],
)
def test_any_blocks_give_the_same_paired_events(node, seed):
    rng = np.random.default_rng(seed)
    beats, quality, gaps = recording(rng)
    whole, cut = (
        run(node, beats=blocks(beats, gaps, cuts), quality=blocks(quality, [], cuts))
        for cuts in ([], rng.integers(beats.final, size=300))
    )
    assert len(whole)
    assert (np.diff(whole["sample"]) >= 0).all()
    for name in whole.columns:
        np.testing.assert_array_equal(cut[name], whole[name])
    for kind in set(whole["kind"]) if "kind" in whole else ():
        for start, end in spans(whole, kind):
            long = [(first + last) / 2 / FS for first, last in gaps if last - first > BRIDGE * FS]
            assert not any(start < middle < end for middle in long)
