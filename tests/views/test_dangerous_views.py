"""Dangerous rhythms come first in every view, and nothing is measured in fibrillation."""

import re

import numpy as np
import pytest
import wfdb
from staging import FS, ended, events, in_turn, monitor, piece, recording, report, text_of

from ecgflow import Context, Table, analyze
from ecgflow.cli.demo import LIVE_RECORDING
from ecgflow.nodes.sinks.wfdb import WriteWfdb
from ecgflow.views.buffers import appended
from ecgflow.views.report.digest import Digest
from tests.support import simulated

VF, VT = "ventricular_fibrillation", "ventricular_tachycardia"


def changed(beats, **columns):
    return Table(beats.stream, {**beats.columns, **columns}, beats.final, beats.fs)


def state_of(writer):
    return next(writer.server.scene.updates())["streams"][0]["state"]


def test_the_report_opens_with_the_dangerous_rhythms(tmp_path):
    signal, beats = recording(200)
    found = [("af", 5, 30), (VT, 40, 50), (VF, 60, 70), (VF, 100, 130), ("asystole", 150, 156)]
    found += [(f"own_{n}", 1, 2) for n in range(30)]  # more kinds than a report keeps
    ports = {"signal": signal, "beats": beats, "events": events(found, 200)}
    page = report(tmp_path / "r.html", **{port: ended(block) for port, block in ports.items()})
    (box,) = re.findall('<section class="danger">.*?</section>', page.partition('class="cards"')[0])
    assert [*map(text_of, re.findall("<header>.*?</header>", box))] == [
        "Ventricular fibrillation 2 episodes, 40.0 s (20.0% of the time), the first at 0:01:00",
        "Ventricular tachycardia One episode, 10.0 s (5.0% of the time), at 0:00:40",
        "Asystole One episode, 6.0 s (3.0% of the time), at 0:02:30",
    ]
    for caption in (
        "Ventricular fibrillation 0:01:40 · 30.0 s, the longest of 2",
        "Ventricular tachycardia 0:00:40 · 10.0 s",
        "Asystole 0:02:30 · 6.0 s",
    ):
        assert caption in text_of(box)
    real = ~(
        (beats["time"] >= 60) & (beats["time"] < 70)
        | (beats["time"] >= 100) & (beats["time"] < 130)
    )
    assert f"Beats outside VF {real.sum()} " in text_of(page)


@pytest.mark.parametrize(("start", "stop"), [(100, 150), (297, 640), (302, 598), (0, 50)])
def test_nothing_is_drawn_from_what_was_taken_for_beats_in_fibrillation(start, stop):
    changes = [{"at": start, "heart_rate": 250, "rhythm": "ventricular"}]
    changes.append({"at": stop - 1, "heart_rate": 70, "rhythm": "asystole"})
    signal, beats = recording(700, changes=[*changes, {"at": stop - 0.5, "rhythm": "paced"}])
    found = events([(VF, start, stop), ("own", max(start - 3, 0), start), ("next", stop, 700)], 700)
    digest = Digest.open("bed", ("signal", "beats", "events"), 0)
    for port, message in in_turn(signal=ended(signal), beats=ended(beats), events=ended(found)):
        digest.add(port, message)
    digest.finish()

    assert 60 < digest.examples["slowest"].value < digest.examples["fastest"].value < 80
    assert set(digest.shapes) == set(digest.intervals.by_class) == {"N"}
    assert not {"V", "couplet"} & digest.examples.keys()
    for example in (*digest.examples.values(), *(f.longest for f in digest.findings.values())):
        at, rr = example.strip.beats["at"], example.strip.beats["rr_ms"] / 1000
        assert not ((at >= start) & (at < stop)).any()
        assert not ((at >= stop) & (at - rr < stop)).any()


def test_a_withheld_figure_has_its_reason_and_no_trend_or_mark(tmp_path):
    signal, beats = recording(200)
    pr_ms = (beats["qrs_on"] - beats["p_on"]) * 1000 / FS

    def page(pr_ms):
        table = changed(beats, pr_ms=pr_ms, qt_ms=np.full(len(beats), 380.0))
        return text_of(report(tmp_path / "r.html", signal=ended(signal), beats=ended(table)))

    shown, withheld = page(pr_ms), page(np.where(np.arange(len(beats)) % 10, np.nan, pr_ms))
    assert "ms PR QRS" in shown
    assert re.search(r"PR \d+ · QRS 90", shown)
    assert "Median PR \N{EN DASH}" in withheld
    assert "P wave" in withheld
    assert "ms PR QRS" not in withheld
    assert not re.search(r"PR \d", withheld)


def test_the_pr_trend_leaves_out_atrial_fibrillation():
    _, beats = recording(700)
    beats = changed(beats, pr_ms=np.full(len(beats), 160.0))
    digest = Digest.open("bed", ("beats", "events"), 0)
    for port, message in in_turn(beats=ended(beats), events=ended(events([("af", 250, 650)], 700))):
        digest.add(port, message)
    digest.finish()
    pr, qrs = (digest.trends.series(name).at for name in ("pr_ms", "qrs_ms"))
    assert pr.tolist() == [at for at in qrs if not 250 < at < 650]


def test_couplets_and_paced_beats_are_shown(tmp_path):
    signal, beats = recording(120, changes=[{"at": 60, "rhythm": "paced"}])
    label = np.full(len(beats), "N")
    label[[10, 20, 21, 22, 30, 31]] = "V"
    paced = beats["time"] >= 60
    table = changed(beats, label=label, paced=paced)
    text = text_of(report(tmp_path / "r.html", signal=ended(signal), beats=ended(table)))
    assert f"Paced (P), of all beats {paced.sum()} " in text
    assert "Ventricular couplets 1 " in text
    assert f"Ventricular couplet 0:00:{int(beats['time'][30])} " in text
    assert re.search(rf"Paced \d+ of {paced.sum()} ", text)
    assert "Paced beat 0:01:00" in text


def test_dropped_beats_are_counted_and_have_no_length(tmp_path):
    found = events([("dropped_beat", at, at + 0.1) for at in (5, 9)], 20)
    page = report(tmp_path / "r.html", signal=ended(recording(20)[0]), events=ended(found))
    assert "Dropped beat 2 " in text_of(page)
    assert "0.1 s" not in text_of(page)


def test_a_list_of_streams_has_the_dangerous_first(tmp_path):
    beats = [m for bed in "ab" for m in ended(recording(20, bed)[1])]
    found = ended(events([("af", 1, 9)], 20, "a"))
    found += ended(events([("af", 1, 9), ("asystole", 12, 18)], 20, "b"))
    page = report(tmp_path / "r.html", beats=beats, events=found)
    assert re.search(r"Findings b .* Asystole, Atrial fibrillation a ", text_of(page))
    assert '<b class="grave">Asystole' in page


def test_rows_from_before_an_upgrade_lack_the_new_columns():
    later = {"at": np.array([2.0]), "x": np.array([1.0]), "paced": np.array([True])}
    rows = appended({"at": np.array([1.0])}, later)
    np.testing.assert_equal(rows, {"at": [1, 2], "x": [np.nan, 1], "paced": [False, True]})


def test_on_the_monitor_fibrillation_takes_the_place_of_all_else():
    signal, beats = recording(40, heart_rate=75, variability=0)
    with monitor("signal", "beats", "events.1", "events.2") as writer:
        for port, block in (("signal", signal), ("beats", beats)):
            writer.write(port, piece(block, 0, 5000))
        writer.write("events.1", events([("af", 2, None), ("noise", 16, 18)], 20))
        writer.write("events.2", events([(VF, 15, None)], 12))
        state = state_of(writer)
        assert state["vitals"] == {}
        spans = [(e["kind"], e["start"], e["stop"]) for e in state["episodes"]]
        assert spans == [("af", 2, 15), (VF, 15, None)]

        for port, block in (("signal", signal), ("beats", beats)):
            writer.write(port, piece(block, 5000, 10_000))
        writer.write("events.2", piece(events([(VF, 15, 30)], 40), 5000, 10_000))
        state = state_of(writer)
        assert state["vitals"]["rate"] == 75
        assert [(e["kind"], e["start"]) for e in state["episodes"] if e["stop"] is None] == [
            ("af", 30)
        ]


def test_many_small_events_do_not_push_a_dangerous_one_off_the_monitor():
    with monitor("signal", "events") as writer:
        found = [("asystole", 1, 6), *(("noise", at, at + 1) for at in range(10, 200, 2))]
        writer.write("events", events(found, 200))
        assert state_of(writer)["episodes"][0]["level"] == "danger"


def test_they_are_written_as_standard_rhythm_annotations(tmp_path):
    found = [(VT, 10, 20), (VF, 21, 30), ("asystole", 31, 40), ("pause", 31, 40)]
    found += [("supraventricular_run", 50, 55), ("trigeminy", 60, 70)]
    writer = WriteWfdb(path=str(tmp_path / "r")).open(Context("w", ports=("beats", "events")))
    for port, message in in_turn(beats=ended(recording(80)[1]), events=ended(events(found, 80))):
        writer.write(port, message)
    writer.close()
    marks = wfdb.rdann(str(tmp_path / "r"), "qrs")
    every = zip(marks.sample / FS, marks.symbol, marks.aux_note, strict=True)
    assert [(at, note or symbol) for at, symbol, note in every if symbol in "+[]"] == [
        *((10, "(VT"), (20, "(N"), (21, "(VF"), (21, "["), (30, "(N"), (30, "]")),
        *((31, "(ASYS"), (40, "(N"), (50, "(SVTA"), (55, "(N"), (60, "(T"), (70, "(N")),
    ]


def test_the_live_demo_has_each_dangerous_rhythm():
    settings = {"duration": 110, "changes": LIVE_RECORDING["changes"]}
    found = analyze(simulated(**settings)[0], 360, unit="mV").events
    starts = found.take((found["edge"] == "start") & np.isin(found["kind"], (VT, VF, "asystole")))
    assert starts["kind"].tolist() == [VT, VF, "asystole"]
    np.testing.assert_allclose(starts["time"], [54, 68, 86], atol=3)
