"""``hosts``: a pipeline in several processes writes what it writes in one."""

import asyncio
import contextlib
import random
import time

import numpy as np
import pytest
from rig import HERE, Command, Proxy, Running, content, files, free_address, size, wait_for

import ecgflow
from ecgflow.core.errors import PipelineError, RunError
from ecgflow.nodes.sources.simulate import Simulate
from ecgflow.transport import keys

SPLIT = HERE / "split.yaml"
HOSTS = ("gateway", "middle", "server")


def in_one_process(folder, pipeline, **params):
    folder.mkdir()
    with contextlib.chdir(folder):
        ecgflow.load(pipeline, **params).run()
    return files(folder / "out")


@contextlib.contextmanager
def three_processes(folder, *words, mean_bytes):
    """The parts, not yet started. Each reaches the others only through a proxy."""
    real = {"middle": free_address(), "server": free_address()}
    with contextlib.ExitStack() as stack:
        proxies = {
            host: stack.enter_context(Proxy(address, seed, mean_bytes, delay=0.01))
            for seed, (host, address) in enumerate(real.items())
        }
        parts = {}
        for host in HOSTS:
            seen = [f"{h}={real[h] if h == host else proxies[h].address}" for h in real]
            part = parts[host] = Command(folder, "run", SPLIT, "--host", host, *seen, *words)
            stack.callback(lambda part=part: part.process and part.kill())
        yield parts, proxies


def test_three_processes_through_proxies_that_cut_and_delay(tmp_path):
    expected = in_one_process(tmp_path / "one", SPLIT)
    with three_processes(tmp_path / "three", mean_bytes=80_000) as (parts, proxies):
        for part in parts.values():
            part.start()
        for part in parts.values():
            assert "Traceback" not in part.finish()
    assert all(proxy.cuts >= 2 for proxy in proxies.values())
    assert expected.keys() >= {"beats.csv", "clean.csv", "wald.jsonl", "ecg.qrs", "summary.json"}
    assert files(tmp_path / "three/out") == expected


def test_three_processes_each_killed_at_random_moments(tmp_path):
    rng, folder = random.Random(6), tmp_path / "three"
    victims = [*rng.sample(HOSTS, 3), "gateway", "server"]
    options = ("duration=300", "speed=25", "--state", "state")
    with three_processes(folder, *options, mean_bytes=500_000) as (parts, _):
        for host in rng.sample(HOSTS, 3):
            parts[host].start()
        for host in victims:
            written = size(folder / "out/beats.csv")
            wait_for(
                lambda written=written: (
                    size(folder / "out/beats.csv") != written or not parts["gateway"].running
                )
            )
            time.sleep(rng.uniform(0, 1.2))
            parts[host].kill()
            parts[host].start()
        logs = [part.finish() for part in parts.values()]
    assert all("going on from the checkpoint" in log for log in logs)
    expected = in_one_process(tmp_path / "one", SPLIT, duration=300)
    written = files(folder / "out")
    written["summary.json"] = written["summary.json"].replace(b'"speed": 25.0', b'"speed": null')
    assert written == expected


def test_holter_survives_being_killed(tmp_path):
    blocks = Simulate(duration=600, ectopic=0.05).blocks()
    samples = np.concatenate([block.samples[:, 0] for block in blocks])
    samples[50_000:51_000] = np.nan
    np.save(tmp_path / "ecg.npy", samples)
    paced = tmp_path / "holter.yaml"
    text = (HERE.parent.parent / "pipelines/holter.yaml").read_text()
    paced.write_text(text.replace("type: read_file,", "type: read_file, speed: 150,"))
    params = {"record": tmp_path / "ecg.npy", "fs": 360, "unit": "mV"}
    expected = in_one_process(tmp_path / "one", paced, **params)

    rng, folder = random.Random(1), tmp_path / "killed"
    checkpoint = folder / "state/all/checkpoint"
    words = [f"{name}={value}" for name, value in params.items()]
    with Command(folder, "run", paced, *words, "--state", "state") as run:
        for _ in range(2):
            for _ in range(2):  # one as it opens, and one with some work in it
                before = size(checkpoint) and checkpoint.stat().st_mtime_ns
                wait_for(
                    lambda before=before: (
                        (size(checkpoint) and checkpoint.stat().st_mtime_ns) != before
                        or not run.running
                    )
                )
            time.sleep(rng.uniform(0, 0.5))
            run.kill()
            run.start()
        log = run.finish()
    assert "going on from the checkpoint" in log
    assert "afresh" not in log
    assert files(folder / "out") == expected


def two_hosts(source=None, **nodes):
    ecg = {"type": "rig_nodes:Rough", "host": "a", "block": 0.7, **(source or {})}
    return {"hosts": {"a": {}, "b": {"address": free_address()}}, "nodes": {"ecg": ecg, **nodes}}


def test_every_message_crosses_intact_there_and_back_and_there_again():
    spec = two_hosts(
        clean={"type": "butterworth", "input": "ecg", "high": 30, "host": "b"},
        slow={"type": "resample", "input": "clean", "fs": 250, "host": "a"},
        beats={"type": "detect_beats", "input": "slow", "host": "b"},
        wald={"type": "wald_test", "input": "beats", "test": "mean", "host": "a"},
    )
    watched = ["clean", "slow", "beats"]
    with Running(ecgflow.load(spec), [*watched, "wald"]) as one:
        one.finish()
    with (
        Running(ecgflow.load(spec), [*watched, "wald"], host="a") as a,
        Running(ecgflow.load(spec), watched, host="b") as b,
    ):
        a.finish()
        b.finish()
    assert one.seen["clean"][1].delay > 0
    for part in (a, b):
        for name, messages in part.seen.items():
            assert content(messages) == content(one.seen[name])
            finals = [[getattr(m, "final", None) for m in ms] for ms in (messages, one.seen[name])]
            assert finals[0] == finals[1]


def test_hosts_with_keys_talk_both_ways_and_admit_no_other_key(tmp_path):
    for name in ("a", "b", "stranger"):
        keys.generate(tmp_path / name)
    spec = two_hosts(
        there={"type": "rig_nodes:Total", "input": "ecg", "host": "b"},
        back={"type": "rig_nodes:Total", "input": "there", "host": "a"},
    )

    def holding(secret):
        for name, host in spec["hosts"].items():
            host.update(key=tmp_path / f"{secret}.key_secret", public_key=tmp_path / f"{name}.key")
        return ecgflow.load(spec)

    with Running(holding("b"), host="b") as server:
        with Running(holding("stranger"), ["back"], host="a", state=tmp_path) as stranger:
            wait_for(lambda: server.counter("ecg", "refused_connections"))
            assert server.counter("ecg", "count") == 0
            with Running(holding("a"), host="a") as gateway:
                gateway.finish()
        server.finish()
    assert gateway.counter("back", "count") == 60 * 360 - 539
    assert stranger.seen["back"] == []


def test_run_and_run_async_take_a_host_and_keep_their_subscribers(tmp_path):
    spec = two_hosts(total={"type": "rig_nodes:Total", "input": "ecg", "host": "b"})
    server, lengths = ecgflow.load(spec), []
    server.subscribe("total", lambda block: lengths.append(len(block)))

    async def both():
        gateway = asyncio.to_thread(ecgflow.load(spec).run, host="a", state=tmp_path)
        await asyncio.gather(server.run_async(host="b", state=tmp_path), gateway)

    asyncio.run(both())
    assert sum(lengths) == 60 * 360 - 539
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_a_part_that_fails_does_not_let_the_other_pass_for_complete():
    spec = two_hosts(
        {"noise": 500},
        fussy={"type": "rig_nodes:Fussy", "input": "ecg"},
        total={"type": "rig_nodes:Total", "input": "fussy", "host": "b"},
    )
    with Running(ecgflow.load(spec), host="b") as b:
        with pytest.raises(RunError, match="too large"):
            ecgflow.load(spec).run(host="a")
        with pytest.raises(RunError, match=r"the sending part failed.*too large"):
            b.finish()


def test_the_shipped_ward_serves_two_gateways(tmp_path):
    params = {"server": free_address(), "source": "simulate", "device": "", "duration": 20}
    ecgflow.load("ward", **params, stream="bed-1", out=tmp_path / "one").run()
    with Running(ecgflow.load("ward", **params, out=tmp_path / "ward"), host="server"):
        for bed in ("bed-1", "bed-2"):
            ecgflow.load("ward", **params, stream=bed).run(host="bedside")
    expected = files(tmp_path / "one/bed-1")
    assert expected["beats.csv"].count(b"\n") > 20
    assert files(tmp_path / "ward/bed-1") == expected
    assert files(tmp_path / "ward/bed-2") == {
        name: data.replace(b"bed-1", b"bed-2") for name, data in expected.items()
    }


LOCAL = {"address": "tcp://127.0.0.1:5600"}
KEYS = {"key": "b.key_secret", "public_key": "b.key"}


@pytest.mark.parametrize(
    ("hosts", "first", "second", "words"),
    [
        (None, "a", None, "Declare it under"),
        ({"a": {}, "server": LOCAL}, "a", "sever", "Did you mean 'server'"),
        ({"a": {}, "b": LOCAL}, None, "b", "'ecg' needs a host"),
        ({"a": {}, "b": None}, "a", "b", "neither 'a' nor 'b' has an address"),
        ({"a": LOCAL, "b": {"count": 2}}, "a", "b", "can only send"),
        ({"a": {}, "b": {"adress": "x"}}, "a", "b", "Did you mean 'address'"),
        ({"a": {}, "b": "tcp://127.0.0.1:5600"}, "a", "b", "write it as"),
        ({"a": {}, "b": {"address": "127.0.0.1:5600"}}, "a", "b", "tcp://HOST:PORT"),
        ({"a": {}, "b": {"address": "tcp://192.0.2.1:5600"}}, "a", "b", "not a loopback"),
        ({"a": {}, "b": {**LOCAL, "listen": "tcp://0.0.0.0:5600"}}, "a", "b", "not a loopback"),
        ({"a": {}, "b": {**LOCAL, **KEYS}}, "a", "b", "only one of 'a' and 'b' has keys"),
    ],
)
def test_mistakes_are_found_on_loading(hosts, first, second, words):
    nodes = {
        "ecg": {"type": "simulate", "host": first},
        "beats": {"type": "detect_beats", "input": "ecg", "host": second},
    }
    with pytest.raises(PipelineError, match=words):
        ecgflow.load({"hosts": hosts, "nodes": nodes})


def test_an_unknown_host_is_named():
    with pytest.raises(PipelineError, match="Did you mean 'server'"):
        ecgflow.load("ward").run(host="servr")
