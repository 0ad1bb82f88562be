"""The Python API, and the life of a run."""

import asyncio
import threading
from typing import ClassVar

import numpy as np
import pytest

import ecgflow
from ecgflow.core.messages import concat
from ecgflow.runtime import source_queue
from tests.support import outputs, read_csv, simulated, wait_until

PUSHED = {
    "ecg": {"type": "push", "fs": 360},
    "beats": {"type": "detect_beats", "input": "ecg"},
    "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
}


class Fussy(ecgflow.Transform):
    """Passes samples on, and fails at one above 100."""

    def process(self, state, block):
        if block.samples.max() > 100:
            raise ZeroDivisionError("too tall")
        return block.samples


def pushed(samples, size, nodes=PUSHED, name="waves"):
    tables = []
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.subscribe(name, tables.append)
        for at in range(0, len(samples), size):
            pipeline.push("ecg", samples[at : at + size])
    return concat(tables)


def assert_same(first, second):
    assert list(first.columns) == list(second.columns)
    for name in first.columns:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def test_live_equals_offline_with_missing_samples():
    samples, _ = simulated(duration=40)
    samples[5000] = np.nan
    samples[9000:9500] = np.inf
    live = pushed(samples, 36)
    assert_same(live, pushed(samples, len(samples)))
    after_gaps = np.searchsorted(live["sample"], (0, 5000, 9500))
    assert np.flatnonzero(np.isnan(live["rr_ms"])).tolist() == after_gaps.tolist()


def test_streams_keep_apart_and_can_end_alone():
    recordings = {f"bed-{i}": simulated(duration=20, heart_rate=60 + 30 * i)[0] for i in range(3)}
    tables = []
    with ecgflow.load({"nodes": PUSHED}) as pipeline:
        pipeline.stream("waves").sink(tables.append)
        for at in range(0, 7200, 90):
            for name, samples in recordings.items():
                pipeline.push("ecg", samples[at : at + 90], stream=name)
        pipeline.end("ecg", "bed-0")
        assert pipeline.stats()["nodes"]["ecg"]["streams"] == 2
    for name, samples in recordings.items():
        assert_same(concat([t for t in tables if t.stream == name]), pushed(samples, 7200))


def test_a_jump_in_the_index_is_a_gap_and_positions_are_64_bit():
    samples, truth = simulated(duration=20)
    tables = []
    with ecgflow.load({"nodes": PUSHED}) as pipeline:
        pipeline.subscribe("waves", tables.append)
        pipeline.push("ecg", samples)
        pipeline.push("ecg", samples, start=10**10)
        assert pipeline.stats()["nodes"]["waves"]["gaps"] == 1
        with pytest.raises(ecgflow.InputError, match="sample 5 came after"):
            pipeline.push("ecg", samples, start=5)
    first, second = np.split(concat(tables)["sample"], 2)
    assert len(first) == len(truth)
    np.testing.assert_array_equal(second - 10**10, first)


def test_messages_are_immutable_and_do_not_share_the_callers_buffer():
    blocks, buffer = [], np.ones(10)
    with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 360, "unit": "uV"}}}) as pipeline:
        pipeline.subscribe("ecg", blocks.append)
        pipeline.push("ecg", buffer)
    buffer[:] = 0
    assert (blocks[0].unit, blocks[0].samples[0, 0]) == ("mV", 0.001)
    with pytest.raises(ValueError, match="read-only"):
        blocks[0].samples[0] = 2


@pytest.mark.parametrize(
    "samples", [["a"], [[1], [1, 2]], np.zeros((2, 3, 4)), [1j], np.ones((3, 2))]
)
def test_bad_samples_are_refused_and_the_stream_goes_on(samples):
    with ecgflow.load({"nodes": PUSHED}) as pipeline:
        pipeline.push("ecg", [0.0] * 5, stream="bed")
        with pytest.raises(ecgflow.InputError, match="node 'ecg', stream 'bed'"):
            pipeline.push("ecg", samples, stream="bed")
        pipeline.push("ecg", [0.0] * 5, stream="bed")
        assert pipeline.stats()["nodes"]["ecg"]["count"] == 10


def test_an_error_names_node_and_stream_and_spares_the_others(tmp_path):
    nodes = {
        "ecg": {"type": "push", "fs": 100},
        "fussy": {"type": Fussy, "input": "ecg"},
        "file": {"type": "write_csv", "input": "fussy", "path": tmp_path / "out.csv"},
    }
    with ecgflow.load({"nodes": nodes}) as pipeline:
        pipeline.push("ecg", [1, 2], stream="a")
        with pytest.raises(ecgflow.RunError, match=r"node 'fussy', stream 'a': Zero.*too tall"):
            pipeline.push("ecg", [3, 999], stream="a")
        pipeline.push("ecg", [4], stream="b")
        pipeline.push("ecg", [5], stream="a")
    rows = [(row["stream"], row["sample"], row["ecg"]) for row in read_csv(tmp_path / "out.csv")]
    assert rows == [
        ("a", "0", "1.0"),
        ("a", "1", "2.0"),
        ("b", "0", "4.0"),
        ("a", "4", "5.0"),
    ]


def test_a_failing_callback_reaches_the_caller_and_leaves_the_graph_whole():
    samples, _ = simulated(duration=20)
    tables = []

    def callback(table):
        tables.append(table)
        if len(tables) == 1:
            raise KeyError("mine")

    with ecgflow.load({"nodes": PUSHED}) as pipeline:
        pipeline.subscribe("waves", callback)
        with pytest.raises(KeyError, match="mine"):
            pipeline.push("ecg", samples[:3600])
        pipeline.push("ecg", samples[3600:])
    assert_same(concat(tables), pushed(samples, 7200))


class Failing(ecgflow.Source):
    """Gives one block, and then fails."""

    def read(self, context):
        yield ecgflow.Signal("bed", 0, np.full((3, 1), 7.0), 100.0)
        raise ecgflow.InputError("the cable broke")


def test_a_failed_run_keeps_its_rows_and_never_replaces_earlier_results(tmp_path):
    path = tmp_path / "out.csv"
    nodes = {"ecg": {"type": Failing}, "file": {"type": "write_csv", "input": "ecg", "path": path}}
    with pytest.raises(ecgflow.InputError, match="node 'ecg': the cable broke"):
        ecgflow.load({"nodes": nodes}).run()
    assert len(read_csv(path)) == 3
    path.write_text("earlier")
    with pytest.raises(ecgflow.InputError):
        ecgflow.load({"nodes": nodes}).run()
    assert path.read_text() == "earlier"
    assert len(read_csv(tmp_path / "partial" / "out.csv")) == 3


class Flood(ecgflow.Source):
    """Sends numbered blocks as fast as it can."""

    sent: ClassVar[list] = []

    def read(self, context):
        for index in range(200):
            yield ecgflow.Signal("s", 10 * index, np.zeros((10, 1)), 100.0)
            self.sent.append(index)


class LiveFlood(Flood):
    live = True


def test_a_recording_waits_for_a_slow_graph():
    Flood.sent.clear()
    ahead = []
    pipeline = ecgflow.load({"nodes": {"ecg": {"type": Flood}}})
    pipeline.subscribe("ecg", lambda block: ahead.append(len(Flood.sent) - block.start // 10))
    pipeline.run()
    assert len(ahead) == 200
    assert max(ahead) <= source_queue.RECORDING_QUEUE + 1


def test_a_live_source_overflows_into_a_gap(monkeypatch):
    monkeypatch.setattr(source_queue, "LIVE_QUEUE", 8)
    Flood.sent.clear()
    pipeline = ecgflow.load({"nodes": {"ecg": {"type": LiveFlood}}})
    messages = []
    pipeline.subscribe("ecg", lambda block: wait_until(lambda: len(Flood.sent) == 200))
    pipeline._runner.graph.vertices["ecg"].listeners.append(messages.append)
    pipeline.run()
    spans = [m for m in messages if not isinstance(m, ecgflow.End)]
    assert [m.start for m in spans] == [0, *(m.stop for m in spans[:-1])]
    assert spans[-1].stop == 2000
    assert {m.reason for m in spans if isinstance(m, ecgflow.Gap)} == {"overflow"}


def test_two_recordings_are_joined_in_step():
    source = {"type": "simulate", "duration": 100}
    nodes = {
        "ecg": {**source, "block": 1},
        "truth": {**source, "gives": "beats", "block": 7},
        "cut": {"type": "segment_beats", "input": {"signal": "ecg", "beats": "truth"}},
    }
    (cut,) = outputs(nodes, "cut")
    assert len(cut) == len(simulated(duration=100)[1])
    nodes["truth"]["stream"] = "someone else"
    with pytest.raises(ecgflow.InputError, match="only some of its inputs"):
        ecgflow.load({"nodes": nodes}).run()


def test_run_async_leaves_the_loop_free_and_cancels_cleanly(tmp_path):
    nodes = {
        "ecg": {"type": "simulate", "duration": None, "speed": 20},
        "file": {"type": "write_csv", "input": "ecg", "path": tmp_path / "out.csv"},
    }
    pipeline = ecgflow.load({"nodes": nodes})

    async def main():
        task = asyncio.create_task(pipeline.run_async())
        while pipeline.stats()["nodes"]["file"]["count"] < 100:
            await asyncio.sleep(0.01)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(main())
    assert len(read_csv(tmp_path / "out.csv")) == pipeline.stats()["nodes"]["ecg"]["count"]
    assert not [t for t in threading.enumerate() if t.name == "ecgflow-ecg"]
    with pytest.raises(ecgflow.EcgflowError, match="load it again"):
        pipeline.run()


def test_a_users_timed_operator_does_not_take_the_graph_onto_a_thread():
    threads = set()
    with ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 100}}}) as pipeline:
        buffered = []
        pipeline.stream("ecg").buffer(4).sink(buffered.append)
        pipeline.subscribe("ecg", lambda block: threads.add(threading.current_thread()))
        pipeline.push("ecg", [1.0])
        assert threads == {threading.current_thread()}
        wait_until(lambda: buffered)


def test_a_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    info = tmp_path / "plug-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plug\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[ecgflow.nodes]\nfussy = {__name__}:Fussy\n")
    monkeypatch.syspath_prepend(tmp_path)
    nodes = {"ecg": {"type": "simulate", "duration": 1}, "f": {"type": "fussy", "input": "ecg"}}
    assert len(outputs(nodes, "f")[0][0]) == 360


class Tardy(ecgflow.Transform):
    """Reports sample 0 with every block, and declares no latency."""

    output = ecgflow.Table

    def process(self, state, block):
        return {"sample": [0]}


def test_a_node_cannot_break_its_declared_latency_unnoticed():
    nodes = {"ecg": {"type": "simulate", "block": 1}, "late": {"type": Tardy, "input": "ecg"}}
    with pytest.raises(ecgflow.RunError, match="more than its declared latency"):
        ecgflow.load({"nodes": nodes}).run()


def test_every_public_name_resolves():
    assert all(getattr(ecgflow, name) is not None for name in ecgflow.__all__)


class Halving(ecgflow.Transform):
    """Drops every other sample, without saying so."""

    wait: object = 0.0

    def latency(self):
        return self.wait

    def process(self, state, block):
        return block.samples[::2]


def test_a_users_slips_are_named():
    nodes = {"ecg": {"type": "simulate", "duration": 1}, "half": {"type": Halving, "input": "ecg"}}
    pipeline = ecgflow.load({"nodes": nodes})
    with pytest.raises(TypeError, match="cannot be async"):
        pipeline.subscribe("half", asyncio.sleep)
    with pytest.raises(ecgflow.RunError, match="up to 180 where 360 were due"):
        pipeline.run()
    nodes["half"]["wait"] = "1s"
    with pytest.raises(ecgflow.PipelineError, match=r"latency\(\) must give a number"):
        ecgflow.load({"nodes": nodes})


def test_a_pipeline_file_is_not_overwritten_by_its_own_sink(tmp_path):
    path = tmp_path / "p.yaml"
    text = f"nodes: {{a: {{type: simulate}}, b: {{type: write_csv, input: a, path: '{path}'}}}}"
    path.write_text(text)
    with pytest.raises(ecgflow.InputError, match="is an input of this run"):
        ecgflow.load(path).run()
    assert path.read_text() == text
