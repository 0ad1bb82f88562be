"""`detect_pacing` marks paced beats, and no others."""

import numpy as np
import pytest

import ecgflow
from benchmarks import pacing as bench
from ecgflow import Signal, Table
from ecgflow.nodes.transforms.pacing import DetectPacing
from tests.dsp.rhythm_tools import run, signal, simulated
from training import datasets

NORMAL = ((-0.15, 0.022, 0.13), (0, 0.01, 1), (0.027, 0.009, -0.25), (0.25, 0.045, 0.3))
WIDE = ((0, 0.033, -1.2), (0.3, 0.06, 0.4))
TIMES = np.arange(0.7, 39, 0.8513)
IS_PACED = np.arange(len(TIMES)) % 20 >= 8


def draw(fs, spike, lead=0.075):
    """Normal beats, with runs of wide ones that follow a spike of this height."""
    t = np.arange(int(40 * fs)) / fs
    x = np.random.default_rng(0).normal(0, 0.01, len(t))
    for at, paced in zip(TIMES, IS_PACED, strict=True):
        stimulus = (round((at - lead) * fs) / fs - at, 0.001, spike)
        for offset, width, height in (*WIDE, stimulus) if paced else NORMAL:
            x += height * np.exp(-0.5 * ((t - at - offset) / width) ** 2)
    return x


def beats(fs):
    return Table("s", {"sample": np.round(TIMES * fs).astype(int), "time": TIMES}, int(40 * fs), fs)


def paced(samples, fs):
    return run(DetectPacing(), signal=signal(samples, fs), beats=beats(fs))["paced"]


@pytest.mark.parametrize("fs", [250.0, 360.0, 500.0, 1000.0])
@pytest.mark.parametrize(("spike", "unit"), [(2.0, 1), (-0.6, 1000), (5.0, -0.001)])
def test_drawn_spikes_at_any_rate_unit_and_polarity(fs, spike, unit):
    found = paced(unit * draw(fs, spike), fs)
    assert found[IS_PACED].mean() >= 0.95
    assert not found[~IS_PACED].any()


@pytest.mark.parametrize("fs", [50.0, 130.0, 250.0, 2000.0])
def test_wide_beats_without_a_spike_are_not_paced(fs):
    assert not paced(draw(fs, 0.0), fs).any()


def test_a_spike_in_one_lead_of_several_is_enough():
    leads = np.column_stack([draw(500.0, 0.0), np.zeros(20_000), draw(500.0, 2.0)])
    block = Signal("s", 0, leads, 500.0, ("I", "II", "V1"))
    found = run(DetectPacing(lead="all"), signal=block, beats=beats(500.0))["paced"]
    assert found[IS_PACED].mean() >= 0.95
    assert not found[~IS_PACED].any()


def test_analyze_counts_the_paced_beats():
    samples, _ = simulated(duration=60, fs=500, changes=[{"at": 30, "rhythm": "paced"}])
    found = ecgflow.analyze(samples, 500).beats
    assert not found["paced"][found["time"] < 29].any()
    assert found["paced"][found["time"] > 32].mean() > 0.95


@pytest.mark.parametrize("name", datasets.PACED)
def test_the_paced_patients_of_mit_bih(data, name):
    there, found, _, false = bench.mitdb_counts(name)
    assert found >= 0.97 * there
    assert false <= 5


@pytest.mark.parametrize("name", ["104", "217"])
def test_paced_patients_left_out_of_training(data, name):
    there, found, _, false = bench.mitdb_counts(
        name, weights=datasets.HELD_OUT_WEIGHTS / "pacing_fold1.npz"
    )
    assert found >= 0.9 * there
    assert false <= 5


@pytest.mark.parametrize("name", ["111", "212", "214"])
def test_bundle_branch_block_is_not_pacing_even_in_muscle_noise(data, name):
    samples = datasets.load_record("mitdb", name).lead(0)[:108_000]
    noise = datasets.load_record("nstdb", "ma").lead(0)[:108_000]
    for level in (0, 1):
        assert ecgflow.analyze(samples + level * noise, 360).beats["paced"].mean() < 0.01
