"""`ecgflow.analyze`."""

import json

import numpy as np
import pandas as pd
import pytest

import ecgflow
from tests.support import cli, simulated


def test_samples_a_path_and_the_command_agree(tmp_path):
    samples, truth = simulated(duration=60, ectopic=0.05)
    np.save(tmp_path / "ecg.npy", samples)
    result = ecgflow.analyze(samples, fs=360, unit="mV")
    assert np.abs(result.beats["time"] - truth["time"]).max() < 0.02

    from_file = ecgflow.analyze(tmp_path / "ecg.npy", fs=360, unit="mV")
    pd.testing.assert_frame_equal(from_file.beats.to_pandas(), result.beats.to_pandas())

    done = cli("analyze", "ecg.npy", "--fs", 360, "--unit", "mV", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    written = pd.read_csv(tmp_path / "out/beats.csv")
    pd.testing.assert_frame_equal(written, result.beats.to_pandas(), check_dtype=False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    for key in ("fs", "duration_s", "beats", "mean_hr_bpm", "findings", "version"):
        assert summary[key] == result.summary[key]
    assert summary["mean_hr_bpm"] == pytest.approx(60_000 / np.nanmean(truth["rr_ms"]), abs=0.2)
    assert summary["pipeline"]["nodes"]["ecg"]["path"] == "ecg.npy"
    for name in ("events.csv", "wald.csv", "ecg.qrs", "report.html"):
        assert (tmp_path / "out" / name).is_file()


def test_a_lead_is_chosen_by_position():
    samples, truth = simulated(duration=20)
    both = np.column_stack((np.zeros_like(samples), samples))
    assert len(ecgflow.analyze(both, fs=360, lead=1).beats) == len(truth)
    assert np.isnan(ecgflow.analyze(both, fs=360, lead=1).beats["st_mv"]).all()


@pytest.mark.parametrize("samples", [[], [np.nan] * 500, [0.5], np.zeros(3600)])
def test_nothing_to_find_gives_an_empty_result_with_a_reason(samples):
    result = ecgflow.analyze(samples, fs=360)
    assert len(result.beats) == 0
    assert "qt_ms" in result.beats.to_pandas()
    assert result.summary["mean_hr_bpm"] is None
    assert result.summary["reason"]


def test_a_gap_reaches_the_events():
    samples, _ = simulated(duration=30)
    samples[3600:4000] = np.nan
    events = ecgflow.analyze(samples, fs=360).events
    gaps = events.take(events["kind"] == "gap")
    assert (gaps["sample"].tolist(), gaps["edge"].tolist()) == ([3600, 4000], ["start", "end"])


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (np.zeros(99), {}, "fs="),
        (np.zeros(99), {"fs": 0.004}, "0.004 Hz is not plausible"),
        (np.zeros(99), {"fs": "fast"}, "fs is 'fast'"),
        (np.zeros(99), {"fs": 360, "unit": "amps"}, "V, mV, uV or nV"),
        (np.zeros((2, 99)), {"fs": 360}, "samples x leads"),
        (np.zeros((99, 2)), {"fs": 360, "lead": 2}, "no lead 2"),
        (["a", "b"], {"fs": 360}, "real numbers"),
        ("no/such/file.csv", {}, "no/such/file.csv"),
    ],
)
def test_bad_arguments_name_the_cause(samples, options, words):
    with pytest.raises(ecgflow.InputError, match=words):
        ecgflow.analyze(samples, **options)


def test_a_dataframes_column_is_chosen_and_never_guessed():
    samples, truth = simulated(duration=20)
    frame = pd.DataFrame({"time": pd.date_range("2026", periods=len(samples)), "ecg": samples})
    for lead in ("ecg", 1):
        assert len(ecgflow.analyze(frame, fs=360, lead=lead).beats) == len(truth)
    with pytest.raises(ecgflow.InputError, match="time, ecg with lead="):
        ecgflow.analyze(frame, fs=360)
    with pytest.raises(ecgflow.InputError, match="Did you mean 'ecg'"):
        ecgflow.analyze(frame, fs=360, lead="ekg")


@pytest.mark.parametrize("line", ["LPF: 250 Hz", "BW,150 Hz", "Response,150 Hz"])
def test_a_filters_corner_is_not_taken_for_the_rate(line, tmp_path):
    np.savetxt(tmp_path / "ecg.csv", simulated(duration=5)[0], header=line, comments="")
    with pytest.raises(ecgflow.InputError, match="--fs"):
        ecgflow.analyze(tmp_path / "ecg.csv")


def test_blank_rows_among_a_single_column_are_mentioned(tmp_path):
    lines = [f"{value}" for value in simulated(duration=5)[0]]
    (tmp_path / "ecg.csv").write_text("\n".join([*lines[:900], "", "", *lines[900:], "", ""]))
    notes = ecgflow.analyze(tmp_path / "ecg.csv", fs=360).summary["notes"]
    assert any("2 empty rows" in note for note in notes)


def test_which_leads_are_used(tmp_path):
    first = simulated(duration=20)[0]
    frame = pd.DataFrame({"I": first, "II": 0.5 * first, "V1": -first})
    frame.to_csv(tmp_path / "ecg.csv", index=False)

    def used(recording, **options):
        return ecgflow.analyze(recording, fs=360, **options).summary

    for recording in (frame, tmp_path / "ecg.csv"):
        assert used(recording)["leads"] == ["I", "II", "V1"]
        assert used(recording, lead=["V1", "I"])["leads"] == ["V1", "I"]
        assert used(recording, lead="II")["leads"] == ["II"]
    unnamed = used(frame.to_numpy())
    assert len(unnamed["leads"]) == 1
    assert "lead='all'" in unnamed["notes"][0]
    assert len(used(frame.to_numpy(), lead="all")["leads"]) == 3
    for words in (("--lead", "II,V1"), ("--lead", "II", "--lead", "V1")):
        assert cli("analyze", "ecg.csv", "--fs", 360, *words, cwd=tmp_path).returncode == 0
        assert json.loads((tmp_path / "out/summary.json").read_text())["leads"] == ["II", "V1"]
