"""`measure_leads`, and what the summary makes of its columns."""

import json

import numpy as np
import pytest

import ecgflow
from ecgflow import End, Gap, Signal, Table
from ecgflow.core.columns import VT
from ecgflow.dsp import withheld
from ecgflow.dsp.summary import describe
from ecgflow.dsp.waves.lead_names import standard_name
from ecgflow.nodes.transforms.intervals import MeasureIntervals
from ecgflow.nodes.transforms.measure_leads import MeasureLeads
from ecgflow.nodes.transforms.withhold import WithholdIntervals
from tests.dsp.rhythm_tools import flagged, run
from tests.dsp.test_withheld import sinus, summary
from tests.dsp.waves.drawn_ecg import NORMAL, draw
from tests.dsp.waves.several_leads import FS, beats_at, run_on
from tests.support import read_csv

HEART, AT = draw(noise=0)
OFFSETS = {"p_on": -100.0, "qrs_on": -22.5, "qrs_off": 25.0, "t_off": 180.0}
BEATS = beats_at(AT, len(HEART), **{name: AT + offset for name, offset in OFFSETS.items()})


def limbs(degrees, heart=HEART):
    """The six limb leads, from the potentials at the corners of Einthoven's triangle."""
    right, left, foot = (heart * np.cos(np.radians(degrees - at)) for at in (-150, -30, 90))
    return {
        "I": left - right,
        "II": foot - right,
        "III": foot - left,
        "aVR": right - (left + foot) / 2,
        "aVL": left - (right + foot) / 2,
        "aVF": foot - (left + right) / 2,
    }


def axis(leads, unit="mV"):
    return run_on(MeasureLeads(), leads, BEATS, unit)["qrs_axis_deg"]


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        ("I", ["i", "MLI", "Lead I", "DI", "D1", "ECG_I", "LA-RA", "I (mV)", "Ableitung I"]),
        ("II", ["MLII", "ML II", "ECG II", "EKG lead-II", "leadII", "ECG (II)", "ECGII", "II_uV"]),
        ("III", ["MLIII", "DIII", "MDC_ECG_LEAD_III", "Lead III [uV]"]),
        ("aVR", ["AVR", "ECG-aVR", "lead avr"]),
        ("-aVR", ["-aVR", "Lead -aVR"]),
        ("V5", ["v5", "ECG V5"]),
        (None, ["ECG", "ECG1", "ECG 2", "lead 1", "1", "", "MCL1", "V", "CM5", "IV", "RESP"]),
    ],
)
def test_lead_names(expected, spellings):
    assert [standard_name(name) for name in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize("degrees", [-170, -85, -35, 5, 47, 100, 135])
@pytest.mark.parametrize("names", ["I II III aVR aVL aVF", "I aVF", "II I", "III aVR", "aVL II"])
def test_any_two_limb_leads_give_the_axis(degrees, names):
    leads = {"V1": -3 * HEART} | {name: limbs(degrees)[name] for name in names.split()}
    np.testing.assert_allclose(axis(leads, unit=None), degrees, atol=0.2)


@pytest.mark.parametrize("name", ["I", "II", "aVR", "aVF"])
def test_a_bad_limb_lead_among_six_is_left_out(name):
    leads, noise = limbs(40), np.random.default_rng(0).normal(size=len(HEART))
    for bad in (0 * noise, np.nan * noise, noise, 100 * noise, -leads[name]):
        np.testing.assert_allclose(axis(leads | {name: bad}), 40, atol=0.5)


def test_there_is_no_axis_without_two_good_limb_leads_or_a_net_deflection():
    leads = limbs(40)
    equal = draw({"r": (-0.04, -0.02, 0.0, 1.0), "s": (0.0, 0.02, 0.04, -0.97)}, noise=0)[0]
    for few in (
        {"II": leads["II"]},
        {"MLII": leads["II"], "V5": leads["I"]},
        {"MLII": leads["II"], "II": leads["II"]},
        {"I": 0 * HEART, "II": leads["II"]},
        {"I": leads["I"], "II": leads["II"], "III": -leads["I"]},
        limbs(40, equal),
    ):
        assert np.isnan(axis(few)).all(), list(few)


def test_each_lead_has_its_st_level_and_r_height():
    raised = draw(NORMAL | {"st": (0.05, 0.11, 0.17, 0.2)}, noise=0)[0]
    off = HEART.copy()
    off[AT[3]] = np.nan
    qs = draw({"q": (-0.04, 0.0, 0.04, -1.0)}, noise=0)[0]
    leads = {"V2": raised + 5, "V3": 2 * off, "V1": qs, "dead": np.ones(len(HEART))}
    table = run_on(MeasureLeads(), leads, BEATS)
    each = [f"{figure}_{name}" for figure in ("st_mv", "r_mv") for name in leads]
    assert list(table.columns) == [*BEATS.columns, "r_mv", "qrs_axis_deg", *each]
    np.testing.assert_allclose([table["r_mv"], table["r_mv_V2"]], 1.0, atol=0.01)
    np.testing.assert_allclose(table["st_mv_V2"], 0.2, atol=0.01)
    np.testing.assert_equal(table["st_mv_V2"], run_on(MeasureIntervals(), leads, BEATS)["st_mv"])
    np.testing.assert_allclose(table["r_mv_V3"], np.where(AT[3] == AT, np.nan, 2), atol=0.01)
    np.testing.assert_allclose(table["r_mv_V1"], 0, atol=0.001)
    assert np.isnan([table["r_mv_dead"], table["st_mv_dead"]]).all()
    unknown = run_on(MeasureLeads(), leads, BEATS, unit=None)
    assert np.isnan([unknown[name] for name in ("r_mv", *each)]).all()


def test_one_lead_has_no_columns_of_its_own_and_a_beat_without_points_no_values():
    lost = Table("s", {**BEATS.columns, "qrs_on": AT + np.nan}, BEATS.final, FS)
    table = run_on(MeasureLeads(), {"II": HEART}, lost)
    assert list(table.columns) == [*BEATS.columns, "r_mv", "qrs_axis_deg"]
    assert np.isnan(table["r_mv"]).all()


def test_every_table_has_the_same_columns_though_the_beats_come_first():
    node, block = MeasureLeads(), Signal("s", 9, np.c_[HEART, HEART][9:], FS, ("a", "b"), "mV")
    stream, gap, end = (
        node.open("s", list(node.ports())),
        Gap("s", 0, 9, FS, ""),
        End("s", 9999, FS),
    )
    steps = [("signal", gap), ("beats", BEATS.take(slice(0), 0)), ("beats", gap), ("beats", BEATS)]
    steps += [("signal", block), ("signal", end), ("beats", end)]
    out = [message for step in steps for message in node.receive(stream, *step)]
    assert {"r_mv_b" in table for table in out if isinstance(table, Table)} == {True}


def measured(axes=60.0, names=("I", "II"), labels=None):
    each = {f"st_mv_{name}": -0.052 * k for k, name in enumerate(names, 1)}
    each |= {f"r_mv_{name}": 0.5 * k for k, name in enumerate(names, 1)}
    return sinus(labels=labels, st_mv=-0.052, r_mv=0.5, qrs_axis_deg=axes, **each)


def test_unreadable_beats_lose_every_amplitude():
    beats = measured()
    table = run(WithholdIntervals(), beats=beats, events=flagged(beats, (10, 20)))
    for name in ("r_mv", "qrs_axis_deg", "st_mv_I", "r_mv_II"):
        np.testing.assert_equal(np.isnan(table[name]), np.isnan(table["st_mv"]))
        assert np.isnan(table[name]).sum() == 10


def test_the_summary_has_the_circular_median_of_normal_beats():
    beats = measured(np.resize([170.0, -175.0, -170.0, 10, 10, 10], 300), labels="NNNVVV" * 50)
    result = summary(beats)
    assert result == summary(beats, step=7001)
    assert (result["qrs_axis_deg"], result["median_st_mv"], result["median_r_mv"]) == (
        -175,
        -0.05,
        0.5,
    )
    assert result["by_lead"] == {
        "I": {"st_mv": -0.05, "r_mv": 0.5},
        "II": {"st_mv": -0.1, "r_mv": 1},
    }
    assert any(line.split() == ["QRS", "axis", "-175", "degrees"] for line in describe(result))
    json.dumps(result)


def test_an_axis_that_means_nothing_is_withheld_only_if_there_are_limb_leads():
    for result, reason in (
        (summary(measured(np.nan)), withheld.NO_AXIS),
        (summary(measured(np.linspace(-179, 179, 300))), withheld.UNSTEADY_AXIS),
        (summary(measured(), (VT, 0.2, 290)), withheld.MOSTLY["ventricular"]),
        (summary(measured(np.nan, ("MLII", "V5"))), None),
        (summary(measured(np.nan, ())), None),
    ):
        assert result["qrs_axis_deg"] is None
        assert result["withheld"].get("qrs_axis_deg") == reason


def test_holter_writes_plain_columns_last(data, tmp_path):
    record = data / "chapman" / "JS00001"
    ecgflow.load("holter", record=str(record), lead="all", out=str(tmp_path)).run()
    result, rows = (
        json.loads((tmp_path / "summary.json").read_text()),
        read_csv(tmp_path / "beats.csv"),
    )
    assert list(rows[0])[-26:-23] == ["r_mv", "qrs_axis_deg", "st_mv_I"]
    assert list(result["by_lead"]) == result["leads"]
