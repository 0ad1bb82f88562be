"""Guards the published accuracy of `detect_beats` on the real recordings."""

import json

import numpy as np
import pytest

import ecgflow
from benchmarks.detection import OURS, pooled, score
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


def test_a_holter_rate():
    assert pooled(score(OURS, "mitdb", datasets.DS2, fs=128).values()).error <= 0.001


def test_training_reads_no_test_patient_and_no_test_noise():
    seen = {name.removeprefix("sel") for base, name, *_ in sources() if base in ("mitdb", "qtdb")}
    assert len(seen & set(datasets.MITDB)) == 24
    assert not seen & {*datasets.DS2, "118", "201"}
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
