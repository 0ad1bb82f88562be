"""Signals with known beats, drawn differently from those that the detector trained on."""

import numpy as np

import ecgflow
from ecgflow.scoring.beats import match_beats


def lobe(t, centre, width):
    """A raised cosine of unit height and this full width."""
    return np.where(np.abs(t - centre) < width / 2, np.cos(np.pi * (t - centre) / width) ** 2, 0)


def beat_times(seconds, bpm=72, first=0.4, seed=0):
    steps = 60 / bpm * (1 + 0.02 * np.random.default_rng(seed).standard_normal(int(seconds * 6)))
    times = first + np.concatenate([[0], np.cumsum(steps)])
    return times[times < seconds - 0.1]


def draw(times, seconds, fs=360, *, p=0.12, s=0.25, t=0.3, qrs=0.05, noise=0.01):
    """An ECG in mV with R peaks at `times`. `s` may hold a depth per beat."""
    clock = np.arange(round(seconds * fs)) / fs
    x = noise * np.random.default_rng(1).standard_normal(len(clock))
    pace = np.sqrt(min(np.median(np.diff(times)), 1.2)) if len(times) > 1 else 1
    for time, depth in zip(times, np.broadcast_to(s, len(times)), strict=True):
        near = slice(*np.searchsorted(clock, [time - 0.4, time + 0.7]))
        u = clock[near] - time
        x[near] += (
            lobe(u, 0, qrs) - 0.1 * lobe(u, -0.7 * qrs, 0.03) - depth * lobe(u, 0.8 * qrs, qrs)
        )
        x[near] += p * lobe(u, -0.17 * pace, 0.1 * pace) + t * lobe(u, 0.28 * pace, 0.22 * pace)
    return x


def run(samples, fs=360, blocks=None, through=None, **settings):
    """Return the columns of `detect_beats`, with the node `through` in front if given."""
    nodes = {"ecg": {"type": "push", "fs": fs}}
    if through:
        nodes["clean"] = {**through, "input": "ecg"}
    nodes["beats"] = {"type": "detect_beats", "input": list(nodes)[-1], **settings}
    tables = []
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe("beats", tables.append)
        for block in np.split(samples, [] if blocks is None else blocks):
            pipeline.push("ecg", block)
    names = ("sample", "time", "rr_ms", "confidence")
    return {name: np.concatenate([[], *(table[name] for table in tables)]) for name in names}


def errors(times, beats, tolerance=0.03, exclude=None):
    """The times of missed beats and of false ones."""
    matches = match_beats(times, beats["time"], 1, tolerance, exclude)
    return times[matches.missed].round(2).tolist(), beats["time"][matches.false].round(2).tolist()
