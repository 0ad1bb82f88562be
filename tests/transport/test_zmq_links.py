"""`write_zmq` and `read_zmq` over real sockets."""

import contextlib
import time

import msgpack
import numpy as np
import pytest
import zmq
from click.testing import CliRunner
from rig import Proxy, Running, content, free_address, wait_for

import ecgflow
from ecgflow.cli import keygen
from ecgflow.core.errors import InputError, PipelineError, RunError
from ecgflow.core.messages import End, Gap, Signal
from ecgflow.runtime import links
from ecgflow.transport import frames, inbox, keys, sockets, wire

PUSH = {"type": "push", "fs": 250}


def sender(address, source=PUSH, **settings):
    out = {"type": "write_zmq", "input": "ecg", "address": address, **settings}
    return ecgflow.load({"nodes": {"ecg": source, "out": out}})


def receiver(address, more=None, **settings):
    nodes = {"ecg": {"type": "read_zmq", "address": address, **settings}, **(more or {})}
    return Running(ecgflow.load({"nodes": nodes}), nodes)


def alone(source):
    with Running(ecgflow.load({"nodes": {"ecg": source}}), ["ecg"]) as run:
        run.finish()
    return content(run.seen["ecg"])


def of(run, stream, node="ecg"):
    return [message for message in run.seen[node] if message.stream == stream]


def values(messages):
    return [x for m in messages if isinstance(m, Signal) for x in m.samples[:, 0].tolist()]


def rough(seed, **settings):
    return {
        "type": "rig_nodes:Rough",
        "seed": seed,
        "block": 0.5,
        "stream": f"bed-{seed}",
    } | settings


def test_many_gateways_that_start_first_reach_one_receiver_through_a_bad_network():
    address = free_address()
    with Proxy(address, mean_bytes=40_000, delay=0.005) as proxy, contextlib.ExitStack() as stack:
        gateways = [stack.enter_context(Running(sender(proxy.address, rough(n)))) for n in range(3)]
        wait_for(lambda: all(gateway.link("out") == "waiting" for gateway in gateways))
        with receiver(address, senders=3) as server:
            for run in (*gateways, server):
                run.finish()
    assert proxy.cuts >= 3
    for seed in range(3):
        assert content(of(server, f"bed-{seed}")) == alone(rough(seed))


def test_two_senders_with_one_stream_name_are_kept_apart():
    address = free_address()
    with receiver(address, senders=2) as server:
        with sender(address) as first, sender(address) as second:
            first.push("ecg", [1, 1], "bed")
            wait_for(lambda: server.seen["ecg"])
            second.push("ecg", [2, 2], "bed")
            wait_for(lambda: of(server, "bed-2"))
            first.push("ecg", [1], "bed")
        server.finish()
    assert (values(of(server, "bed")), values(of(server, "bed-2"))) == ([1, 1, 1], [2, 2])


def test_a_recording_waits_for_its_link_and_loses_nothing():
    address, source = free_address(), rough(0, duration=120)
    with Running(sender(address, source, spool_mb=0.05)) as gateway:
        wait_for(lambda: gateway.counter("out", "spooled_bytes") >= 0.05 * 2**20)
        time.sleep(0.2)
        assert gateway.counter("out", "spooled_bytes") < 0.06 * 2**20
        with receiver(address, senders=1) as server:
            gateway.finish()
            server.finish()
    assert content(server.seen["ecg"]) == alone(source)


def test_a_live_source_spools_to_its_bound_and_then_makes_a_gap():
    address = free_address()
    with contextlib.ExitStack() as later:
        with sender(address, spool_mb=0.5) as gateway:
            for start in range(0, 100_000, 1000):
                gateway.push("ecg", np.arange(start, start + 1000))
            assert 2**19 <= gateway.stats()["nodes"]["out"]["spooled_bytes"] < 2**19 + 9000
            server = later.enter_context(receiver(address, senders=1))
            wait_for(lambda: not gateway.stats()["nodes"]["out"]["spooled_bytes"])
            gateway.push("ecg", [100_000])
        server.finish()
    (gap,) = (message for message in server.seen["ecg"] if isinstance(message, Gap))
    assert (gap.stop, gap.reason) == (100_000, "spool full")
    assert gap.start > 60_000
    assert values(server.seen["ecg"]) == [*range(gap.start), 100_000]


def test_a_link_that_goes_silent_is_reported_and_taken_up_again():
    address = free_address()
    with Proxy(address) as proxy, receiver(address) as server, sender(proxy.address) as gateway:
        gateway.push("ecg", [0], "bed")
        wait_for(lambda: server.link("bed") == gateway.stats()["links"].get("out") == "connected")
        proxy.open = False
        gateway.push("ecg", [1], "bed")
        wait_for(lambda: server.link("bed") == gateway.stats()["links"]["out"] == "reconnecting")
        proxy.open = True
        wait_for(lambda: values(server.seen["ecg"]) == [0, 1])


def test_a_receiver_with_no_state_that_restarts_shows_what_it_lacks_as_a_gap():
    address = free_address()
    with contextlib.ExitStack() as later:
        with sender(address) as gateway:
            with receiver(address) as before:
                gateway.push("ecg", [0, 1, 2])
                wait_for(lambda: not gateway.stats()["nodes"]["out"]["spooled_bytes"])
            gateway.push("ecg", [3, 4])
            after = later.enter_context(receiver(address, senders=1))
        after.finish()
    assert (values(before.seen["ecg"]), values(after.seen["ecg"])) == ([0, 1, 2], [3, 4])
    assert after.seen["ecg"][0] == Gap("ecg", 0, 3, 250.0, "missing")


def test_a_sender_stopped_with_no_receiver_says_what_it_could_not_deliver(monkeypatch):
    monkeypatch.setattr(links, "PATIENCE", 0.1)
    gateway = sender(free_address())
    gateway.push("ecg", [1, 2])
    gateway.stop()
    with pytest.raises(RunError, match=r"not confirmed the last \d+ bytes"):
        gateway.close()


def test_a_stream_that_makes_a_node_fail_stops_no_other():
    address, more = free_address(), {"fussy": {"type": "rig_nodes:Fussy", "input": "ecg"}}
    with receiver(address, more, senders=1) as server:
        with sender(address) as gateway:
            for good, bad in [(1, 1), (2, 999), (3, 3)]:
                gateway.push("ecg", [bad], "bad")
                gateway.push("ecg", [good], "good")
        server.finish()
    assert values(of(server, "good", "fussy")) == [1, 2, 3]
    assert values(of(server, "bad", "fussy")) == [1, 3]
    assert [m.reason for m in of(server, "bad", "fussy") if isinstance(m, Gap)] == ["error"]
    assert server.counter("ecg", "stream_errors") == 1


@contextlib.contextmanager
def plain_socket(kind, address):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        socket.connect(address)
        yield socket


def test_bad_messages_are_refused_and_counted_while_other_streams_go_on(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_SENDER_STREAMS", 1)
    address = free_address()

    def block(stream, start, fs=250.0):
        return wire.encode(Signal(stream, start, np.full((1, 1), float(start)), fs))

    bad_frames = [[b"\xc1"], [b""], [b"two", b"parts"], [bytes(frames.MAX_FRAME + 1)]]
    bad_frames += [[msgpack.packb([2, "hello", "main"])], [frames.encode("other", frames.Call())]]
    bad_bodies = [b"\x93", block("own", 0), block("own", 1, 500.0), block("one too many", 0)]
    with receiver(address) as server, sender(address) as gateway:
        gateway.push("ecg", [0], "good")
        with plain_socket(zmq.DEALER, address) as client:
            for parts in bad_frames:
                client.send_multipart(parts)
            client.send(frames.encode("main", frames.Hello("s", "o", "signal", 0, 0, 0, False)))
            bodies = [block("own", 0), *bad_bodies, block("own", 1)]
            client.send(frames.encode("main", frames.Data("s", 0, 0, bodies)))
            wait_for(lambda: values(of(server, "own")) == [0, 1])
            assert server.counter("ecg", "refused_messages") == len(bad_frames) + len(bad_bodies)
            client.send(bytes(sockets.HANG_UP_SIZE + 1))
            wait_for(lambda: server.counter("ecg", "disconnections"))
        gateway.push("ecg", [1], "good")
        wait_for(lambda: values(of(server, "good")) == [0, 1])


def test_lossy_mode_is_plain_pub_sub_and_a_late_reader_sees_a_gap():
    address = free_address()
    with sender(address, lossy=True) as gateway:
        gateway.push("ecg", [7, 7], "bed")
        with receiver(address, lossy=True) as viewer, plain_socket(zmq.SUB, address) as other:
            other.subscribe(b"bed")
            wait_for(lambda: gateway.push("ecg", [8], "bed") or other.poll(10))
            topic, body = other.recv_multipart()
            wait_for(lambda: gateway.push("ecg", [8], "bed") or viewer.seen["ecg"])
            gateway.end("ecg", "bed")
            wait_for(lambda: isinstance(viewer.seen["ecg"][-1], End))
    fields = msgpack.unpackb(body)
    assert (topic, fields["version"], fields["kind"]) == (b"bed", 1, "signal")
    assert np.frombuffer(fields["samples"][2], fields["samples"][0]).tolist() == [8]
    gap, first = viewer.seen["ecg"][:2]
    assert gap == Gap("bed", 0, first.start, 250.0, "missing")
    assert first.start >= 2


@pytest.fixture
def ring(tmp_path):
    """Settings for one side, given whose secret it holds and whose public key."""
    names = ["server", "gateway", "stranger"]
    assert CliRunner().invoke(keygen.command, [*names, "--out", str(tmp_path)]).exit_code == 0
    return lambda own, other: {
        "key": f"{tmp_path / own}.key_secret",
        "allow": f"{tmp_path / other}.key",
    }


@pytest.mark.parametrize("intruder", [("stranger", "server"), ("gateway", "stranger"), None])
def test_a_wrong_key_gets_nothing_in_and_nothing_out(ring, intruder, monkeypatch):
    monkeypatch.setattr(links, "PATIENCE", 0.1)
    address = free_address()
    with Proxy(address) as proxy, receiver(address, **ring("server", "gateway")) as server:
        wrong = sender(address, **(ring(*intruder) if intruder else {}))
        wrong.push("ecg", [666], "wrong")
        wait_for(lambda: server.counter("ecg", "refused_connections"))
        with sender(proxy.address, **ring("gateway", "server")) as right:
            right.push("ecg", [1, 2], "Jane Doe")
        assert wrong.stats()["links"]["out"] == "waiting"
        wrong.stop()
        with pytest.raises(RunError, match="not confirmed"):
            wrong.close()
    assert {message.stream for message in server.seen["ecg"]} == {"Jane Doe"}
    assert proxy.carried
    assert b"Jane Doe" not in proxy.carried


def test_a_wrong_key_hears_nothing_from_a_lossy_publisher(ring):
    address = free_address()
    with (
        sender(address, lossy=True, **ring("server", "gateway")) as publisher,
        receiver(address, lossy=True, **ring("stranger", "server")) as stranger,
        receiver(address, lossy=True) as keyless,
        receiver(address, lossy=True, **ring("gateway", "server")) as viewer,
    ):
        wait_for(lambda: publisher.stats()["nodes"]["out"].get("refused_connections"))
        wait_for(lambda: publisher.push("ecg", [1]) or len(viewer.seen["ecg"]) > 20)
    assert stranger.seen["ecg"] == keyless.seen["ecg"] == []


def test_a_key_opens_only_its_own_channels(ring, monkeypatch):
    address = free_address()
    other = {"type": "read_zmq", "address": address, "channel": "b", **ring("server", "stranger")}
    with receiver(address, {"other": other}, **ring("server", "gateway")) as server:
        trespasser = Running(sender(address, rough(0), **ring("stranger", "server")))
        with sender(address, channel="b", **ring("stranger", "server")) as allowed:
            allowed.push("ecg", [5])
        monkeypatch.setattr(links, "PATIENCE", 0.1)
        with pytest.raises(RunError, match="not confirmed"), trespasser:
            wait_for(lambda: trespasser.link("out") == "refused")
    assert (server.seen["ecg"], values(server.seen["other"])) == ([], [5])


@pytest.mark.parametrize("make", [sender, receiver])
@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.1", "ward.example", "[::]"])
def test_any_other_address_needs_keys_or_a_waiver(make, host):
    """Loading checks the text alone, and opens nothing."""
    address = f"tcp://{host}:5600"
    with pytest.raises(PipelineError, match="allow_unencrypted: true"):
        make(address)
    with pytest.raises(PipelineError, match="key and allow go together"):
        make(address, key="server.key_secret")
    make(address, allow_unencrypted=True)
    make(address, key="server.key_secret", allow="gateways")


def test_keys_are_private_standard_and_never_overwritten(ring, tmp_path):
    from zmq.auth import load_certificate

    secret = tmp_path / "server.key_secret"
    assert secret.stat().st_mode & 0o077 == 0
    public, private = load_certificate(secret)
    assert keys.read_secret(str(secret)) == private
    assert public in keys.read_public([str(tmp_path)])
    assert private not in (tmp_path / "server.key").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        keys.generate(tmp_path / "server")
    for key, words in [("server.key", "holds no secret key"), ("absent", "cannot read the key")]:
        with pytest.raises(InputError, match=words):
            sender(free_address(), key=tmp_path / key, allow=tmp_path / "server.key").run()


def test_an_address_in_use_is_a_plain_error():
    address = free_address()
    with receiver(address), pytest.raises(InputError, match=f"cannot listen on {address}"):
        receiver(address).pipeline.run()
