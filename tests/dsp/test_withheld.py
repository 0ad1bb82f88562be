"""A figure that would mean nothing is empty, with the reason."""

import numpy as np
import pytest

from ecgflow import End
from ecgflow.core.columns import VF, VT
from ecgflow.dsp import withheld
from ecgflow.dsp.summary import Summary, describe, doubt_of_rate
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from ecgflow.nodes.transforms.hrv import Hrv
from tests.core.test_episodes import episodes
from tests.dsp.rhythm_tools import FS, beat_table, run, spans

MEASURED = {"pr_ms": 160.0, "qrs_ms": 90.0, "qt_ms": 380.0, "qtc_ms": 410.0}
MEDIANS = [f"median_{name}" for name in MEASURED]


def sinus(count=300, labels=None, rr=1000.0, **columns):
    intervals = rr + 20 * np.sin(np.arange(count - 1))
    return beat_table(intervals, labels or "N" * count, **MEASURED | columns)


def summary(beats, *named, step=10**9):
    events = episodes(beats.final / FS, ("mine", 0, 0.1), *named)
    ports = {"beats": beats, "events": events, "hrv": run(Hrv(), beats=beats, quality=events)}
    gathered = Summary.open("s", list(ports))
    for port, table in ports.items():
        for start in range(0, table.final + 1, step):
            rows = slice(*np.searchsorted(table["sample"], (start, start + step)))
            gathered.add(port, table.take(rows, min(start + step, table.final)))
        assert not gathered.ended
        gathered.add(port, End("s", beats.final, FS))
    assert gathered.ended
    result = gathered.result()
    for figure in ("mean_hr_bpm", *MEDIANS):
        assert (result[figure] is None) == (figure in result["withheld"])
    return result


def mostly_missing(value):
    return np.where(np.arange(300) % 3 == 0, value, np.nan)


def test_nothing_is_withheld_in_sinus_rhythm_or_for_a_short_episode():
    assert summary(sinus())["withheld"] == {}
    assert summary(sinus(), ("af", 10, 100), (VT, 150, 160))["withheld"] == {}


@pytest.mark.parametrize(
    ("beats", "named", "figures", "reason"),
    [
        (sinus(pr_ms=mostly_missing(160)), (), MEDIANS[:1], "no P wave"),
        (sinus(qt_ms=np.nan, qtc_ms=np.nan), (), MEDIANS[2:], "no T wave"),
        (sinus(**dict.fromkeys(MEASURED, np.nan)), (), MEDIANS, "pulse wave"),
        (sinus(), [("af", 20, 280)], [MEDIANS[0], "hrv"], "atrial fibrillation"),
        (sinus(paced=np.arange(300) > 40), (), [*MEDIANS, "hrv"], "paced"),
        (sinus(), [(VF, 20, 150), (VT, 150, 250)], [*MEDIANS, "hrv"], "ventricular"),
        (sinus(), [(VF, 0.2, 299.9)], ["mean_hr_bpm", *MEDIANS, "hrv"], "ventricular"),
        (sinus(5), (), ["hrv"], "too few intervals"),
        (sinus(labels="V" * 298 + "NN"), (), [*MEDIANS, "hrv"], "few"),
        (sinus(labels="SSSSSSSSNN" * 30), (), ["hrv"], "ectopic"),
        (
            sinus(),
            [("noise", 0.2, 100), ("noise", 115, 200), ("noise", 210, 299.9)],
            ["mean_hr_bpm", *MEDIANS, "hrv"],
            "unreadable",
        ),
    ],
)
def test_what_is_withheld_and_why(beats, named, figures, reason):
    result = summary(beats, *named)
    assert list(result["withheld"]) == figures
    assert all(reason in text for text in result["withheld"].values())
    assert any("withheld" in line and reason in line for line in describe(result))
    assert summary(beats, *named, step=1700) == result


def test_a_clean_start_counts_however_much_noise_follows():
    assert summary(sinus(2000), ("noise", 200, 1999.9))["withheld"] == {}
    spiky = sinus(2000, "N" * 200 + "V" * 1800, paced=np.arange(2000) > 200)
    assert summary(spiky, ("noise", 200, 1999.9))["withheld"] == {}


def test_hrv_is_empty_in_the_windows_of_fibrillation_alone():
    beats = sinus(900)
    rows = run(Hrv(window=60), beats=beats, quality=episodes(900, ("af", 300, 600)))
    in_af = (rows["time"] > 330) & (rows["time"] <= 600)
    assert np.isnan(rows["rmssd_ms"]).tolist() == in_af.tolist()
    assert rows["withheld"].tolist() == np.where(in_af, withheld.MOSTLY["af"], "").tolist()


@pytest.mark.parametrize("step", [700, 10**9])
def test_couplets_are_two_v_beats_and_no_more(step):
    labels = "NVNVVNNVVVNVVSNVVVVVNVV"
    assert summary(sinus(len(labels), labels), step=step)["couplets"] == 3


def test_a_wide_or_paced_qrs_alone_is_no_long_qtc():
    def alarmed(**columns):
        return bool(spans(run(RhythmAlarms(), beats=sinus(**columns)), "long_qtc"))

    assert alarmed(qtc_ms=530.0)
    assert not alarmed(qtc_ms=530.0, qrs_ms=160.0)
    assert not alarmed(qtc_ms=530.0, paced=True)
    assert alarmed(qtc_ms=600.0, qrs_ms=160.0)


def test_an_unlikely_mean_rate_doubts_the_sampling_rate():
    assert "1000 Hz" in doubt_of_rate(summary(sinus(rr=300)))
    assert "1000 Hz" in doubt_of_rate(summary(sinus(rr=2300)))
    assert doubt_of_rate(summary(sinus(rr=2300), ("pause", 100, 600))) is None
    assert doubt_of_rate(summary(sinus(rr=400))) is None
    assert doubt_of_rate(summary(sinus(rr=300, labels="V" * 300))) is None
