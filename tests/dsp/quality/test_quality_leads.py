"""With several leads, the stream is unreadable only while all of them are."""

import numpy as np
import pytest

import ecgflow
from ecgflow.core.messages import concat
from ecgflow.nodes.transforms.quality import SignalQuality
from tests.dsp.rhythm_tools import simulated, spans

FS = 250


def judge(samples, lead="all"):
    names = ["II", "V1", "V5"][: samples.shape[1]]
    nodes = {
        "ecg": {"type": "push", "fs": FS, "leads": names},
        "quality": {"type": "signal_quality", "input": "ecg", "lead": lead},
    }
    tables = []
    with ecgflow.load({"version": 1, "nodes": nodes}) as pipeline:
        pipeline.subscribe("quality", tables.append)
        pipeline.push("ecg", samples)
    return concat(tables) if tables else None


def three_leads(**settings):
    samples = simulated(fs=FS, duration=100, **settings)[0][:, None] * [1, -0.4, 2]
    return samples + np.random.default_rng(0).normal(0, 0.005, samples.shape)


def spoil(samples, lead, start, stop, how):
    part = samples[start * FS : stop * FS, lead]
    noise = np.random.default_rng(lead).normal(0, 2, len(part))
    part[:] = {"noise": noise, "missing": np.nan, "flat": 0.0}[how]


def said_at(found, second):
    """The kind and detail of the span that is open then, if any."""
    last = np.searchsorted(found["time"], second) - 1
    is_open = last >= 0 and found["edge"][last] == "start"
    return (found["kind"][last], found["detail"][last]) if is_open else None


def test_bad_leads_are_named_until_all_are_bad():
    samples = three_leads()
    spoil(samples, 2, 10, 80, "noise")
    spoil(samples, 0, 25, 65, "missing")
    spoil(samples, 1, 40, 50, "flat")
    found = judge(samples)
    assert spans(found)[0][0] == pytest.approx(10, abs=1)
    assert [said_at(found, second) for second in (5, 20, 30, 45, 60, 72, 90)] == [
        None,
        ("bad_lead", "V5: noise"),
        ("bad_lead", "II: missing; V5: noise"),
        ("noise", "no heartbeat stands out"),
        ("bad_lead", "II: missing; V5: noise"),
        ("bad_lead", "V5: noise"),
        None,
    ]
    assert spans(found, "noise") == [pytest.approx((40, 51), abs=1.5)]


@pytest.mark.parametrize("how", ["noise", "missing", "flat"])
def test_leads_that_fail_in_turn_leave_the_stream_readable(how):
    samples = three_leads()
    for turn in range(5):
        spoil(samples, turn % 3, 20 * turn, 20 * turn + 20, how)
    found = judge(samples)
    assert set(found["kind"]) == {"bad_lead"}
    assert said_at(found, 30) == ("bad_lead", f"V1: {how}")


def test_asystole_is_not_flagged_while_one_lead_is_on():
    samples = three_leads(changes=[{"at": 20, "rhythm": "asystole"}])
    spoil(samples, 0, 30, 100, "noise")
    spoil(samples, 2, 40, 100, "missing")
    assert set(judge(samples)["kind"]) == {"bad_lead"}


def test_only_the_chosen_leads_count():
    samples = three_leads()
    spoil(samples, 0, 20, 40, "missing")
    spoil(samples, 2, 30, 50, "missing")
    assert judge(samples, "V1") is None
    found = judge(samples, ["V5", "II"])
    assert (spans(found, "gap"), spans(found, "bad_lead")[-1][1]) == (
        [(30, 40)],
        pytest.approx(51, abs=2),
    )


def test_all_of_one_lead_is_that_lead():
    samples = three_leads()[:, :1].copy()
    spoil(samples, 0, 20, 40, "noise")
    assert spans(judge(samples), "noise") == spans(judge(samples, 0)) != []


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("goes_on", "end"), [(False, 20), (True, 40)])
def test_a_span_that_outlives_the_state_ends_when_the_noise_does(count, goes_on, end):
    samples, names = three_leads()[:, :count].copy(), ("II", "V1", "V5")[:count]
    for lead in range(count):
        spoil(samples, lead, 10, 40 if goes_on else 20, "noise")
    node, cut = SignalQuality(lead="all"), 20 * FS
    stream = node.open("s", ["signal"])
    out = node.receive(stream, "signal", ecgflow.Signal("s", 0, samples[:cut], FS, names))
    stream.state, stream.started, stream.running = None, False, False  # as after an upgrade
    for message in (
        ecgflow.Gap("s", cut, cut, FS, "state reset"),
        ecgflow.Signal("s", cut, samples[cut:], FS, names),
        ecgflow.End("s", len(samples), FS),
    ):
        out += node.receive(stream, "signal", message)
    noise = spans(concat([item for item in out if isinstance(item, ecgflow.Table)]), "noise")
    assert (noise[0][0], noise[-1][1]) == pytest.approx((10, end), abs=3)
