from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from ecgflow import End, Gap, Table
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from tests.dsp.rhythm_tools import FS, beat_table, flagged, run, spans


def at_rates(*parts):
    """Intervals for (beats a minute, seconds) in turn."""
    return np.concatenate([np.full(round(s * bpm / 60), 60_000 / bpm) for bpm, s in parts])


def alarms(beats, **settings):
    return run(RhythmAlarms(**settings), beats=beats)


@pytest.mark.parametrize(("rate", "kind"), [(140, "tachycardia"), (36, "bradycardia")])
def test_a_lasting_rate_is_one_episode(rate, kind):
    found = alarms(beat_table(at_rates((70, 60), (rate, 60), (70, 60))))
    assert set(found["kind"]) == {kind}
    assert spans(found) == [pytest.approx((62, 122), abs=4)]
    assert str(rate) in found["detail"][1]


def test_a_short_burst_and_a_rate_within_the_settings_raise_nothing():
    assert not len(alarms(beat_table(at_rates((70, 30), (150, 5), (70, 30)))))
    assert not len(alarms(beat_table(at_rates((140, 60))), tachycardia=150))


def test_hysteresis_keeps_a_rate_near_the_limit_from_chattering():
    beats = beat_table(at_rates(*[(104, 20), (98, 20)] * 5))
    assert len(spans(alarms(beats))) == 1
    assert len(spans(alarms(beats, hysteresis=0))) == 5


def test_a_pause_is_raised_while_it_lasts():
    beats, node = beat_table([800.0] * 20 + [9000.0] + [800.0] * 20), RhythmAlarms()
    stream_state, heard = node.open("s", ["beats"]), []
    for final in range(100, beats.final, 100):
        rows = slice(*np.searchsorted(beats["sample"], (final - 100, final)))
        for table in node.receive(stream_state, "beats", beats.take(rows, final)):
            heard += [(final / FS, *row) for row in zip(table["kind"], table["time"], strict=True)]
    assert heard == [(19.6, "pause", 16.5), (25.6, "pause", 25.5)]


def test_a_pause_ends_a_ventricular_run():
    intervals = [800.0] * 9 + [400.0] * 5 + [9000.0] + [800.0] * 4
    found = alarms(beat_table(intervals, "N" * 10 + "V" * 6 + "N" * 4))
    assert (spans(found, "ventricular_run"), spans(found, "pause")) == ([(8.1, 9.7)], [(9.7, 18.7)])


def test_a_recording_that_ends_in_silence_has_a_pause():
    assert spans(alarms(beat_table([800.0] * 20, tail=10)), "pause") == [(16.5, 26.5)]


def test_a_gap_or_a_flagged_span_is_never_a_pause():
    beats = beat_table([800.0] * 20 + [9000.0] + [800.0] * 20)
    assert not len(run(RhythmAlarms(), beats=beats, quality=flagged(beats, (17.5, 24))))
    first, second = beat_table([800.0] * 20), beat_table([800.0] * 20, start=30)
    messages = [first, Gap("s", first.final, 29_000, FS, ""), second, End("s", second.final, FS)]
    assert not len(run(RhythmAlarms(), beats=messages))


def test_an_artefact_does_not_silence_a_long_pause():
    beats = beat_table([800.0] * 20, tail=40)
    found = run(RhythmAlarms(), beats=beats, quality=flagged(beats, (25, 27)))
    assert spans(found, "pause") == [(16.5, 25), (27, 56.5)]


def test_nor_does_a_lost_packet():
    beats = beat_table([800.0] * 20, tail=8.5)
    rest = beats.take(slice(0), 50_000)
    found = run(
        RhythmAlarms(), beats=[beats, Gap("s", 25_000, 25_500, FS, ""), rest, End("s", 50_000, FS)]
    )
    assert spans(found, "pause") == [(16.5, 50)]


def test_a_flagged_span_ends_an_alarm_and_a_short_one_does_not_reset_it():
    beats = beat_table(at_rates((150, 60)))
    found = run(RhythmAlarms(), beats=beats, quality=flagged(beats, (30, 32)))
    assert spans(found) == [pytest.approx(span, abs=0.5) for span in ((0.5, 30), (32, 61))]


def test_lost_packets_every_few_seconds_do_not_hide_a_fast_rate():
    messages = []
    for k in range(10):
        part = beat_table([400.0] * 10, start=5 * k + 0.3)
        messages += [part, Gap("s", part.final, 5000 * (k + 1), FS, "")]
    found = run(RhythmAlarms(), beats=[*messages, End("s", 50_000, FS)])
    assert sum(end - start for start, end in spans(found, "tachycardia")) > 30


@pytest.mark.parametrize(
    ("pattern", "kind", "span", "detail"),
    [
        ("VVVVV", "ventricular_run", (10.5, 15.5), "5 beats"),
        ("VNVNVNV", "bigeminy", (10.5, 18.5), "4 cycles"),
        ("VNNVNNVNNV", "trigeminy", (10.5, 22.5), "4 cycles"),
        ("SSSS", "supraventricular_run", (10.5, 14.5), "4 beats"),
        ("VVVQVV", "ventricular_run", (10.5, 16.5), "5 beats"),
        ("SSNSSVSNNNVQV", None, None, None),
        ("VVNNVNVNNVNNNVNNV", None, None, None),
    ],
)
def test_patterns_of_ventricular_beats(pattern, kind, span, detail):
    labels = "N" * 10 + pattern + "N" * 10
    found = alarms(beat_table([1000.0] * (len(labels) - 1), labels))
    assert (set(found["kind"]), spans(found)) == (({kind}, [span]) if kind else (set(), []))
    assert found["detail"][1:].tolist() == ([detail] if kind else [])


def test_long_qtc_follows_the_median_of_normal_beats():
    qtc = np.r_[[420.0] * 60, [530.0] * 60, [490.0] * 60, [420.0] * 61]
    qtc[5:55:5] = 700
    beats = beat_table([1000.0] * 240, "N" * 241, qtc_ms=qtc)
    assert spans(alarms(beats), "long_qtc") == [pytest.approx((66, 187), abs=2)]
    assert not len(alarms(beats, long_qtc="550ms"))
    wide = Table("s", {**beats.columns, "label": np.full(241, "Q")}, beats.final, FS)
    assert not len(alarms(wide))


def test_limits_in_the_wrong_order_are_refused():
    with pytest.raises(ValidationError, match="lower rate"):
        RhythmAlarms(bradycardia=120)


def test_the_first_beat_after_a_long_flagged_span_and_a_pause_starts_no_other():
    beats = beat_table([800.0] * 20 + [60_000.0] + [800.0] * 20)
    beats = replace(beats, columns={**beats.columns, "rr_ms": beats["rr_ms"] % 60_000})
    found = run(RhythmAlarms(), beats=beats, quality=flagged(beats, (17, 50)))
    assert spans(found, "pause") == [(50, 76.5)]
