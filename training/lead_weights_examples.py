"""Examples for `training.lead_weights`: each lead's marks and features, clean and damaged."""

from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

import ecgflow
from ecgflow.dsp.waves.lead_features import FEATURES, SLOPES, read_lead
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.dsp.waves.window import LENGTH, RATE, design_sampler, new_templates
from ecgflow.nn.compiling import kernel
from ecgflow.nn.model import load
from ecgflow.nn.network import lay_out
from ecgflow.nn.vectors import aligned
from training.datasets import header_fields, load_record

BEATS, LEADS, VERSIONS = 16, 12, 4
_NOISES = (("em", 1), ("ma", 0), ("ma", 1), ("bw", 0))
_WITHOUT_P = {"AF", "AFIB", "AFLT"}


class Examples(NamedTuple):
    """Records x `BEATS` x versions x leads, NaN where there is nothing. Version 0 is undamaged."""

    points: np.ndarray
    """In ms from the beat."""
    features: np.ndarray
    cart: np.ndarray
    """Each record's QRS and QT in ms."""
    fibrillating: np.ndarray
    """Whether each record is of atrial fibrillation or flutter."""


def make_examples(records, versions=VERSIONS, slopes=SLOPES, seed=0) -> Examples:
    """Read ten-second records of twelve leads, given as pairs of database and name."""
    rng = np.random.default_rng(seed)
    noises = [resample_poly(load_record("nstdb", n).lead(k), 25, 18) for n, k in _NOISES]
    shape = (len(records), BEATS, versions, LEADS)
    points = np.full((*shape, len(COLUMNS)), np.nan, np.float32)
    features = np.zeros((*shape, len(FEATURES)), np.float32)
    cart, fibrillating = [], []
    for i, (database, name) in enumerate(records):
        record, fields = load_record(database, name), header_fields(database, name)
        cart.append([float(fields.get(key, "nan")) for key in ("qrs_ms", "qt_ms")])
        rhythm = fields.get("rhythm") or fields["statements"]
        fibrillating.append(bool(_WITHOUT_P & set(rhythm.split())))
        found = [_detect(record.lead(k), record.fs) for k in rng.permutation(LEADS)[:3]]
        beats = sorted(found, key=len)[1][:BEATS]
        for version, lead in np.ndindex(versions, LEADS):
            samples = _damage(record.lead(lead), noises, rng) if version else record.lead(lead)
            where = (i, slice(len(beats)), version, lead)
            points[where], features[where] = _read(samples, record.fs, beats, slopes)
    return Examples(points, features, np.array(cart, np.float32), np.array(fibrillating))


def _detect(samples, fs):
    nodes = {"ecg": {"type": "push", "fs": fs}, "beats": {"type": "detect_beats", "input": "ecg"}}
    tables = []
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe("beats", tables.append)
        pipeline.push("ecg", samples)
    return np.concatenate([table["sample"] for table in tables])


def _damage(samples, noises, rng):
    """Add noise, throughout or from some time on; or leave nothing but noise."""
    kind, size = rng.integers(len(noises) + 2), len(samples)
    if kind < len(noises):
        noise = noises[kind][rng.integers(len(noises[kind]) - size) :][:size]
    elif kind == len(noises):
        noise = rng.normal(size=size)
    else:  # the last bits of a converter with nothing connected
        noise = np.round(rng.normal(0, rng.uniform(0.2, 1), size) + 0.3 * np.sin(np.arange(size)))
    noise = (noise - noise.mean()) / (noise.std() + 1e-9) * np.ptp(samples)
    bad = np.ones(size, bool)
    if rng.random() < 0.4:
        bad = np.cumsum(rng.random(size) < 3 / size) % 2 == rng.integers(2)
    if kind > len(noises) or rng.random() < 0.2:
        return np.where(bad, noise * 10 ** rng.uniform(-2, 0), samples)
    return samples + bad * noise * 10 ** rng.uniform(-1.8, 0)


def _read(samples, fs, beats, slopes):
    sampler, network, margin = design_sampler(fs), lay_out(load("delineator")), int(fs)
    memory = aligned(np.zeros(network.memory_size, np.float32))
    work = np.zeros(LENGTH + sampler.before + sampler.after + 1 + sampler.taps.shape[1], np.float32)
    rr = np.diff(beats, prepend=np.nan) / sampler.step
    layout = network.weights, network.plan, network.input_start, memory, work, new_templates()
    padded = np.pad(samples, margin, "edge")
    points, features = _each(padded, beats + margin, rr, slopes, sampler, *layout)
    points[(points * sampler.step + beats[:, None] >= len(samples))] = np.nan
    return points * (1000 / RATE), features


_SIZES = len(COLUMNS), len(FEATURES)


@kernel
def _each(signal, beats, rr, slopes, sampler, weights, plan, start, memory, work, templates):
    points = np.empty((len(beats), _SIZES[0]))
    features, latest = (
        np.empty((len(beats), _SIZES[1]), np.float32),
        np.zeros(_SIZES[1], np.float32),
    )
    for i in range(len(beats)):
        read_lead(
            signal, beats[i], rr[i], slopes, sampler, weights, plan, start, memory, work, templates,
            points[i], latest,
        )  # fmt: skip
        features[i] = latest
    return points, features


def trimmed(errors, share=0.08):
    """The errors without the `share` that lies furthest from their median; NaN is furthest."""
    order = np.argsort(np.abs(errors - np.nanmedian(errors)))
    return errors[order[: round((1 - share) * len(errors))]]
