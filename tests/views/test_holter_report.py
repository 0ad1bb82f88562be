"""Several leads, whole events, runs and the hourly table."""

import re

import msgpack
import numpy as np
import pytest
from staging import FS, ended, events, in_turn, open_report, piece, recording, report, text_of

import ecgflow
from ecgflow import Anchor, Signal, Table
from ecgflow.views.legend import TWELVE_LEADS
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.tallies import BEAT_TIMES

GAINS = (1.0, -0.5, 0.25)


def three_leads(signal):
    return Signal("bed", signal.start, signal.samples * GAINS, FS, ("II", "V1", "V5"), "mV")


def digest_of(lead="all", **ports):
    digest = Digest.open("bed", tuple(ports), lead)
    for port, message in in_turn(**ports):
        digest.add(port, message)
    digest.finish()
    return digest


def test_strips_and_median_beats_have_each_lead_while_the_first_is_off():
    signal, beats = recording(60)
    block = three_leads(signal)
    off = Signal("bed", 0, block.samples[:5000] * [np.nan, 1, 1], FS, block.leads, "mV", 0, (0,))
    digest = digest_of(signal=ended(off, piece(block, 5000, 15_000)), beats=ended(beats))
    first, *others = digest.examples["first"].strip.leads()
    assert np.isnan(first.trace.samples).all()
    for lead, gain in zip(others, GAINS[1:], strict=True):
        np.testing.assert_allclose(lead.trace.samples, gain * signal.samples[:1750, 0], atol=1e-6)
    every = (digest.shapes["N"], *digest.other_shapes["N"])
    at_r = [shapes.quartiles()[1][BEAT_TIMES == 0][0] for shapes in every]
    np.testing.assert_allclose(at_r, 1.2 * np.array(GAINS), rtol=0.1)


@pytest.mark.parametrize(
    ("start", "stop", "starts"),
    [
        (100, 103, [98]),
        (100, 112, [98, 105, 112]),
        (285, 302, [283, 290, 297]),
        (50, 620, [48, 616]),
    ],
)
def test_an_episode_is_shown_whole_or_by_its_two_ends(start, stop, starts):
    signal, _ = recording(700)
    found = events([("af", start, stop)], 700)
    longest = digest_of(signal=ended(signal), events=ended(found)).findings["af"].longest
    strips = (longest.strip, *longest.following)
    assert [strip.start for strip in strips] == starts
    assert all(np.isfinite(strip.trace.samples).all() for strip in strips)


def test_the_longest_and_the_fastest_run(tmp_path):
    changes = []
    for start, stop, rate in ((50, 52, 200), (280, 330, 120), (400, 404, 150)):
        changes += [
            {"at": start, "rhythm": "ventricular_tachycardia", "heart_rate": rate},
            {"at": stop},
        ]
    signal, beats = recording(500, changes=changes)
    edges = np.flatnonzero(np.diff(beats["label"] == "V")).reshape(-1, 2) + 1
    found = events([("ventricular_run", *beats["sample"][run] / FS) for run in edges], 500)
    ports = {"signal": ended(signal), "beats": ended(beats), "events": ended(found)}
    text = text_of(report(tmp_path / "r.html", **ports))
    fastest, longest, _ = np.diff(edges).ravel()
    assert f"Longest V {longest} 120 bpm 0:04:40 Fastest V {fastest} 200 bpm 0:00:50" in text
    assert f"{longest} beats at 120 bpm, the longest" in text
    assert f"{fastest} beats at 200 bpm, the fastest" in text


def test_the_hourly_table_follows_the_clock(tmp_path):
    time = np.concatenate((np.arange(0.5, 1800), np.arange(1800.25, 6000, 0.5)))
    label = np.full(len(time), "N")
    label[[100, 200, 201, 3000]], label[[4000, 4010]] = "V", "S"
    columns = {"sample": np.rint(time * FS).astype(np.int64), "time": time, "label": label}
    beats = Table("bed", {**columns, "rr_ms": np.diff(time, prepend=np.nan) * 1000}, 1_500_000, FS)
    found = events([("af", 1200, 2400), ("noise", 5700, 5820), ("asystole", 5900, 5905)], 6000)
    anchor = Anchor("bed", 0, 0.0, FS, FS, "2031-03-04T22:30:00")
    page = report(tmp_path / "r.html", beats=ended(anchor, beats), events=ended(anchor, found))
    rows = re.findall("<tr>(.*?)</tr>", page.partition('class="hours"')[2].partition("</table>")[0])
    head, *hours = ([*map(text_of, re.findall("<t[dh]>(.*?)</t[dh]>", row))] for row in rows)
    shown = [{name: cell for name, cell in zip(head, hour, strict=True) if cell} for hour in hours]
    slow, fast = ({"Min": rate, "Mean": rate, "Max": rate} for rate in ("60", "120"))
    assert shown == [
        {
            "From": "Tue 22:30",
            "Beats": "1,800",
            **slow,
            "V": "3",
            "Couplets": "1",
            "AF, min": "10.0",
        },
        {
            "From": "Tue 23:00",
            "Beats": "7,200",
            **fast,
            "Min": "63",
            "V": "1",
            "S": "2",
            "AF, min": "10.0",
        },
        {"From": "Wed 00:00", "Beats": "960", **fast, "Asystole": "1", "Unreadable, min": "2.0"},
    ]


def test_twelve_leads_find_their_places_whatever_their_order(tmp_path):
    """Each lead is a step as high as its number, in the quarter of the time that its column has."""
    order = np.random.default_rng(0).permutation(12)
    samples = np.zeros((2500, 12))
    for position, lead in enumerate(order):
        samples[625 * (lead // 3) + 100 :][:100, position] = (lead + 1) / 10
    names = tuple(f"ECG {TWELVE_LEADS[lead].upper()}" for lead in order)
    page = report(
        tmp_path / "r.html", "all", signal=ended(Signal("bed", 0, samples, FS, names, "mV"))
    )
    sheet = page.partition('class="resting"')[2].partition("</svg>")[0]
    drawn = re.findall(r'class="trace".*? d="M\d+ \d+l(.*?)"/><text class="lead".*?>(\w+)<', sheet)
    heights = [
        (name, max(map(int, re.findall(r"-?\d+", steps)[1::2])) / 50) for steps, name in drawn
    ]
    places = [*(3 * column + row for row in range(3) for column in range(4)), 1]
    assert heights == [(TWELVE_LEADS[lead], lead + 1) for lead in places]


def test_a_day_of_three_leads_takes_no_more_room_than_two_hours(tmp_path):
    signal, beats = recording(600, ectopic=0.2)
    block, sizes = three_leads(signal), []
    writer = open_report(tmp_path / "r.html", ("signal", "beats"), lead="all")
    for count in range(24 * 6):
        shift = count * len(signal)
        writer.write("signal", block.with_samples(block.samples, shift))
        moved = {**beats.columns, "sample": beats["sample"] + shift}
        writer.write("beats", Table("bed", moved, beats.final + shift, FS))
        if count in (11, 24 * 6 - 1):
            sizes.append(len(msgpack.packb(writer.save())))
    assert sizes[1] < 1.3 * sizes[0]


def test_each_lead_has_its_st_level_and_r_height(tmp_path):
    signal, _ = recording(20)
    table = np.hstack((signal.samples, signal.samples / 2))
    np.savetxt(tmp_path / "two.csv", table, delimiter=",", header="II,V5", comments="")
    nodes = {
        "ecg": {
            "type": "read_file",
            "path": tmp_path / "two.csv",
            "fs": FS,
            "unit": "mV",
            "leads": "all",
        },
        "beats": {"type": "detect_beats", "input": "ecg"},
        "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}, "lead": "all"},
        "sizes": {
            "type": "measure_leads",
            "input": {"signal": "ecg", "beats": "waves"},
        },
        "report": {
            "type": "report",
            "input": {"signal": "ecg", "beats": "sizes"},
            "lead": "all",
            "path": tmp_path / "r.html",
        },
    }
    ecgflow.load({"nodes": nodes}).run()
    found = re.findall(r">ST (\S+) · R (\S+) mV<", (tmp_path / "r.html").read_text("utf-8"))
    np.testing.assert_allclose(np.array(found, float), [[0, 1.2], [0, 0.6]], atol=0.1)
