"""What the report says, and that it says the same however its input arrives."""

import json
import re
from itertools import pairwise

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner
from staging import FS, ended, events, in_turn, open_report, piece, recording, report, rows, text_of

import ecgflow
from ecgflow import Anchor, End, Gap, Signal, Table
from ecgflow.cli.demo import command as demo
from ecgflow.views.report.digest import Digest
from ecgflow.views.report.tallies import BEAT_TIMES, RR_STEP_MS

LENGTH = 700
GAP = (round(295 * FS), round(312 * FS))
EPISODES = [
    ("tachycardia", 20, 25),
    ("tachycardia", 100, 160),
    ("noise", 590, 610),
    ("af", 650, None),
]


@pytest.fixture(scope="module")
def ports():
    """Whole tables and signal, with a gap across the edge of a page."""
    changes = [{"at": 100, "heart_rate": 130}, {"at": 160, "heart_rate": 60}]
    signal, beats = recording(LENGTH, heart_rate=60, ectopic=0.03, changes=changes)
    return {
        "signal": signal,
        "beats": beats,
        "events": events(EPISODES, LENGTH),
        "wald": rows([50, 120, 130], LENGTH, decision=["h0", "h1", "h1"]),
        "hrv": rows(
            [300, 600, 699],
            LENGTH,
            scope=["window", "window", "recording"],
            sdnn_ms=[40.0, 50.0, 47.0],
            rmssd_ms=[20.0, np.nan, 23.0],
        ),
    }


def messages(block, random=None):
    """A port's messages around the gap: in whole runs, or cut at random."""

    def cuts(start, stop):
        inner = [] if random is None else random.integers(start + 1, stop, 25)
        edges = np.unique([start, *inner, *np.add(inner, 1), stop]).astype(int).tolist()
        return pairwise(edges)

    return ended(
        *(piece(block, *cut) for cut in cuts(0, GAP[0])),
        *(Gap("bed", *cut, FS, "lost packets") for cut in cuts(*GAP)),
        *(piece(block, *cut) for cut in cuts(GAP[1], round(LENGTH * FS))),
    )


def shuffled(ports, seed):
    random = np.random.default_rng(seed)
    queues = {port: messages(block, random) for port, block in ports.items()}
    turns = random.permutation([port for port, queue in queues.items() for _ in queue]).tolist()
    return [(port, queues[port].pop(0)) for port in turns]


@pytest.fixture(scope="module")
def whole(ports, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "report.html"
    return report(path, **{port: messages(block) for port, block in ports.items()})


@pytest.fixture(scope="module")
def digest(ports):
    digest = Digest.open("bed", tuple(ports), 0)
    for port, message in shuffled(ports, 0):
        digest.add(port, message)
    digest.finish()
    return digest


def readable(beats):
    at = beats["sample"] / FS
    return ~((at >= 295) & (at < 312) | (at >= 590) & (at < 610))


def test_it_states_the_findings(whole):
    text = text_of(whole)
    assert "not a medical device" in text
    assert "11 min 40 s · lead II · 250 Hz · mV" in text
    assert "Tachycardia 2 1 min 0 s 1 min 5 s 9.3%" in text
    assert "Atrial fibrillation 1 50.0 s 50.0 s 7.1%" in text  # it lasts to the end
    assert "Gap 1 17.0 s 17.0 s 2.4%" in text
    assert "SDNN 47 ms RMSSD 23 ms" in text
    assert "Changes (Wald)" in text
    assert (
        "Tachycardia 0:01:40 · 1 min 0 s, the longest of 2 · lead II · 25 mm/s · 10 mm/mV" in text
    )
    for strip in (
        "Gap 0:04:55",
        "Noise 0:09:50",
        "Atrial fibrillation 0:10:50",
        "Ventricular beat",
    ):
        assert strip in text


@pytest.mark.parametrize("seed", range(3))
def test_the_same_bytes_for_any_blocks_and_any_order_of_ports(ports, whole, tmp_path, seed):
    writer = open_report(tmp_path / "report.html", ports)
    for port, message in shuffled(ports, seed):
        writer.write(port, message)
    writer.close()
    assert (tmp_path / "report.html").read_text("utf-8") == whole


def test_the_same_bytes_across_checkpoints(ports, whole, tmp_path):
    writer = open_report(tmp_path / "report.html", ports)
    arrivals = shuffled(ports, 9)
    for count, (port, message) in enumerate(arrivals, 1):
        writer.write(port, message)
        if count % 97 == 0 or count == len(arrivals):
            saved = msgpack.unpackb(msgpack.packb(writer.save()))
            writer = open_report(tmp_path / "report.html", ports, resume=saved)
    writer.close()
    assert (tmp_path / "report.html").read_text("utf-8") == whole


def test_a_strip_holds_the_samples_around_its_finding(ports, digest):
    strip = digest.findings["gap"].longest.strip
    first, missing = round(strip.start * FS), np.isnan(strip.trace.samples)
    assert first + np.flatnonzero(missing)[0] == GAP[0]
    expected = ports["signal"].samples[first : GAP[0], 0]
    np.testing.assert_allclose(strip.trace.samples[~missing], expected, atol=1e-6)


def test_the_histogram_counts_the_intervals_in_readable_signal(ports, digest):
    beats = ports["beats"]
    both = readable(beats) & np.roll(readable(beats), 1) & np.isfinite(beats["rr_ms"])
    for label in "NSV":
        cells = (beats["rr_ms"][both & (beats["label"] == label)] // RR_STEP_MS).astype(int)
        counts = digest.intervals.by_class[label]
        np.testing.assert_array_equal(counts, np.bincount(cells, minlength=len(counts)))
    assert digest.intervals.pairs.sum() == (both & np.roll(both, 1)).sum()


def test_the_rate_trend_follows_the_rate(digest):
    rate = digest.trends.series("rate")
    assert np.median(rate.mean[(rate.at > 110) & (rate.at < 160)]) == pytest.approx(130, abs=3)
    assert np.median(rate.mean[rate.at > 200]) == pytest.approx(60, abs=2)
    assert not ((rate.at > 591) & (rate.at < 610)).any()
    assert 100 < digest.examples["fastest"].at < 165


@pytest.mark.parametrize(("label", "height", "qrs"), [("N", 1.2, 0.090), ("V", 1.6, 0.165)])
def test_the_median_beat_is_the_simulated_one(digest, label, height, qrs):
    median, points = digest.shapes[label].quartiles()[1], digest.shapes[label].boundaries()
    assert BEAT_TIMES[median.argmax()] == 0
    assert median.max() == pytest.approx(height, abs=0.1)
    assert points["qrs_off"] - points["qrs_on"] == pytest.approx(qrs)
    assert ("p_on" in points) == (label == "N")


def test_the_delay_of_a_filter_is_taken_out(ports):
    signal = ports["signal"]
    late = Signal("bed", 0, np.roll(signal.samples, 10, axis=0), FS, delay=10 / FS)
    digest = Digest.open("bed", ("signal", "beats"), 0)
    for port, message in in_turn(signal=ended(late), beats=ended(ports["beats"])):
        digest.add(port, message)
    digest.finish()
    assert BEAT_TIMES[digest.shapes["N"].quartiles()[1].argmax()] == 0


def test_two_days_take_no_more_room_than_two_hours(tmp_path):
    signal, beats = recording(600, ectopic=0.2, changes=[{"at": 300, "rhythm": "af"}])
    flaws = events([("noise", at, at + 3) for at in range(10, 600, 60)], 600)
    writer, sizes = open_report(tmp_path / "r.html", ("signal", "beats", "events")), {}
    for count in range(48 * 6):
        shift = count * len(signal)
        writer.write("signal", signal.with_samples(signal.samples, shift))
        for port, table in (("beats", beats), ("events", flaws)):
            moved = {k: v + shift for k, v in table.columns.items() if re.match(r"sample|.*_o", k)}
            writer.write(port, Table("bed", {**table.columns, **moved}, table.final + shift, FS))
        if count in (11, 48 * 6 - 1):
            sizes[count] = len(msgpack.packb(writer.save()))
    writer.close()
    assert sizes[48 * 6 - 1] < 1.3 * sizes[11] < 4e6
    assert (tmp_path / "r.html").stat().st_size < 1e6
    text = text_of((tmp_path / "r.html").read_text("utf-8"))
    assert f"Beats {288 * len(beats):,}" in text
    assert "Noise 2,880" in text


def test_a_gap_of_years_is_passed_over(tmp_path):
    signal, _ = recording(10)
    far = round(3 * 365 * 86_400 * FS)
    later = signal.with_samples(signal.samples, far)
    page = report(
        tmp_path / "r.html", signal=ended(signal, Gap("bed", 2500, far, FS, "off"), later)
    )
    assert "Gap 1 26279 h 59 min" in text_of(page)


def test_a_known_start_gives_the_time_of_day(tmp_path):
    signal, beats = recording(120)
    anchor = Anchor("bed", 0, 0.0, FS, FS, "2031-03-04T23:59:20")
    page = report(tmp_path / "r.html", signal=ended(anchor, signal), beats=ended(anchor, beats))
    assert "from 2031-03-04 23:59:20" in text_of(page)
    assert "23:59:30 00:00:00 00:00:30" in text_of(page)


def test_no_samples(tmp_path):
    assert "No samples and no beats" in report(tmp_path / "r.html", signal=[], beats=[])
    end = [End("bed", 0, FS)]
    assert "the recording has no samples" in report(tmp_path / "r.html", signal=end, beats=end)


@pytest.mark.parametrize("level", [0.0, 512.0, 1e300])
def test_no_beats_in_a_flat_line(tmp_path, level):
    flat = Signal("bed", 0, np.full((1000, 1), level), FS)
    page = report(tmp_path / "r.html", signal=ended(flat), beats=ended(rows([], 4, rr_ms=[])))
    assert "Heart rate withheld: no two beats" in text_of(page)
    assert "Start of the recording 0:00:00 · lead ecg · 25 mm/s · uncalibrated" in text_of(page)
    assert not re.search(r"\b(nan|inf)\b", page)


def test_a_large_signal_gets_a_smaller_gain(tmp_path):
    signal, _ = recording(10)
    page = report(tmp_path / "r.html", signal=ended(signal.with_samples(signal.samples * 4, 0)))
    assert "25 mm/s · 5 mm/mV" in page


@pytest.mark.parametrize(
    ("gives", "present", "absent"),
    [("signal", "Start of the recording", "Poincaré"), ("beats", "Poincaré", "Strips")],
)
def test_a_bare_input_is_enough(tmp_path, gives, present, absent):
    sink = {"type": "report", "input": "ecg", "path": str(tmp_path / "r.html")}
    ecgflow.load({"nodes": {"ecg": {"type": "simulate", "gives": gives}, "report": sink}}).run()
    text = text_of((tmp_path / "r.html").read_text("utf-8"))
    assert present in text
    assert absent not in text
    assert f"gives {gives}" in text  # among the settings


def test_it_needs_a_signal_or_beats():
    nodes = {
        "beats": {"type": "simulate", "gives": "beats"},
        "wald": {"type": "wald_test", "input": "beats"},
        "report": {"type": "report", "input": {"wald": "wald"}, "path": "r.html"},
    }
    with pytest.raises(ecgflow.PipelineError, match="'signal' or 'beats' needs an input"):
        ecgflow.load({"nodes": nodes})


def test_a_missing_lead_is_named(tmp_path):
    writer = open_report(tmp_path / "r.html", ["signal"], lead="V5")
    with pytest.raises(ecgflow.InputError, match="no lead 'V5'"):
        writer.write("signal", recording(1)[0])


def test_a_port_that_never_carries_the_stream_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgflow.views.report.pager._MAX_WAITING_SAMPLES", 10_000)
    writer = open_report(tmp_path / "r.html", ["signal", "beats"])
    with pytest.raises(ecgflow.InputError, match="port 'beats'"):
        writer.write("signal", recording(60)[0])


def test_several_streams(tmp_path):
    beds = [ended(recording(20, f"bed {n}", heart_rate=60 + n)[1]) for n in range(7)]
    shared = report(tmp_path / "all.html", beats=[m for bed in beds for m in bed])
    assert shared == report(tmp_path / "all.html", beats=[m for bed in beds[::-1] for m in bed])
    assert shared.count("<article>") == 5
    assert "bed 6 20.0 s 22" in text_of(shared)
    writer = open_report(tmp_path / "{stream}" / "r.html", ["beats"])
    for message in beds[3]:
        writer.write("beats", message)
    assert "<h1>bed 3</h1>" in (tmp_path / "bed%203" / "r.html").read_text("utf-8")


def test_the_demo_reports_what_its_summary_says(tmp_path):
    result = CliRunner().invoke(demo, ["--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    summary = json.loads((tmp_path / "summary.json").read_text())
    text = text_of((tmp_path / "report.html").read_text("utf-8"))
    assert f"Mean rate {summary['mean_hr_bpm']} bpm" in text
    assert f"Beats {summary['beats']:,} Median PR {summary['median_pr_ms']} ms" in text
    assert f"Tachycardia {summary['findings']['tachycardia']['episodes']} " in text
    assert text.count("(Wald)") == 1
    assert "wald: [wald_mean, wald_variance]" in text
    assert f"Ventricular (V) {summary['classes']['V']} " in text
