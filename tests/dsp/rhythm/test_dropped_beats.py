"""`detect_dropped_beats` finds non-conducted P waves; neither block nor its look-alikes are AF."""

import numpy as np
import pytest

import ecgflow
from benchmarks import dropped_beats as bench
from training import datasets

P = ((-0.16, 0.024, 0.14),)
QRS_T = ((-0.024, 0.008, -0.1), (0, 0.011, 1.1), (0.028, 0.009, -0.2), (0.26, 0.045, 0.3))
BLOCKED = np.nan


def bells(times, waves, fs, seconds=90):
    t, x = np.arange(int(seconds * fs)) / fs, np.zeros(int(seconds * fs))
    for at in times:
        near = slice(*np.searchsorted(t, (at - 0.5, at + 0.9)))
        for offset, width, height in waves:
            x[near] += height * np.exp(-0.5 * ((t[near] - at - offset) / width) ** 2)
    return x


def sinus(period, swing=0.02):
    times = np.cumsum(period * (1 + swing * np.sin(1.2 * np.arange(300))))
    return times[times < 88]


def heart(atria, delays=(0,), fs=250, more=()):
    """A signal, and the seconds of those P waves that lie between two beats with no QRS."""
    beats = atria + np.resize(delays, len(atria))
    conducted = beats[np.isfinite(beats)]
    x = bells(atria, P, fs) + bells(conducted, QRS_T + more, fs)
    x += np.random.default_rng(0).normal(0, 0.012, len(x))
    return x, atria[np.isnan(beats) & (atria < conducted[-1])] + P[0][0]


@pytest.mark.parametrize(
    ("period", "delays", "fs", "unit"),
    [
        (0.85, [0] * 5 + [BLOCKED], 360, 1),
        (0.65, [0, 0, BLOCKED], 128, -1000),
        (0.8, [0, 0, 0, BLOCKED, BLOCKED], 250, 1),
        (0.9, [0, 0.07, 0.11, 0.13, BLOCKED], 500, 0.001),
        (0.75, [0, 0.1, BLOCKED], 250, -1),
        (0.8, [0, BLOCKED], 250, 1),
        (0.7, [0, BLOCKED, BLOCKED], 1000, 1),
    ],
    ids=["Mobitz II", "3:2", "two in a row", "Wenckebach 5:4", "Wenckebach 3:2", "2:1", "3:1"],
)
def test_each_non_conducted_p_wave_is_an_event(period, delays, fs, unit):
    x, truth = heart(sinus(period), delays, fs)
    events = ecgflow.analyze(unit * x, fs).events
    there, found, false = bench.counts(truth, bench.dropped(events))
    assert found >= 0.95 * there
    assert false == 0
    assert "af" not in events["kind"]


def early_beats():
    early = np.random.default_rng(1).random(140) < 0.25
    times = np.cumsum(0.85 * np.where(early, 0.68, np.where(np.roll(early, 1), 1.25, 1)))
    return heart(times[times < 88])[0]


@pytest.mark.parametrize(
    "samples",
    [
        lambda: heart(sinus(1.3), more=((0.5, 0.045, 0.12),))[0],
        lambda: heart(sinus(1.1, swing=0.22))[0],
        lambda: heart(np.delete(sinus(0.8), np.s_[5::6]))[0],
        early_beats,
    ],
    ids=["U waves half way", "sinus arrhythmia", "sinus pauses", "atrial ectopy"],
)
def test_look_alikes_are_neither_block_nor_fibrillation(samples):
    assert not {"dropped_beat", "af"} & set(ecgflow.analyze(samples(), 250).events["kind"])


def test_the_lead_that_shows_the_p_waves_decides():
    x, truth = heart(sinus(0.8), [0, 0, 0, BLOCKED])
    noise = np.random.default_rng(1).normal(0, 0.3, len(x))
    leads = np.column_stack([x, noise, -x])
    leads[: 40 * 250, 2] = np.nan
    beats = {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}}
    dropped = {"type": "detect_dropped_beats", "input": {"signal": "ecg", "beats": "waves"}}
    nodes = {
        "ecg": {"type": "push", "fs": 250},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "waves": beats,
        "dropped": dropped | {"lead": [1, 2]},
    }
    found = []
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe("dropped", lambda table: found.extend(table["time"]))
        pipeline.push("ecg", leads)
    found = np.reshape(found, (-1, 2)).mean(axis=1)
    assert bench.counts(truth, found)[2] == 0
    there, hit, _ = bench.counts(truth[truth > 46], found)
    assert hit == there


def test_real_two_to_one_block(data):
    there, found, false = bench.record_231()
    assert found >= 0.9 * there
    assert false <= 0.02 * there


@pytest.mark.parametrize("name", ["113", "117", "214", "221"])
def test_sinus_arrhythmia_u_waves_ectopy_and_fibrillation_on_mit_bih(data, name):
    assert name in datasets.DS2
    assert bench.false_events("mitdb", [name])[1] <= 2
