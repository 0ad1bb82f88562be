"""Guards the published accuracy of `detect_beats` on the real recordings."""

import json

import numpy as np
import pytest

import ecgflow
from benchmarks import detection_stress
from benchmarks.detection import OURS, pooled, score
from ecgflow.scoring.beats import match_beats
from training import datasets
from training.detector_data import load_noise, sources

pytestmark = pytest.mark.usefixtures("data")


def test_mit_bih():
    scores = score(OURS, "mitdb", datasets.MITDB)
    everything = pooled(scores.values())
    assert everything.tp + everything.fn == 109_494
    assert pooled(scores[name] for name in datasets.DS2).error <= 0.001
    assert everything.error <= 0.001


def test_noise_stress():
    assert pooled(score(OURS, "nstdb", datasets.NOISE_TEST).values()).f1 >= 0.965


def test_dry_electrodes():
    assert detection_stress.whole_records("tele", datasets.TELE_TEST).f1 >= 0.96


@pytest.mark.parametrize("name", ["JS00001", "JS00002"])
def test_lead_i_of_a_resting_ecg_gives_the_beats_of_lead_ii(name):
    record = datasets.load_record("chapman", name)
    one, two = (OURS.detect(record.lead(lead), record.fs) / record.fs for lead in (0, 1))
    result = match_beats(two, one, 1, exclude=[(0, 0.2), (9.8, 10)]).score  # not the cut ones
    assert result.tp >= 8
    assert result.error == 0


def test_a_holter_rate():
    assert pooled(score(OURS, "mitdb", datasets.DS2, fs=128).values()).error <= 0.001


def test_training_reads_no_test_patient_and_no_test_noise():
    seen = {name.removeprefix("sel") for base, name, *_ in sources() if base in ("mitdb", "qtdb")}
    assert len(seen & set(datasets.MITDB)) == 24
    assert not seen & {*datasets.DS2, "118", "201"}
    everything = {(database, name) for database, name, *_ in sources()}
    for database in ("svdb", "tele", "chapman", "ptbxl"):
        unseen = getattr(datasets, f"{database.upper()}_TEST")
        assert not everything & {(database, name) for name in unseen}
    test_noise = datasets.load_record("nstdb", "em").lead(0)
    for channels in load_noise().values():
        assert all(abs(np.corrcoef(channel, test_noise)[0, 1]) < 0.9 for channel in channels)


@pytest.mark.parametrize(
    "file",
    [
        "apple-watch/en_a.csv",
        "arduino-ad8232/one_line_54hz_1.txt",
        "edf/generator_24bit.bdf",
        "edf/holter_2ch_edfplus.edf",
        "opensignals/bitalino_2016.txt",
        "polar-h10/ecg_recorder_ios.txt",
    ],
)
def test_heart_rates_of_device_exports(data, file):
    entries = json.loads((data / "exports" / "MANIFEST.json").read_text(encoding="utf-8"))["files"]
    entry = next(entry for entry in entries if entry["file"] == file)
    source = {
        "type": "read_file",
        "path": str(data / "exports" / file),
        "fs": entry["sampling_rate_hz"],
    }
    times = []
    with ecgflow.load(
        {"nodes": {"ecg": source, "beats": {"type": "detect_beats", "input": "ecg"}}}
    ) as pipeline:
        pipeline.subscribe("beats", lambda table: times.extend(table["time"]))
        pipeline.run()
    first, last = entry["hr_window_s"]
    rate = 60 / np.diff([time for time in times if first <= time < last]).mean()
    assert rate == pytest.approx(entry["mean_hr_bpm"], abs=1)
