"""Text that loggers and sketches write in ways of their own."""

import itertools

import numpy as np
import pytest

from ecgflow import InputError
from ecgflow.formats.packets import are_consecutive
from tests.formats.reading import read
from tests.support import simulated
from training.datasets import load_record, record_names

COUNTS = np.round(simulated(duration=40, fs=250, hum=0)[0] * 200 + 512).astype(int)


def written(tmp_path, lines):
    (path := tmp_path / "ecg.txt").write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("size", [4, 8, 25])
def test_a_packet_to_a_row(tmp_path, size):
    rows = np.c_[np.arange(0, len(COUNTS), size) * 4, COUNTS.reshape(-1, size)]
    header = ",".join(["time_ms", *(f"ecg{k}" for k in range(size))])
    got = read(written(tmp_path, [header, *(",".join(map(str, row)) for row in rows)]))
    assert (got.fs, got.gaps) == (250, [])
    assert got.stored.tolist() == COUNTS.tolist()
    assert "consecutive samples" in got.notes


def test_a_packet_with_a_missing_sample(tmp_path):
    values = np.where(np.arange(len(COUNTS)) == 11, np.nan, COUNTS)
    rows = (",".join(map(str, row)) for row in values.reshape(-1, 8))
    np.testing.assert_array_equal(read(written(tmp_path, list(rows)), fs=250).stored, values)


def test_real_leads_are_no_packet(data):
    for name in record_names("ludb"):
        leads = load_record("ludb", name).signal
        for every, first in itertools.product((1, 4, 10), range(10)):
            assert not are_consecutive(leads[::every, first : first + 3])
            assert not are_consecutive(leads[::every, first:])


def test_leads_that_are_nearly_alike_are_no_packet(tmp_path):
    rows = COUNTS[:, None] + np.random.default_rng(0).integers(-1, 2, (len(COUNTS), 4))
    got = read(written(tmp_path, ["V1,V2,V3,V4", *(",".join(map(str, r)) for r in rows)]), fs=250)
    assert got.stored.tolist() == rows[:, 0].tolist()


@pytest.mark.parametrize("size", [1, 16])
def test_a_counter_named_after_the_ecg(tmp_path, size):
    rows = (f"{4 * k},{k // size},{value}" for k, value in enumerate(COUNTS))
    got = read(written(tmp_path, ["time_ms,ecg_packet,ecg", *rows]))
    assert got.stored.tolist() == COUNTS.tolist()


@pytest.mark.parametrize("line", ["ACC sample rate: 52 Hz", "gyro_rate,104 Hz"])
def test_another_sensors_rate_is_not_the_ecgs(tmp_path, line):
    with pytest.raises(InputError, match="--fs"):
        read(written(tmp_path, [line, "ecg", *map(str, COUNTS)]))
    assert (
        read(written(tmp_path, [line, "ECG sample rate: 250", "ecg", *map(str, COUNTS)])).fs == 250
    )


@pytest.mark.parametrize(
    "form", ["ECG:{}", "BPM:70,ECG:{}", "Min:0\tMax:1023\tSignal:{}", "raw = {}", "ecg: {} bpm: 70"]
)
def test_the_labels_of_a_serial_plotter(tmp_path, form):
    got = read(written(tmp_path, ["AD8232 ready", *map(form.format, COUNTS)]), fs=250)
    assert got.stored.tolist() == COUNTS.tolist()
