"""Rhythms and mishaps that must not change a beat's class, on the detector's own beats."""

import numpy as np
import pytest

import ecgflow
from training import datasets

P = [(-0.16, 0.022, 0.12)]
INVERTED_P = [(-0.13, 0.02, -0.09)]
NARROW = [(-0.022, 0.008, -0.12), (0, 0.011, 1.1), (0.028, 0.01, -0.3), (0.26, 0.05, 0.3)]
DEEP = [(-0.025, 0.009, 0.25), (0, 0.013, -1.0), (0.24, 0.05, 0.22)]
BUNDLE_BRANCH = [(-0.025, 0.018, 0.8), (0.022, 0.02, 0.9), (0.28, 0.055, -0.3)]
WIDE = [(0, 0.032, -1.4), (0.07, 0.025, 0.3), (0.22, 0.05, 0.5)]
PACED = [(-0.075, 0.002, 1.5), (0, 0.035, -1.2), (0.3, 0.06, 0.45)]


def draw(fs, *parts, noise=0.012):
    """Gaussian waves (offset, SD, height). Each part is some times and the waves at each."""
    t = np.arange(int((max(times[-1] for times, _ in parts) + 0.6) * fs)) / fs
    x = np.random.default_rng(0).normal(0, noise, len(t))
    for times, waves in parts:
        haste = np.minimum(np.gradient(times) / 0.8, 1) ** 0.5
        for time, scale in zip(times, haste, strict=True):
            near = slice(max(int((time - 0.4) * fs), 0), int((time + 0.6) * fs))
            for offset, sd, height in waves:
                k = scale if abs(offset) > 0.1 else 1
                x[near] += height * np.exp(-0.5 * ((t[near] - time - k * offset) / (k * sd)) ** 2)
    return x


def sinus(interval, count, depth=0.02, breath=4.0, start=0.6):
    times = [start]
    for step in np.broadcast_to(interval, count - 1):
        times.append(times[-1] + step * (1 + depth * np.sin(2 * np.pi * times[-1] / breath)))
    return np.array(times)


def sway(count, fs, hz, size):
    turn = 2 * np.pi * hz * np.arange(count) / fs
    return size * (np.sin(turn) + 0.5 * np.sin(2 * turn + 1) + 0.25 * np.sin(3 * turn))


def classify(x, fs):
    beats = ecgflow.analyze(x, fs).beats
    return beats["time"], beats["label"]


def real(database, name, seconds, start=0):
    record = datasets.load_record(database, name)
    x = record.lead(0)[int(start * record.fs) : int((start + seconds) * record.fs)]
    return x - np.median(x), record.fs


@pytest.mark.parametrize(
    "delays",
    [[0, 0.07, 0.11, np.nan], [0, 0.1, np.nan], [0] * 5 + [np.nan], [0, 0, np.nan], [0, np.nan]],
    ids=["wenckebach 4:3", "wenckebach 3:2", "mobitz 6:5", "mobitz 3:2", "2:1"],
)
@pytest.mark.parametrize(("interval", "fs", "qrs"), [(0.7, 250, NARROW), (0.95, 128, DEEP)])
@pytest.mark.parametrize("throughout", [True, False])
def test_second_degree_block_gives_no_s(delays, interval, fs, qrs, throughout):
    p = sinus(interval, 240)
    delay = np.resize(delays, len(p))
    if not throughout:
        delay[:48] = delay[120:168] = 0
    conducted = (p + delay)[np.isfinite(delay)]
    _, labels = classify(draw(fs, (p, P), (conducted, qrs)), fs)
    # A non-conducted P wave that the detector takes for a beat must be Q.
    assert labels[labels != "Q"].tolist() == ["N"] * len(conducted)


@pytest.mark.parametrize(
    ("interval", "depth", "breath"),
    [(0.8, 0.12, 4), (1.0, 0.2, 6), (1.1, 0.15, 4.5), (0.7, 0.15, 9)],
)
def test_sinus_arrhythmia_gives_no_s(interval, depth, breath):
    times = sinus(interval, 200, depth, breath)
    assert set(classify(draw(250, (times, P + NARROW)), 250)[1]) == {"N"}


@pytest.mark.parametrize("name", ["sel16265", "sel16539", "sel16773", "sel16795", "sel17152"])
def test_healthy_hearts_have_hardly_any_ectopic_beats(data, name):
    assert np.mean(classify(*real("qtdb", name, 900))[1] != "N") < 0.005


@pytest.mark.parametrize(
    "pattern", ["NS", "NNS", "N" * 20 + "S" * 12, "NSSSS", "NNSSSSSSSS"], ids=len
)
@pytest.mark.parametrize(("slow", "fast", "qrs"), [(1.0, 0.56, NARROW), (1.5, 0.75, DEEP)])
def test_atrial_beats_are_s_however_many_they_are(pattern, slow, fast, qrs):
    truth = np.resize(list(pattern), 200)
    times = sinus(np.where(truth[1:] == "S", fast, slow), len(truth))
    x = draw(250, (times, qrs), (times[truth == "N"], P), (times[truth == "S"], INVERTED_P))
    labels = classify(x, 250)[1]
    for label in "NS":
        assert np.mean(labels[truth == label] == label) > 0.9


@pytest.mark.parametrize(("mean", "waves"), [(0.5, 0.0), (0.7, 0.04), (1.0, 0.02)])
def test_fibrillation_gives_hardly_any_s(mean, waves):
    rng = np.random.default_rng(1)
    x = draw(250, (sinus(mean * (0.6 + rng.gamma(4, 0.1, 399)), 400, 0), NARROW))
    x += waves * np.sin(np.cumsum(rng.normal(6.5, 10, len(x))) * 2 * np.pi / 250)
    assert np.mean(classify(x, 250)[1] != "N") < 0.02


@pytest.mark.parametrize(
    ("fs", "hz", "size"), [(130, 2.8, 0.6), (250, 1.2, 0.7), (500, 3.4, 0.4), (250, 2.0, 0.0)]
)
def test_a_ramp_to_195_a_minute_under_a_sway_stays_normal(fs, hz, size):
    times = sinus(60 / np.minimum(np.linspace(75, 230, 599), 195), 600, 0.004)
    x = draw(fs, (times, P + NARROW))
    labels = classify(x + sway(len(x), fs, hz, size), fs)[1]
    # A sway at nearly the heart's own rate moves with the beats, and is harder to tell from them.
    assert np.sum(labels == "V") <= (2 if abs(hz - 195 / 60) < 0.2 else 0)
    assert np.mean(labels == "N") > 0.98


@pytest.mark.parametrize(
    "record", [("mitdb", "101"), ("mitdb", "112"), ("mitdb", "122"), ("qtdb", "sel16420")], ids=str
)
@pytest.mark.parametrize(("hz", "size"), [(1.0, 0.6), (1.9, 0.2), (2.7, 0.5), (3.5, 0.35)])
def test_real_beats_under_a_sway_are_not_v(data, record, hz, size):
    x, fs = real(*record, 200, start=420)
    gathering = np.clip((np.arange(len(x)) / fs - 40) / 10, 0, 1)
    x += gathering * sway(len(x), fs, hz, size * np.ptp(x[: int(2 * fs)]))
    assert "V" not in classify(x, fs)[1]


@pytest.mark.parametrize(("rate", "qrs"), [(120, NARROW), (160, DEEP), (210, NARROW)])
def test_ventricular_tachycardia_stays_v_for_twenty_minutes(rate, qrs):
    before = sinus(0.85, 40)
    run = sinus(60 / rate, 20 * rate, 0.005, start=before[-1] + 0.5)
    after = sinus(0.8, 30, start=run[-1] + 1.2)
    time, labels = classify(draw(125, (before, P + qrs), (run, WIDE), (after, P + qrs)), 125)
    during = (time > run[0] - 0.1) & (time < run[-1] + 0.1)
    assert np.mean(labels[during] == "V") > 0.99
    assert set(labels[~during]) == {"N"}


@pytest.mark.parametrize("waves", [PACED, P + PACED, P + BUNDLE_BRANCH], ids=["VVI", "DDD", "BBB"])
@pytest.mark.parametrize("onset", [0, 60])
def test_pacing_and_bundle_branch_block_are_not_v(waves, onset):
    times = sinus(0.85, 200, 0.0 if waves is PACED else 0.02)
    parts = [(times[onset:], waves)] + [(times[:onset], P + NARROW)] * (onset > 0)
    assert np.sum(classify(draw(500, *parts), 500)[1] == "V") <= (2 if onset else 0)


@pytest.mark.parametrize("name", ["106", "119", "208"])
@pytest.mark.parametrize("mishap", ["ma", "em", "fibrillation"])
def test_labels_recover_soon_after_noise_or_fibrillation(data, name, mishap):
    x, fs = real("mitdb", name, 400, start=120)
    time, expected = classify(x, fs)
    if mishap == "fibrillation":
        phase = np.cumsum(np.random.default_rng(0).normal(5, 20, int(240 * fs))) * 2 * np.pi / fs
        x[int(60 * fs) : int(300 * fs)] = 0.6 * np.sin(phase) * (1 + 0.5 * np.sin(phase / 9))
    else:
        x[int(60 * fs) : int(300 * fs)] = 2 * real("nstdb", mishap, 240)[0]
    found_time, found = classify(x, fs)
    nearest = np.abs(found_time - time[time > 310, None]).argmin(axis=1)
    assert np.mean(found[nearest] == expected[time > 310]) > 0.96


@pytest.mark.parametrize(
    ("first", "second", "gain"),
    [
        ("101", "122", 0.2),
        ("122", "115", 3),
        ("115", "112", -1),
        ("112", "109", 0.5),
        ("109", "101", 1),
    ],
)
def test_a_moved_electrode_gives_no_long_run_of_v(data, first, second, gain):
    (a, fs), (b, _) = real("mitdb", first, 200, start=420), real("mitdb", second, 100, start=420)
    time, labels = classify(np.r_[a, gain * b], fs)
    assert np.sum(labels[time > 200] == "V") <= 5


@pytest.mark.parametrize("name", ["106", "109", "119", "107", "220"])
def test_ten_second_strips_get_the_labels_of_the_whole(data, name):
    x, fs = real("mitdb", name, 200, start=840)
    time, expected = classify(x, fs)
    same = []
    for start in range(20, 200, 10):
        found_time, found = classify(x[int(start * fs) : int((start + 10) * fs)], fs)
        nearest = np.abs(time - start - found_time[:, None]).argmin(axis=1)
        same += list((found == expected[nearest])[found != "Q"])
    assert np.mean(same) > 0.95


@pytest.mark.parametrize("record", [("mitdb", "119"), ("mitdb", "209"), ("svdb", "821")], ids=str)
def test_lost_packets_change_few_labels(data, record):
    x, fs = real(*record, 900)
    time, expected = classify(x, fs)
    lost = np.random.default_rng(0).random(9000) < 0.01
    x[lost[(np.arange(len(x)) * 10 / fs).astype(int)]] = np.nan
    found_time, found = classify(x, fs)
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, found_time)
    assert np.mean(found == "Q") < 0.025  # a QRS that a gap cuts
    assert np.mean((found != expected[nearest])[found != "Q"]) < 0.015
