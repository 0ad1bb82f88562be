"""Each lead has its own validity, and those who were promised no NaN get none."""

import msgpack
import numpy as np
import pytest
import wfdb
from rig import Running, free_address, wait_for

import ecgflow
from ecgflow import Gap, InputError, Signal
from ecgflow.core.leads import ALL, Leads
from ecgflow.core.per_beat import BeatTransform
from ecgflow.transport import wire
from tests.support import read_csv, simulated

FS = 250
PUSH = {"type": "push", "fs": FS, "unit": "mV", "leads": ["I", "II"]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_leads():
    """Lead II is off from 10 to 20 s, and both from 24 to 25 s."""
    first = simulated(duration=30, fs=FS)[0]
    samples = np.column_stack((first, 0.3 - 0.5 * first))
    samples[10 * FS : 20 * FS, 1] = samples[24 * FS : 25 * FS] = np.nan
    return samples


def heard(nodes, samples, name, source=PUSH, size=10**9):
    """All that one node sends, marks included."""
    with Running(ecgflow.load({"nodes": {"ecg": source, **nodes}}), [name]) as run:
        for start in range(0, len(samples), size):
            run.pipeline.push("ecg", samples[start : start + size])
    return run.seen[name]


def as_array(messages):
    blocks = [message for message in messages if isinstance(message, Signal)]
    whole = np.full((messages[-1].stop, len(blocks[0].leads)), np.nan)
    for block in blocks:
        whole[block.start : block.stop] = block.samples
    return whole


def gaps(messages):
    return [(m.start / FS, m.stop / FS) for m in messages if isinstance(m, Gap)]


@pytest.mark.parametrize(
    "node",
    [
        {"type": "butterworth", "low": 0.05, "high": 40},
        {"type": "notch", "frequency": 50},
        {"type": "track_baseline"},
        {"type": "resample", "fs": 128},
        {"type": "running_variance"},
    ],
)
def test_a_filter_gives_each_lead_what_it_would_give_it_alone(node):
    nodes, samples = {"out": {**node, "input": "ecg"}}, two_leads()
    both = as_array(heard(nodes, samples, "out", size=333))
    for k in range(2):
        alone = heard(nodes, samples[:, k], "out", {**PUSH, "leads": None})
        np.testing.assert_array_equal(both[:, k], as_array(alone)[:, 0])


@pytest.mark.parametrize(("lead", "expected"), [("I", [(24, 25)]), (1, [(10, 20), (24, 25)])])
def test_a_node_has_a_gap_only_where_its_own_lead_is_invalid(lead, expected):
    nodes = {"beats": {"type": "detect_beats", "input": "ecg", "lead": lead}}
    assert gaps(heard(nodes, two_leads(), "beats")) == expected


class Released(ecgflow.Transform):
    def process(self, state, block):
        assert np.isfinite(block.samples).all()
        return block.samples


def test_a_users_node_and_a_subscriber_never_see_nan():
    nodes = {
        "clean": {"type": "butterworth", "input": "ecg", "high": 40},
        "mine": {"type": Released, "input": "clean"},
    }
    assert gaps(heard(nodes, two_leads(), "mine")) == [(10, 20), (24, 25)]
    blocks = []
    with ecgflow.load({"nodes": {"ecg": PUSH}}) as pipeline:
        pipeline.subscribe("ecg", blocks.append)
        pipeline.push("ecg", two_leads())
    assert sum(map(len, blocks)) == 19 * FS
    assert all(np.isfinite(block.samples).all() for block in blocks)


class Validity(BeatTransform):
    adds = {"first": bool, "second": bool}
    lead: Leads = ALL

    def reach(self):
        return 0.2, 0.2

    def measure(self, state, view):
        assert np.isfinite(view.lead(1).samples).all()
        return dict(zip(self.adds, view.valid(0.2, 0.2), strict=True))


@pytest.mark.parametrize("size", [7, 10**9])
def test_a_beat_node_is_told_which_leads_are_valid(size):
    nodes = {
        "beats": {"type": "detect_beats", "input": "ecg"},
        "valid": {"type": Validity, "input": {"signal": "ecg", "beats": "beats"}},
    }
    tables = [
        m for m in heard(nodes, two_leads(), "valid", size=size) if isinstance(m, ecgflow.Table)
    ]
    time, first, second = (np.concatenate([t[k] for t in tables]) for k in ("time", *Validity.adds))
    assert first.all()
    assert second.tolist() == (abs(time - 15) > 5.2).tolist()


def test_a_node_for_one_lead_refuses_all():
    nodes = {
        "beats": {"type": "detect_beats", "input": "ecg"},
        "cut": {
            "type": "segment_beats",
            "input": {"signal": "ecg", "beats": "beats"},
            "lead": "all",
        },
    }
    with pytest.raises(InputError, match="takes one lead"):
        heard(nodes, two_leads(), "cut")


def test_files_keep_the_lead_that_is_valid():
    nodes = {
        "csv": {"type": "write_csv", "input": "ecg", "path": "ecg.csv"},
        "record": {"type": "write_wfdb", "input": {"signal": "ecg"}, "path": "ecg"},
    }
    heard(nodes, samples := two_leads(), "ecg")
    np.testing.assert_allclose(wfdb.rdrecord("ecg").p_signal, samples, atol=1e-6)
    row = read_csv("ecg.csv")[15 * FS]
    assert (float(row["I"]), row["II"]) == (pytest.approx(samples[15 * FS, 0]), "")


def test_a_link_carries_validity_and_a_released_peer_sees_a_gap():
    address, samples = free_address(), two_leads()
    server = ecgflow.load({"nodes": {"ecg": {"type": "read_zmq", "address": address}}})
    with Running(server, ["ecg"]) as far:
        sent = heard(
            {"out": {"type": "write_zmq", "input": "ecg", "address": address}}, samples, "ecg"
        )
        wait_for(lambda: far.seen["ecg"] and isinstance(far.seen["ecg"][-1], ecgflow.End))
    np.testing.assert_array_equal(as_array(far.seen["ecg"]), samples)

    (partial,) = (message for message in sent if getattr(message, "invalid", ()))
    fields = msgpack.unpackb(wire.encode(partial))
    assert (fields["kind"], fields["start"], fields["stop"]) == ("gap", 10 * FS, 20 * FS)


def test_a_checkpoint_may_fall_while_a_lead_is_off():
    def run(path, *parts, **where):
        nodes = {
            "ecg": PUSH,
            "level": {"type": "track_baseline", "input": "ecg"},
            "csv": {"type": "write_csv", "input": "level", "path": path},
        }
        for start, stop in parts:
            with ecgflow.load({"nodes": nodes}).configure(**where) as pipeline:
                pipeline.push("ecg", two_leads()[start:stop], start=start)
                if stop is not None:
                    pipeline.stop()
        return read_csv(path)

    whole = run("whole.csv", (0, None))
    assert run("parts.csv", (0, 15 * FS), (15 * FS, None), state="state") == whole
