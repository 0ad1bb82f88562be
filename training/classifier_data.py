"""Training strips for the beat classifier: real ones, and ones composed of real beats."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from ecgflow.dsp.beats.classifier import shapes, templates
from training import datasets

FS = 250
N, S, V, Q, UNUSED = range(5)
CLASSES = {
    **dict.fromkeys("NLR/", N),
    **dict.fromkeys("AaJS", S),
    **dict.fromkeys("VE", V),
}
"""Fusion, escape and unclassified beats stay in the strips but are not learned from."""
BEFORE, ONSET, AFTER = 75, 22, 125
"""Samples of a cut-out beat: from before its P wave, from its QRS onset, to after its T wave."""


class Patient(NamedTuple):
    database: str
    name: str
    signal: np.ndarray
    """Two leads at `FS`, each scaled to its QRS."""
    beats: np.ndarray
    classes: np.ndarray


def record_list():
    """Every record with beat labels, but for DS2, record 201 (DS2's 202) and QTDB's copies."""
    qtdb = [name for name in datasets.QTDB_WITH_BEATS if name not in datasets.QTDB_FROM_MITDB]
    return [("mitdb", name) for name in datasets.MITDB_TRAIN] + [("qtdb", name) for name in qtdb]


def records_of(patients):
    """The names of these patients' records and of the recorded noise, by database."""
    pairs = [(patient.database, patient.name) for patient in patients]
    return datasets.by_database(pairs) | {"nstdb": datasets.NOISES}


def _at_common_rate(record):
    signal = record.signal - np.median(record.signal, axis=0)
    return resample_poly(np.nan_to_num(signal), FS, round(record.fs)).astype(np.float32)


def load_patient(database, name):
    record, reference = datasets.load_record(database, name), datasets.load_beats(database, name)
    signal = _at_common_rate(record)
    beats = np.round(reference.samples * FS / record.fs).astype(np.int64)
    inside = (beats > FS) & (beats < len(signal) - FS)
    classes = np.array([CLASSES.get(symbol, UNUSED) for symbol in reference.symbols])
    size = np.median(np.ptp(signal[beats[inside, None] + np.arange(-20, 20)], axis=1), axis=0)
    return Patient(database, name, signal / size, beats[inside], classes[inside])


def resting_patients():
    """LUDB's patients that have no ectopic beats, each as six pairs of leads."""
    patients = []
    for name in datasets.record_names("ludb"):
        header = datasets.record_path("ludb", name).with_suffix(".hea").read_text()
        beats = datasets.load_beats("ludb", name, "ii").samples // 2
        beats = beats[(beats > FS // 2) & (beats < 9 * FS)]
        if "extrasystole" not in header and len(beats) > 3:
            signal = _at_common_rate(datasets.load_record("ludb", name))
            for pair in ((1, 6), (0, 7), (10, 2), (1, 8), (11, 5), (6, 9)):
                patients.append(
                    Patient("ludb", name, signal[:, pair], beats, np.full(len(beats), N))
                )
    return patients


@cache
def noises():
    """Recorded noise of unit size. The second half of channel 0 of ``em`` is kept for tests."""
    bw, em, ma = (_at_common_rate(datasets.load_record("nstdb", n)) for n in ("bw", "em", "ma"))
    return [
        x / x.std()
        for x in (bw[:, 0], bw[:, 1], em[: len(em) // 2, 0], em[:, 1], ma[:, 0], ma[:, 1])
    ]


def noise(rng, length):
    """A stretch of one kind of recorded noise, at another speed and either way round."""
    source = noises()[rng.integers(len(noises()))]
    at = np.arange(length) * min(np.exp(rng.normal(0, 0.2)), (len(source) - 2) / length)
    at += rng.uniform(0, len(source) - 2 - at[-1])
    whole = at.astype(np.int64)
    stretch = source[whole] + (at - whole) * (source[whole + 1] - source[whole])
    return stretch[:: rng.choice((-1, 1))] * rng.choice((-1, 1))


def _direction(rng):
    """Weights of a lead between the two recorded ones, most often near the first."""
    angle = rng.normal(0, 0.3) if rng.random() < 0.55 else rng.uniform(0, np.pi)
    return np.array([np.cos(angle), np.sin(angle)], np.float32)


def real_strip(rng, patient, count=300):
    """Consecutive beats of a patient, more often from where there are ectopic ones."""
    odd = np.flatnonzero((patient.classes == V) | (patient.classes == S))
    around = (
        rng.choice(odd) if len(odd) and rng.random() < 0.6 else rng.integers(len(patient.beats))
    )
    first = max(min(around - rng.integers(count), len(patient.beats) - count), 0)
    beats, classes = patient.beats[first : first + count], patient.classes[first : first + count]
    leads = patient.signal[beats[0] - FS : beats[-1] + FS]
    signal = leads @ _direction(rng)
    if rng.random() < 0.15:  # a change of posture or gain
        change = rng.integers(len(signal))
        signal[change:] += leads[change:] @ rng.normal(0, 0.5, 2).astype(np.float32)
    return signal, beats - beats[0] + FS, classes


def _cut_beats(rng, patient, kind, stretch):
    """Up to 24 beats of one class and shape, from one lead, tapered to zero at both ends."""
    rows = np.flatnonzero(patient.classes[:-1] == kind)
    room = np.diff(patient.beats)[rows]
    rows = rows[room >= min(np.median(room), 0.7 * FS)]
    first = rng.integers(max(len(rows) - 24, 1))
    offsets = np.arange(-BEFORE, AFTER) / stretch
    whole = np.floor(offsets).astype(int)
    span = patient.beats[rows[first : first + 24], None] + whole
    direction = _direction(rng)
    part = offsets - whole
    cut = (patient.signal[span] @ direction) * (1 - part) + (
        patient.signal[span + 1] @ direction
    ) * part
    start = BEFORE - ONSET - (8 if kind == V else 0)
    level, end = cut[:, start - 2 : start + 2].mean(1), cut[:, -10:].mean(1)
    cut -= level[:, None] + np.outer(
        end - level, np.maximum(np.arange(-start, len(offsets) - start), 0) / (len(offsets) - start)
    )
    limit = np.median(np.diff(patient.beats)[rows]) * stretch - (BEFORE if kind == N else 30)
    cut *= np.clip((min(max(limit, 70), AFTER) - np.arange(-BEFORE, AFTER)) / 15, 0, 1)
    cut *= np.clip((np.arange(len(offsets)) - (start - 8 if kind == V else 0)) / 10, 0, 1)
    return cut / (np.median(np.ptp(cut[:, BEFORE - 25 : BEFORE + 25], axis=1)) + 0.05)


def made_up_rhythm(rng, count, fibrillating):
    """Intervals in seconds, classes, and which focus each ventricular beat comes from."""
    base = np.exp(rng.uniform(np.log(0.45), np.log(1.35)))
    sway, jitter = rng.uniform(0, 0.1) * rng.random(), rng.uniform(0.005, 0.03)
    v_rate = rng.choice((0, 0.02, 0.08, 0.25, 0.9), p=(0.15, 0.25, 0.3, 0.2, 0.1))
    s_rate = 0 if fibrillating else rng.choice((0, 0.03, 0.15, 0.6), p=(0.4, 0.3, 0.2, 0.1))
    v_again, s_again = rng.choice((0, 0.15, 0.6), 2, p=(0.5, 0.35, 0.15))
    coupling = np.maximum(rng.uniform(0.5, 0.95, 3) * min(base, 1.0), 0.3)
    s_coupling, spread, pace = (
        rng.uniform(0.55, 0.85),
        rng.uniform(0.12, 0.28),
        rng.uniform(0.8, 1.8),
    )
    intervals, classes, foci = np.empty(count), np.zeros(count, int), np.zeros(count, int)
    last, sustained = N, 0
    for i, (draw, z) in enumerate(zip(rng.random(count), rng.normal(size=count), strict=True)):
        sinus = base * np.exp(spread * z if fibrillating else sway * np.sin(pace * i) + jitter * z)
        if sustained or draw < (v_again if last == V else v_rate):
            if last == V and not sustained and v_again > 0.5 and rng.random() < 0.05:
                sustained = rng.integers(8, 40)
            sustained = max(sustained - 1, 0)
            foci[i] = foci[i - 1] if sustained else min(int(rng.exponential(0.7)), 2)
            classes[i], intervals[i] = (
                V,
                coupling[foci[i]] * (1 + 0.04 * z) * (0.85 if last == V else 1),
            )
        elif last != V and 1 - draw < (s_again if last == S else s_rate):
            classes[i], intervals[i] = S, base * s_coupling * (1 + 0.06 * z)
        elif last == V and not fibrillating:
            interpolated = base - intervals[i - 1] > 0.45 and draw > 0.6
            intervals[i] = (
                1.08 * sinus - intervals[i - 1] if interpolated else 2 * sinus - intervals[i - 1]
            )
        else:
            intervals[i] = sinus * (rng.uniform(1.0, 1.25) if last != N else 1)
        last = classes[i]
    return np.maximum(intervals, 0.27), classes, foci


def donors_among(patients):
    """The patients with ventricular beats, those with more of them several times over."""
    counts = [(patient.classes[:-1] == V).sum() for patient in patients]
    return [p for p, n in zip(patients, counts, strict=True) for _ in range(min((n + 2) // 3, 5))]


def _second_conduction(rng, normal, other, count):
    """Normal beats of another shape, as in a block that comes and goes, and where they occur."""
    if rng.random() > 0.25:
        return normal, np.zeros(count, bool)
    second = _cut_beats(rng, other, N, rng.uniform(0.85, 1.1)) * np.exp(rng.normal(0, 0.3))
    second[:, : BEFORE - ONSET] = normal[np.arange(len(second)) % len(normal), : BEFORE - ONSET]
    return second, np.cumsum(rng.random(count) < rng.choice((0.02, 0.1))) % 3 == 1


def composed_strip(rng, hosts, donors, count=200):
    """One patient's normal beats and others' ventricular ones, in a made-up rhythm."""
    fibrillating = rng.random() < 0.3
    intervals, classes, foci = made_up_rhythm(rng, count, fibrillating)
    beats = FS + np.round(np.cumsum(intervals) * FS).astype(np.int64)
    host, other = (hosts[k] for k in rng.integers(len(hosts), size=2))
    normal = _cut_beats(rng, host, N, rng.uniform(0.85, 1.2))
    second, other_way = _second_conduction(rng, normal, other, count)
    ventricular = [
        _cut_beats(rng, donors[rng.integers(len(donors))], V, rng.uniform(0.8, 1.15))
        * rng.choice((-1, 1))
        * np.exp(rng.normal(0.15, 0.45))
        for _ in range(3)
    ]
    atrial = np.clip((BEFORE - ONSET + 4 - np.arange(BEFORE + AFTER)) / 8, 0, 1)
    p_gain = {N: 0.0 if fibrillating else 1.0, S: rng.uniform(-1, 1)}
    conducted = {kind: normal * (1 + (gain - 1) * atrial) for kind, gain in p_gain.items()}
    signal = np.zeros(beats[-1] + FS, np.float32)
    for i, (at, kind) in enumerate(zip(beats, classes, strict=True)):
        pool = ventricular[foci[i]] if kind == V else conducted[kind]
        if kind == N and other_way[i]:
            pool = second * (1 + (p_gain[N] - 1) * atrial)
        signal[at - BEFORE : at + AFTER] += pool[i % len(pool)] * rng.normal(1, 0.05)
    if fibrillating:
        phase = np.cumsum(rng.uniform(4.5, 8) + rng.normal(0, 12, len(signal))) * 2 * np.pi / FS
        signal += rng.uniform(0.005, 0.06) * np.sin(phase.astype(np.float32))
    return signal + 0.015 * noise(rng, len(signal)), beats, classes


def spoil(rng, signal, beats, classes):
    """Add noise, another front end, and a detector's errors: missed, false and shifted marks."""
    size = np.median(np.ptp(signal[beats[::8, None] + np.arange(-20, 20)], axis=1))
    if rng.random() < 0.5:
        signal = signal + size * 0.1 * rng.random() ** 2 * noise(rng, len(signal))
    false = []
    for _ in range(rng.poisson(1.0)):
        length = min(rng.integers(FS, 12 * FS), len(signal) - 2 * FS - 1)
        first = rng.integers(FS, len(signal) - FS - length)
        burst = size * rng.uniform(0.1, 0.6) * noise(rng, length) * np.hanning(length) ** 0.5
        signal[first : first + length] += burst
        steep = np.abs(burst[6:] - burst[:-6])
        for _ in range(length // (2 * FS) + 1):
            at = steep.argmax()
            if steep[at] > 0.25 * size and np.abs(beats - (first + at)).min() > 0.2 * FS:
                false.append(first + at + 3)
            steep[max(at - FS // 2, 0) : at + FS // 2] = 0
    if rng.random() < 0.15:  # the electrodes go on late, or come off for a while
        first = FS if rng.random() < 0.6 else rng.integers(FS, len(signal) // 2)
        stop = min(first + rng.integers(2 * FS, 20 * FS), len(signal) // 2 + FS)
        signal[first:stop] = size * 10 ** rng.uniform(-2, 1) * noise(rng, stop - first)
        false += list(
            np.arange(first, stop, FS // 2)[
                rng.random(-((first - stop) // (FS // 2))) < 0.6 * rng.random()
            ]
        )
        present = (beats < first) | (beats >= stop)
        beats, classes = beats[present], classes[present]
    if rng.random() < 0.06:  # another gain, or swapped electrodes
        signal[rng.integers(len(signal)) :] *= rng.choice((-1, 1, 1)) * 10 ** rng.uniform(-1, 1)
    if rng.random() < 0.3:
        band = rng.uniform(0.3, 2.0), rng.uniform(25, 60)
        signal = sosfilt(butter(1, band, "bandpass", fs=FS, output="sos"), signal)
    kept = rng.random(len(beats)) > 0.002
    shifts = rng.integers(-5, 6, 5)[classes] + rng.integers(-1, 2, len(beats))
    marks, order = np.unique(
        np.r_[(beats + shifts)[kept], false].astype(np.int64), return_index=True
    )
    return signal, marks, np.r_[classes[kept], np.full(len(false), Q)][order]


def features(signal, beats, fs=FS):
    """What the node computes for these beats."""
    steps = np.diff(beats) / fs
    after = np.r_[np.where(steps <= templates.HORIZON, steps, 0), 0]
    cut = shapes.cut(np.asarray(signal, np.float64), beats, float(fs))
    return templates.describe(*templates.start(), cut, np.r_[np.nan, steps], after)


def examples(patients, resting, seed, real=900, composed=900):
    """Features and classes from strips of these patients. Most normal beats are left out."""
    rng = np.random.default_rng(seed)
    ectopic = np.array([np.isin(p.classes, (S, V)).sum() for p in patients])
    chances = (ectopic + 15.0) ** 0.4
    donors = donors_among(patients)
    rows, labels = [], []
    for strip in range(real + composed):
        if strip < real:
            made = real_strip(rng, patients[rng.choice(len(patients), p=chances / chances.sum())])
        else:
            made = composed_strip(rng, resting if strip % 3 == 0 else patients, donors)
        signal, beats, classes = spoil(rng, *made)
        found = features(signal, beats, FS * np.exp(rng.normal(0, 0.09)))
        # Most normal beats are plainly so. One in four of those is kept.
        plain = (classes == N) & (np.abs(found[:, 18]) < 0.08) & (found[:, 40] < np.log(0.03))
        used = (classes != UNUSED) & (~plain | (rng.random(len(plain)) < 0.25))
        rows.append(found[used])
        labels.append(classes[used])
    return np.concatenate(rows), np.concatenate(labels)
