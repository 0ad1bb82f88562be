"""The contract of every transform. A registered node is tested here with no further code.

Only a node with required settings, or modes worth a second run, needs a line in `VARIANTS`.
"""

import functools
import itertools
import math
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from ecgflow import Anchor, End, Gap, PipelineError, Signal, Table, Transform
from ecgflow.core.columns import events
from ecgflow.core.leads import as_seen_by
from ecgflow.core.messages import concat, reached
from ecgflow.core.state import restore, snapshot
from ecgflow.nodes import registry
from ecgflow.nodes.sources.simulate import Simulate
from ecgflow.nodes.transforms.merge import Merge
from ecgflow.runtime.validator import split_by_validity

FS = 250.0

VARIANTS = {
    "butterworth": [{"low": 0.5, "high": 40}, {"high": 30, "order": 5}],
    "notch": [{"frequency": 50}],
    "resample": [{"fs": 128}, {"fs": 513.625}],
    "segment_beats": [{}, {"window": "mean_rr"}],
    "detect_windows": [{"overlap": False}, {"overlap": True}],
    "wald_test": [{"test": "mean"}, {"test": "variance"}],
    "rhythm_alarms": [{}, {"gaps": True}],
    "hrv": [{"window": 30, "step": 10}],
}
SEVERAL_LEADS = {
    "detect_beats": {"lead": "all"},
    "butterworth": {"low": 0.5, "high": 40},
    "resample": {"fs": 128},
    "track_baseline": {},
    "running_variance": {},
    "segment_beats": {"lead": "V1"},
    "signal_quality": {"lead": "all"},
    "classify_beats": {"lead": "all"},
    "detect_pacing": {"lead": "all"},
    "detect_dropped_beats": {"lead": "all"},
    "delineate": {"lead": "all"},
    "measure_leads": {},
    "detect_dangerous_rhythms": {"lead": "all"},
}
"""The nodes, with their settings, that also run on three leads that fail in turn."""
LEADS = ("II", "V1", "V5")
GROUPS = [group for name, group in registry.BUILT_IN.items() if name not in ("Sources", "Sinks")]
CASES = [
    pytest.param((name, settings), id="-".join(map(str, (name, *settings.values()))))
    for name in [*itertools.chain(*GROUPS), "merge"]
    for settings in VARIANTS.get(name, [{}])
] + [pytest.param((name, None), id=f"{name}-3 leads") for name in SEVERAL_LEADS]


@pytest.fixture(params=CASES)
def node(request, monkeypatch):
    name, settings = request.param
    if settings is None:
        settings, one_lead = SEVERAL_LEADS[name], recording
        monkeypatch.setitem(globals(), "recording", lambda **how: three_leads(*one_lead(**how)))
    return (Merge if name == "merge" else registry.find(name))(**settings)


@functools.cache
def recording(seed=0, seconds=90):
    """Samples, true beats and quality events, with something for every node to find."""
    changes = [
        {"at": 1, "rhythm": "mobitz_2"},
        {"at": 12, "heart_rate": 135},
        {"at": 26, "heart_rate": 100, "rhythm": "af"},
        {"at": 70, "rhythm": "asystole"},
        {"at": 74, "heart_rate": 70},
    ]
    source = Simulate(fs=FS, duration=seconds, seed=seed, ectopic=0.08, changes=changes)
    samples = np.concatenate([block.samples for block in source.blocks()])
    samples[round(82 * FS) : round(86 * FS)] = 0.25
    beats = concat(list(source.model_copy(update={"gives": "beats"}).blocks()))
    count = len(beats)
    intervals = {name: np.full(count, 420.0) for name in ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")}
    beats = replace(beats, columns={**beats.columns, **intervals, "confidence": np.ones(count)})
    marks = events([(int(82 * FS), "flat", "start", ""), (int(86 * FS), "flat", "end", "")])
    marks = {"sample": marks["sample"], "time": marks["sample"] / FS, **marks}
    return samples, beats, Table("s", marks, len(samples), FS)


def three_leads(samples, *tables):
    """Each lead is off, then noisy, in its turn. They overlap, and once only one sample is lost."""
    random = np.random.default_rng(0)
    leads = np.hstack((samples, -0.5 * np.roll(samples, 3), 0.8 * samples))
    leads += random.normal(0, 0.005, leads.shape)
    seconds = np.arange(len(leads)) / FS
    for k in range(3):
        turn = (seconds - 9 * k) % 30
        leads[:, k] += random.normal(0, 0.6, len(leads)) * (abs(turn - 17) < 2)
        leads[turn < 10, k] = np.nan
    leads[3001, 0] = np.nan
    return leads, *tables


def script(node, sizes, *, stream="s", gaps=(), source=None, anchors=()):
    """Yield (port, message) for a whole stream, cut by `sizes` and interrupted by `gaps`."""
    samples, beats, quality = source or recording()
    tables = {
        port: quality if port in ("quality", "events") or isinstance(node, Merge) else beats
        for port, wants in node.ports().items()
        if wants.kind is Table
    }
    stops = sorted({len(samples), *itertools.chain(*gaps), *(a.sample for a in anchors)})
    at, sizes, due = 0, iter(sizes), {anchor.sample: anchor for anchor in anchors}
    while at < len(samples):
        stop = min(at + next(sizes), next(edge for edge in stops if edge > at))
        missing = any(first <= at < last for first, last in gaps)
        anchor = due.pop(at, None)
        for port in node.ports():
            if anchor is not None:
                yield port, anchor
            if missing:
                if stop > at:
                    yield port, Gap(stream, at, stop, FS, "test")
            elif port in tables:
                rows = slice(*np.searchsorted(tables[port]["sample"], (at, stop)))
                yield port, replace(tables[port].take(rows, stop), stream=stream)
            else:
                block = Signal(stream, at, samples[at:stop], FS, LEADS[: samples.shape[1]], "mV")
                for piece in split_by_validity(block) or [block]:
                    yield port, piece if isinstance(piece, Gap) else as_seen_by(node, piece)
        at = stop
    for port in node.ports():
        yield port, End(stream, len(samples), FS)


def play(node, steps, between=lambda kept: kept):
    """The messages that come out, by stream."""
    streams, out = {}, {}
    for port, message in steps:
        name = message.stream
        kept = streams.get(name) or node.open(name, list(node.ports()))
        out.setdefault(name, []).extend(node.receive(kept, port, message))
        streams[name] = between(kept)
    return out


def essence(messages):
    """What is left of a stream when its cut into blocks is forgotten, as bytes."""
    assert isinstance(messages[-1], End)
    gaps, complete = [], 0
    for message in messages:
        if isinstance(message, Gap):
            if gaps and gaps[-1][1] == message.start:
                gaps[-1][1] = message.stop
            else:
                gaps.append([message.start, message.stop])
        if isinstance(message, Signal):
            assert message.start == complete, "a signal has no hole but its gaps"
        if isinstance(message, Table) and len(message):
            assert message["sample"][0] >= complete, "a row came after its sample was final"
        if not isinstance(message, Anchor):
            assert reached(message) >= complete
            complete = reached(message)
    if signals := [m.samples for m in messages if isinstance(m, Signal)]:
        columns = {"samples": np.concatenate(signals)}
    else:
        columns = concat([m for m in messages if isinstance(m, Table)]).columns
        assert (np.diff(columns["sample"]) >= 0).all()
    assert len(next(iter(columns.values()))), "the recording must give this node something to say"
    values = {k: v.tolist() if v.dtype.kind == "U" else v.tobytes() for k, v in columns.items()}
    return {"gaps": gaps, "end": messages[-1], **values}


def result(node, sizes, **options):
    return essence(play(node, script(node, sizes, **options))["s"])


def differences(first, second):
    return [key for key in first.keys() | second.keys() if first.get(key) != second.get(key)]


def whole():
    return itertools.repeat(10**9)


def uneven(seed):
    random = np.random.default_rng(seed)
    while True:
        yield int(random.choice([0, 1, 2, 7, 25, 113, 1000], p=[0.1, 0.1, 0.1, 0.2, 0.2, 0.2, 0.1]))


GAPS = ((0, 40), (2600, 2601), (9000, 9700), (9730, 9740), (22400, 22500))
ANCHORS = tuple(Anchor("s", at, at / FS * 1.002, FS / 1.002, FS) for at in range(0, 22500, 900))


def test_the_nodes_found_are_all_the_transforms():
    def is_transform(name):
        try:
            return issubclass(registry.find(name), Transform)
        except PipelineError as error:
            pytest.fail(str(error))

    every = [name for group in registry.BUILT_IN.values() for name in group]
    assert {name for name in every if is_transform(name)} == set(itertools.chain(*GROUPS))


def test_any_blocks_give_the_same_bits(node):
    expected = result(node, whole())
    one_by_one = itertools.chain(itertools.repeat(1, 3500), itertools.repeat(25))
    for sizes in (one_by_one, uneven(1), uneven(2)):
        assert differences(result(node, sizes), expected) == []


def test_gaps_and_anchors_reach_the_output_for_any_blocks(node):
    expected = result(node, whole(), gaps=GAPS, anchors=ANCHORS)
    assert differences(result(node, uneven(3), gaps=GAPS, anchors=ANCHORS), expected) == []
    ratio = node.output_rate(FS) / FS
    assert expected["gaps"] == [[math.ceil(edge * ratio - 1e-9) for edge in gap] for gap in GAPS]


def test_one_port_may_run_far_ahead_of_another(node):
    steps = list(script(node, uneven(4), gaps=GAPS))
    expected = essence(play(node, steps)["s"])
    for first in list(node.ports())[: 2 if len(node.ports()) > 1 else 0]:
        skewed = sorted(steps, key=lambda step, first=first: step[0] != first)
        assert differences(essence(play(node, skewed)["s"]), expected) == []


def test_interleaved_streams_do_not_touch(node):
    first = script(node, uneven(5))
    second = script(node, uneven(6), stream="other", source=recording(seed=1), gaps=GAPS)
    mixed = filter(None, itertools.chain(*itertools.zip_longest(first, second)))
    assert differences(essence(play(node, mixed)["s"]), result(node, whole())) == []


def saved(kept):
    return msgpack.packb(snapshot(kept))


def test_saving_and_restoring_changes_nothing(node):
    steps = script(node, uneven(7), gaps=GAPS, anchors=ANCHORS)
    count = itertools.count()

    def through_a_checkpoint(kept):
        packed = saved(kept)
        assert b"ecgflow" not in packed, "a class of its state has no tag"
        kept = restore(msgpack.unpackb(packed))
        if next(count) % 7 == 0:
            node._restored(kept, list(node.ports()))
        return kept

    out = play(node, steps, through_a_checkpoint)
    expected = result(node, whole(), gaps=GAPS, anchors=ANCHORS)
    assert differences(essence(out["s"]), expected) == []


def test_output_comes_within_the_declared_latency(node):
    kept, complete, before = node.open("s", list(node.ports())), 0.0, 0.0
    allowed = node.latency() + 1 / FS
    last_port = list(node.ports())[-1]
    for port, message in script(node, itertools.repeat(5)):
        if isinstance(message, End):
            break
        for item in node.receive(kept, port, message):
            complete = reached(item) / item.fs
            if isinstance(item, Table) and len(item) and before >= node.warmup():
                assert item["sample"][0] / item.fs >= before - allowed - 1e-9
        if port == last_port:
            before = reached(message) / FS
            if before >= node.warmup():
                assert complete >= before - allowed - 1e-9


@pytest.mark.parametrize("content", ["ecg", "noise", "flat"])
def test_state_does_not_grow_with_time(node, content):
    samples, beats, quality = recording(seconds=2400)
    if content != "ecg":
        noise = np.random.default_rng(0).normal(size=samples.shape)
        samples, beats = noise * (content == "noise"), beats.take(slice(20))
    sizes = []

    def measure(kept):
        sizes.append(len(saved(kept)))
        return kept

    steps = script(node, itertools.cycle((14975, 25)), source=(samples, beats, quality))
    play(node, steps, measure)
    third = len(sizes) // 3
    assert max(sizes[-third:]) <= 1.1 * max(sizes[:third]) + 2000


def test_a_stream_with_no_samples_ends_cleanly(node):
    out = play(node, [(port, End("s", 0, FS)) for port in node.ports()])["s"]
    assert isinstance(out[-1], End)
    assert not any(len(block) for block in out[:-1])
