"""CSV, JSON Lines, WFDB and summary files."""

import json

import numpy as np
import pytest
import wfdb

import ecgflow
from ecgflow.core.columns import events
from ecgflow.scoring.waves import wave_columns
from tests.support import outputs, read_csv, simulated


def write(sink, streams, **source):
    nodes = {"ecg": {"type": "push", "fs": 250, **source}, "sink": {**sink, "input": "ecg"}}
    with ecgflow.load({"nodes": nodes}) as pipeline:
        for name, samples in streams.items():
            for part in np.array_split(np.asarray(samples), 3):
                pipeline.push("ecg", part, stream=name)


def test_a_signal_keeps_every_bit_and_shows_its_gap(tmp_path):
    samples = np.random.default_rng(0).normal(size=(9, 2))
    samples[2:7] = np.nan
    for kind in ("csv", "jsonl"):
        write(
            {"type": f"write_{kind}", "path": tmp_path / kind}, {"s": samples}, leads=["I", "time"]
        )
    rows = [json.loads(line) for line in (tmp_path / "jsonl").read_text().splitlines()]
    assert [row["sample"] for row in rows] == [0, 1, 2, 7, 8]
    assert rows[2] == {"stream": "s", "sample": 2, "time": 0.008, "I": None, "time_": None}
    assert rows[4]["time_"] == samples[8, 1]
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in rows]
    assert read_csv(tmp_path / "csv") == as_text


def test_a_table_with_no_rows_still_has_its_header(tmp_path):
    nodes = {
        "ecg": {"type": "simulate", "duration": 0.2, "gives": "beats"},
        "file": {"type": "write_csv", "input": "ecg", "path": tmp_path / "b.csv"},
    }
    ecgflow.load({"nodes": nodes}).run()
    assert (tmp_path / "b.csv").read_text().startswith("stream,sample,time,rr_ms,p_on")


def test_segments_spread_over_numbered_columns(tmp_path):
    nodes = {
        "ecg": {"type": "simulate", "duration": 5},
        "beats": {"type": "simulate", "duration": 5, "gives": "beats"},
        "cut": {"type": "segment_beats", "input": {"signal": "ecg", "beats": "beats"}, "length": 3},
        "file": {"type": "write_csv", "input": "cut", "path": tmp_path / "b.csv"},
    }
    (cut,) = outputs(nodes, "cut")
    values = [
        [float(row[f"segment_{i}"]) for i in range(3)] for row in read_csv(tmp_path / "b.csv")
    ]
    np.testing.assert_allclose(values, cut["segment"], rtol=1e-6)


NAMES = ["=1+1", "../x", "<script>", 'a,b\n"c', "..", "", "é" * 300, "/etc/x", "a_b", "a b"]


def test_names_stay_text_in_a_csv(tmp_path):
    write(
        {"type": "write_csv", "path": tmp_path / "o.csv"}, dict.fromkeys(NAMES, (-1,)), leads=["@A"]
    )
    rows = read_csv(tmp_path / "o.csv")
    assert [row["stream"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert rows[0]["'@A"] == "-1.0"


@pytest.mark.parametrize(("kind", "each"), [("csv", 1), ("wfdb", 2)])
def test_names_stay_inside_the_folder_and_apart(tmp_path, kind, each):
    folder = tmp_path / "deep" / "out"
    write({"type": f"write_{kind}", "path": f"{folder}/{{stream}}"}, dict.fromkeys(NAMES, (1, 2)))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {folder}
    assert len(files) == each * len(NAMES)
    for header in folder.glob("*.hea"):
        assert wfdb.rdrecord(str(header.with_suffix(""))).p_signal.tolist() == [[1], [2]]


@pytest.mark.parametrize(("unit", "scale"), [("mV", 1), (None, 1e-3), (None, 1e6)])
def test_a_record_reads_back_with_its_gaps(tmp_path, unit, scale):
    samples = np.column_stack([simulated(duration=4, seed=seed)[0] for seed in (0, 1)]) * scale
    samples[:10] = samples[700:900] = samples[-5:] = np.nan
    write({"type": "write_wfdb", "path": tmp_path / "rec"}, {"s": samples}, unit=unit, fs=130.5)
    record = wfdb.rdrecord(str(tmp_path / "rec"))
    assert (record.fs, record.sig_name) == (130.5, ["ecg0", "ecg1"])
    np.testing.assert_allclose(record.p_signal, samples, atol=1e-6 * scale)
    digital = wfdb.rdrecord(str(tmp_path / "rec"), physical=False)
    assert [total % 2**16 for total in digital.checksum] == digital.calc_checksum()


class Marks(ecgflow.Source):
    """Events, the last of them far beyond 32 bits."""

    output = ecgflow.Table
    adds = {"kind": str, "edge": str, "detail": str}

    def read(self, context):
        rows = [(100, "af", "start"), (300, "noise", "start"), (400, "noise", "end")]
        rows += [(500, "pause", "start"), (10**10, "af", "end")]
        columns = events([(*row, "") for row in rows])
        yield ecgflow.Table("simulated", {**columns, "time": columns["sample"] / 360}, 10**10, 360)


def test_annotations_read_back_with_boundaries_classes_and_rhythms(tmp_path):
    nodes = {
        "beats": {"type": "simulate", "gives": "beats", "ectopic": 0.1, "block": 1},
        "events": {"type": Marks},
        "file": {
            "type": "write_wfdb",
            "input": {"beats": "beats", "events": "events"},
            "path": tmp_path / "rec",
        },
    }
    (truth,) = outputs(nodes, "beats")
    marks = wfdb.rdann(str(tmp_path / "rec"), "qrs")
    assert marks.fs == 360
    every = list(zip(marks.sample.tolist(), marks.symbol, marks.aux_note, strict=True))
    assert [mark for mark in every if mark[1] in '+~"'] == [
        (100, "+", "(AFIB"),
        (300, "~", "noise start"),
        (400, "~", "noise end"),
        (500, '"', "pause start"),
        (10**10, "+", "(N"),
    ]
    assert [s for s in marks.symbol if s in "NSV"] == truth["label"].tolist()
    assert marks.num[:3].tolist() == [0, 0, 0]
    assert set(marks.num[np.array(marks.symbol) == "("]) == {0, 1, 2}
    waves = wave_columns(*zip(*[(s, y) for s, y, _ in every if y not in '+~"'], strict=True))
    for name in ("sample", "p_on", "p_peak", "qrs_on", "qrs_off", "t_peak", "t_off"):
        np.testing.assert_allclose(waves[name][:8], truth[name][:8], atol=0.5)


def test_two_sinks_cannot_share_a_file(tmp_path):
    sink = {"type": "write_csv", "input": "ecg", "path": tmp_path / "o.csv"}
    with pytest.raises(ecgflow.PipelineError, match="would both write"):
        ecgflow.load({"nodes": {"ecg": {"type": "simulate"}, "a": sink, "b": sink}}).run()
