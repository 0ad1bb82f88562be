"""Real exports, against the values in their manifest."""

import json

import numpy as np
import pytest

import ecgflow
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Table, concat
from tests.formats.reading import read

NO_RATE = ("ecg_recorder_ios.txt", "one_line_54hz_1.txt", "kaggle_mitdb_100.csv")
NO_UNIT = "ecg_recorder_ios.txt"


@pytest.fixture(scope="module")
def exports(data):
    """Each file's path, manifest entry, and the settings for what it does not state."""
    entries = json.loads((data / "exports/MANIFEST.json").read_text())["files"]
    assert len(entries) >= 20
    return [
        (
            data / "exports" / entry["file"],
            entry,
            {"fs": entry["sampling_rate_hz"]} if entry["file"].endswith(NO_RATE) else {},
        )
        for entry in entries
    ]


def test_count_rate_unit_and_first_values(exports):
    for path, entry, settings in exports:
        got = read(path, **settings)
        assert len(got.stored) == entry["sample_count"], path
        assert got.fs == pytest.approx(entry["sampling_rate_hz"], abs=0.005), path
        scale = {"uV": 1e-3, "mV": 1.0}.get(entry["unit"][:2]) if path.name != NO_UNIT else None
        assert got.first.unit == ("mV" if scale else None), path
        if "digital" not in entry["unit"]:
            first = [float(value.replace(",", ".")) for value in entry["first_three_as_stored"]]
            np.testing.assert_allclose(got.stored[:3], np.multiply(first, scale or 1))


def test_no_rate_is_ever_guessed(exports):
    for path, _, settings in exports:
        if settings:
            with pytest.raises(InputError, match="--fs"):
                read(path)


def test_heart_rate(exports):
    missed = {}
    for path, entry, settings in exports:
        if entry["mean_hr_bpm"] is None:
            continue
        nodes = {
            "ecg": {"type": "read_file", "path": str(path), **settings},
            "beats": {"type": "detect_beats", "input": "ecg"},
        }
        tables: list[Table] = []
        pipeline = ecgflow.load({"version": 1, "nodes": nodes})
        pipeline.subscribe("beats", tables.append)
        pipeline.run()
        beats = concat(tables)
        stored = beats["sample"].copy()  # the manifest's window leaves gaps out
        for start, stop in read(path, **settings).gaps:
            stored[beats["sample"] >= stop] -= stop - start
        low, high = np.multiply(entry["hr_window_s"], beats.fs)
        intervals = beats["rr_ms"][(stored >= low) & (stored <= high)][1:]
        rate = 60000 / np.nanmean(intervals)
        if not abs(rate - entry["mean_hr_bpm"]) <= entry["hr_tolerance_bpm"]:
            missed[entry["file"]] = (rate, entry["mean_hr_bpm"])
    assert missed == {}


@pytest.mark.parametrize(
    ("name", "gaps", "date"),
    [
        ("apple-watch/en_a.csv", [], "2021-12-17T12:58:58+08:00"),
        ("arduino-ad8232/millis_adc_no_heartbeat.csv", [], None),
        ("movesense/app_a.csv", [(3472, 36799)], "2025-01-25T16:43:00.356+00:00"),
        ("opensignals/bitalino_2016.txt", [], "2016-06-11T07:03:47.290000"),
        ("rebuilt/polar_sensor_logger.txt", [], "2022-01-01T12:00:00"),
        ("shimmer/consensys_exg_no_heartbeat.csv", [(1, 3)], "2020-05-13T08:32:27.650+00:00"),
        ("edf/holter_2ch_edfplus.edf", [], "2019-01-22T01:04:13"),
    ],
)
def test_gaps_and_start(data, name, gaps, date):
    got = read(data / "exports" / name)
    assert (got.gaps, got.date) == (gaps, date)
