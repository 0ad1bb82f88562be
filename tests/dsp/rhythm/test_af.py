import numpy as np
import pytest

import ecgflow
from ecgflow import End, Gap, Table
from ecgflow.nodes.transforms.af import DetectAf
from tests.dsp.rhythm_tools import FS, beat_table, flagged, run, spans
from training import datasets


def sinus(count, swing=25.0, mean=800.0):
    jitter = np.random.default_rng(1).normal(0, 10, count)
    return mean + swing * np.sin(1.3 * np.arange(count)) + jitter


def chaos(count, mean=650.0):
    return mean * np.exp(np.random.default_rng(2).normal(0, 0.2, count))


def test_an_episode_is_found_on_intervals_alone_and_dated_back():
    beats = beat_table(np.r_[sinus(200), chaos(300), sinus(200)])
    expected = beats["time"][200], beats["time"][500]
    assert spans(run(DetectAf(), beats=beats), "af") == [pytest.approx(expected, abs=15)]


def test_thirty_seconds_are_enough():
    assert len(spans(run(DetectAf(), beats=beat_table(chaos(45))))) == 1


@pytest.mark.parametrize(
    "intervals",
    [
        sinus(600, swing=110, mean=1000),
        sinus(600) * np.tile([0.65, 1.35], 300),
        sinus(600) * np.tile([1, 0.65, 1.35], 200),
        np.linspace(1000, 350, 600),
        np.full(600, 800.0),
    ],
    ids=["breathing", "bigeminy", "trigeminy", "exercise", "paced"],
)
def test_other_rhythms_are_not_fibrillation(intervals):
    assert not len(run(DetectAf(), beats=beat_table(intervals)))


def test_steady_p_waves_speak_against_it():
    beats = beat_table(chaos(300))

    def with_p(lead):
        return Table("s", {**beats.columns, "p_peak": beats["sample"] - lead}, beats.final, FS)

    assert not len(run(DetectAf(), beats=with_p(160.0)))
    assert len(run(DetectAf(p_waves=False), beats=with_p(160.0))) == 2
    assert len(run(DetectAf(), beats=with_p(np.nan))) == 2


def test_intervals_around_ventricular_beats_are_left_out():
    intervals, labels = sinus(600), np.full(601, "N")
    early = np.flatnonzero(np.random.default_rng(3).random(599) < 0.4)
    intervals[early], intervals[early + 1] = chaos(len(early), 550), chaos(len(early), 800)[::-1]
    labels[early + 1] = "V"
    assert len(run(DetectAf(), beats=beat_table(intervals)))
    assert not len(run(DetectAf(), beats=beat_table(intervals, labels)))


def test_false_beats_in_flagged_noise_are_not_fibrillation():
    beats = beat_table(np.r_[sinus(100), chaos(100), sinus(100)])
    noise = flagged(beats, (beats["time"][100], beats["time"][200]))
    assert not len(run(DetectAf(), beats=beats, quality=noise))


def test_only_a_long_flagged_span_splits_an_episode():
    beats = beat_table(chaos(600))
    found = run(DetectAf(), beats=beats, quality=flagged(beats, (100, 105), (200, 260)))
    first, second = spans(found)
    assert (first[1], second[0]) == pytest.approx((200, 260), abs=2)


@pytest.mark.parametrize(("length", "splits"), [(1000, False), (8000, True)])
def test_an_episode_lasts_through_a_short_gap_and_resumes_at_once_after_a_long_one(length, splits):
    first = beat_table(chaos(100))
    second = beat_table(chaos(5), start=(first.final + length) / FS + 0.2)
    gap = Gap("s", first.final, first.final + length, FS, "")
    found = run(DetectAf(), beats=[first, gap, second, End("s", second.final, FS)])
    assert found["sample"][1:].tolist() == [gap.start, gap.stop] * splits + [second.final]


def test_ten_seconds_are_enough_at_the_start_of_a_recording():
    beats = beat_table(chaos(14))
    columns = {**beats.columns, "p_peak": np.full(len(beats), np.nan)}
    assert len(spans(run(DetectAf(), beats=Table("s", columns, beats.final, FS)))) == 1


@pytest.mark.parametrize(("name", "speed"), [("103", 3), ("100", 2.5), ("112", 2.4), ("123", 3)])
def test_a_heart_played_faster_is_not_fibrillation(data, name, speed):
    samples = datasets.load_record("mitdb", name).lead(0)[:108_000]
    assert "af" not in ecgflow.analyze(samples, 360 * speed).events["kind"]
