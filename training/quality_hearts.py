"""Heartbeats for the quality model: strips of recordings, and drawn ones."""

from typing import NamedTuple

import numpy as np

import ecgflow
from ecgflow.dsp.quality import frames
from ecgflow.nodes.transforms.detect_beats import DetectBeats
from training import datasets


class Strip(NamedTuple):
    """One lead, and the times of its beats in seconds."""

    samples: np.ndarray
    fs: float
    beats: np.ndarray
    clutter: float
    """The most that may lie between its beats, relative to them, in a second called readable."""
    noisy: np.ndarray | None = None
    """Starts and ends in turn, in seconds, of the spans that its database calls unreadable."""


SHARES = {
    "mitdb": 0.13,
    "svdb": 0.07,
    "qtdb": 0.06,
    "chapman": 0.19,
    "ptbxl": 0.11,
    "cinc2017": 0.13,
    "tele": 0.07,
    "cinc2015": 0.07,
    "vfdb": 0.03,
    "cudb": 0.03,
    "drawn": 0.17,
    "drawn tachycardia": 0.08,
}
RECORDS = {
    "mitdb": datasets.QUALITY_MITDB,
    "svdb": datasets.SVDB_TRAIN,
    "qtdb": tuple(n for n in datasets.QTDB_WITH_BEATS if n not in datasets.QTDB_FROM_MITDB),
    "chapman": datasets.QUALITY_CHAPMAN_TRAIN,
    "ptbxl": datasets.PTBXL_TRAIN,
    "cinc2017": datasets.CINC2017_TRAIN,
    "tele": datasets.TELE_TRAIN,
    "cinc2015": datasets.CINC2015_TRAIN,
    "vfdb": datasets.QUALITY_VFDB_TRAIN,
    "cudb": datasets.QUALITY_CUDB_TRAIN,
}


def band(samples, fs):
    """The size of the QRS band in each frame."""
    return frames.reduce_whole(samples, fs)[:, frames.SIZE]


def _detected(samples, fs):
    node = DetectBeats()
    state, block = node.open("", ["signal"]), np.asarray(samples, np.float64)[:, None]
    out = node.receive(state, "signal", ecgflow.Signal("", 0, block, fs))
    out += node.receive(state, "signal", ecgflow.End("", len(block), fs))
    return np.concatenate([table["time"] for table in out[:-1]])


def _ventricular(database, name, leads, fs):
    """Episodes of ventricular tachycardia and fibrillation. Any moment of them counts as a beat."""
    if database == "cudb":
        edges = datasets.bracketed(database, name)
        episodes = zip(edges[::2], edges[1::2], strict=True)
    else:
        changes, rhythms = datasets.rhythm_changes(database, name)
        spans = zip(changes, [*changes[1:], len(leads[0])], rhythms, strict=True)
        episodes = [(start, stop) for start, stop, rhythm in spans if rhythm in ("VT", "VFL", "VF")]
    return [
        Strip(lead[first : min(first + int(30 * fs), stop)], fs, np.arange(0, 30, 0.2), np.inf)
        for start, stop in episodes
        for first in range(start, min(stop - int(6 * fs), start + int(300 * fs)), int(30 * fs))
        for lead in leads
    ]


def load_strips(database, name):
    """The leads of a record. Where it has no beat labels, `detect_beats` supplies them."""
    record = datasets.load_record(database, name)
    fs, leads = record.fs, list(np.nan_to_num(record.signal.T).astype(np.float32, order="C"))
    if database in ("vfdb", "cudb"):
        return _ventricular(database, name, leads, fs)
    if database in ("chapman", "ptbxl"):  # the clearest lead vouches for the others
        sizes = [band(lead, fs) for lead in leads]
        contrasts = [np.percentile(size, 97) / np.median(size) for size in sizes]
        beats = _detected(leads[np.argmax(contrasts)], fs)
        copies = [4 if contrast < 4 else 1 for contrast in contrasts]  # hard leads are rare
        strips = [Strip(lead, fs, beats, 0.55) for lead in leads]
        return [strip for strip, n in zip(strips, copies, strict=True) for _ in range(n)]
    if database == "cinc2015":
        leads = [lead[: int(80 * fs)] for lead in leads]  # well before the alarm
        return [Strip(lead, fs, _detected(lead, fs), 0.25) for lead in leads if np.ptp(lead)]
    if database == "cinc2017":
        noisy = "class: ~" in datasets.record_path(database, name).with_suffix(".hea").read_text()
        spans = np.array([0, np.inf]) if noisy else None
        return [Strip(leads[0], fs, _detected(leads[0], fs), 0.15 if noisy else 0.4, spans)]
    beats = datasets.load_beats(database, name).samples / fs
    if database == "tele":
        return [Strip(leads[0], fs, beats, 0.5, datasets.bracketed(database, name) / fs)]
    return [Strip(lead, fs, beats, 0.4) for lead in leads]


def load_hearts(records=None):
    """The strips of each database."""
    return {
        database: [strip for name in names for strip in load_strips(database, name)]
        for database, names in (records or RECORDS).items()
    }


def draw_waves(times, waves, fs, length):
    """Bells, each (height, offset in s, SD in s), at each of `times`."""
    t = np.arange(-0.4, 0.9, 1 / fs)
    shape = sum(height * np.exp(-0.5 * ((t - at) / width) ** 2) for height, at, width in waves)
    signal = np.zeros(length + 3 * len(t))
    for at in ((times - 0.4) * fs + len(t)).astype(int):
        if 0 <= at < length + len(t):
            signal[at : at + len(t)] += shape
    return signal[len(t) : len(t) + length]


def atrial_waves(rng, length, fs):
    """The waves of atrial flutter or fibrillation, of height one."""
    wobble = rng.choice((0, 0.8)) * np.sqrt(fs) * rng.normal(size=length)
    phase = np.cumsum(rng.uniform(4, 7.5) + wobble) * 2 * np.pi / fs
    return 0.5 * (np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 7)))


def harmonics(rng, phase):
    """A wave of height about one that repeats with `phase`, in any smooth shape."""
    decay, count = rng.uniform(0.2, 0.7), rng.integers(2, 8)
    return sum(decay**k * np.sin((k + 1) * phase + rng.uniform(0, 7)) for k in range(count))


def drawn_tachycardia(rng):
    """Ventricular tachycardia or flutter, 100 to 280 a minute: waves with no baseline between."""
    fs, rr = float(rng.choice((250, 360, 500))), 60 / rng.uniform(100, 280)
    beats = np.cumsum(rr * np.exp(rng.normal(0, 0.07 * rng.random() ** 2, 90))) - rr
    t = np.arange(int(14 * fs)) / fs
    phase = 2 * np.pi * np.interp(t, beats, np.arange(len(beats)))
    heights = np.exp(rng.normal(0, 0.2 * rng.random(), len(beats)))
    samples = harmonics(rng, phase) * np.interp(t, beats, heights)
    return Strip(samples, fs, beats, np.inf)


def drawn_strip(rng):
    """25 to 250 beats a minute: narrow, wide, paced, pacing spikes alone, or a pulse wave."""
    fs, kind = float(rng.choice((250, 360, 500))), rng.choice(4, p=(0.62, 0.13, 0.08, 0.17))
    slowest, fastest = (25, 250) if kind == 0 else (40, 150)
    rr = 60 / np.exp(rng.uniform(np.log(slowest), np.log(fastest)))
    beats = np.cumsum(rr * np.exp(rng.normal(0, 0.25 * rng.random() ** 3, 70))) - rr * rng.random()
    pace, width = min(rr, 1) ** 0.6, np.exp(rng.uniform(np.log(0.006), np.log(0.04)))
    waves = [
        (rng.uniform(-0.05, 0.25), -0.17 * pace, 0.025),
        (1, 0, width),
        (-rng.random(), rng.choice((-2.5, 2.5, 2.5)) * width, width),
        (rng.uniform(-1, 1), 0.27 * pace + width, rng.uniform(0.035, 0.07) * pace),
    ]
    spike = (rng.uniform(-4, 4), -0.02 - 1.5 * width, rng.uniform(0.4, 1) / fs)
    if kind == 1:
        waves.append(spike)
    elif kind == 2:
        waves = [(1, 0, spike[2])]
    elif kind == 3:
        rise = rng.uniform(0.03, 0.07) * pace
        waves = [(1, 0, rise), (rng.uniform(0.3, 1), 2 * rise, 2 * rise)]
        waves.append((rng.uniform(0, 0.5), rng.uniform(0.25, 0.4) * pace, 0.1 * pace))
    samples = draw_waves(beats, waves, fs, int(14 * fs))
    samples *= 1 + 0.4 * rng.random() ** 2 * np.sin(
        np.arange(len(samples)) / fs * rng.uniform(1, 3)
    )
    if kind == 0 and rng.random() < 0.2:
        samples += rng.uniform(0, 0.35) * atrial_waves(rng, len(samples), fs)
    return Strip(samples, fs, beats, np.inf)


def pick_strip(rng, hearts):
    """A strip of one of `hearts`' databases, or a drawn one."""
    drawn = {"drawn": drawn_strip, "drawn tachycardia": drawn_tachycardia}
    names = [*hearts, *drawn]
    shares = np.cumsum([SHARES[name] for name in names])
    name = names[np.searchsorted(shares, rng.uniform(0, shares[-1]))]
    return drawn[name](rng) if name in drawn else hearts[name][rng.integers(len(hearts[name]))]
