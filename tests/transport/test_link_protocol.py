"""The link's state machines, through drops, duplicates, delays and crashes."""

import random
from collections import Counter

import numpy as np
import pytest
from rig import content

from ecgflow.core.errors import InputError, RunError
from ecgflow.core.messages import Anchor, End, Gap, Signal, Table
from ecgflow.transport import frames, protocol, spool
from ecgflow.transport.frames import OVERHEAD, Ack, Data, Hello
from ecgflow.transport.progress import StreamProgress
from ecgflow.transport.protocol import Break, Peer, Receiver, Sender
from ecgflow.transport.spool import Spool

RECORDS = 150
LARGEST = 300
LIMIT = 6000


@pytest.fixture(autouse=True)
def _small_and_quick(monkeypatch):
    monkeypatch.setattr(protocol, "WINDOW", 1500)
    monkeypatch.setattr(protocol, "BATCH", 500)
    monkeypatch.setattr(spool, "_BUFFER", 700)
    monkeypatch.setattr(spool.os, "fsync", lambda descriptor: None)


class Network:
    def __init__(self, rng):
        self.rng, self.frames = rng, []
        self.loss, self.repeat, self.disorder = (rng.choice((0, 0.05, 0.3)) for _ in range(3))

    def send(self, frame):
        if self.rng.random() >= self.loss:
            self.frames += [frames.encode("c", frame)] * (1 + (self.rng.random() < self.repeat))

    def arrivals(self):
        for _ in range(self.rng.randint(0, len(self.frames))):
            late = self.rng.random() < self.disorder
            yield frames.decode(self.frames.pop(self.rng.randrange(len(self.frames)) * late))[1]


class SendingSide:
    """Sends the numbers 0, 1, 2..., and after a crash goes on from its last checkpoint."""

    def __init__(self, name, folder, rng):
        self.name, self.folder, self.rng = name, folder, rng
        self.saved, self.spool = (None, 0), None
        self.crash()

    def crash(self):
        if self.spool is not None:
            self.spool.close()
        self.spool = Spool(LIMIT, self.folder, self.saved[0])
        self.sender, self.number = Sender(self.spool, self.name), self.saved[1]
        self.checkpoint()

    def checkpoint(self):
        self.saved = (self.spool.save(), self.number)

    def produce(self):
        if self.number < RECORDS and self.spool.size < LIMIT:
            self.spool.append(b"%d " % self.number + bytes(self.rng.randrange(LARGEST - 4)))
            self.number += 1
        assert self.spool.size < LIMIT + LARGEST + OVERHEAD


class ReceivingSide:
    """Writes down what it takes. A crash cuts that back to its last checkpoint."""

    def __init__(self):
        self.saved = ({}, [])
        self.crash()

    def crash(self):
        self.receiver, self.taken = Receiver(), list(self.saved[1])
        for name, at in self.saved[0].items():
            self.receiver.peers[name] = Peer(name, "", 0.0, at, at, at)

    def checkpoint(self):
        self.saved = ({name: p.taken for name, p in self.receiver.peers.items()}, list(self.taken))
        self.receiver.confirm()

    def take(self):
        if self.receiver.queue:
            peer, _, item, _ = self.receiver.take()
            value = item if isinstance(item, Break) else int(item.split()[0])
            self.taken.append((peer.session, value))


def simulate(seed, folder, sender_crashes, receiver_crashes, amnesia=False):
    """What the receiver ends up with from each of two senders, and how many crashes there were."""
    rng = random.Random(seed)
    sides = {name: SendingSide(name, folder / name, rng) for name in "ab"}
    server, up, down, crashes = ReceivingSide(), Network(rng), Network(rng), 0
    for step in range(20_000):
        now = step * 0.1
        for side in sides.values():
            for _ in range(rng.randrange(5)):
                side.produce()
            for frame in side.sender.poll(now):
                up.send(frame)
            if rng.random() < 0.1:
                side.checkpoint()
            if step < 150 and rng.random() < sender_crashes:
                side.crash()
                crashes += 1
        for frame in up.arrivals():
            server.receiver.receive(frame, frame.session, now)
        waiting = Counter()
        for peer, _, item, _ in server.receiver.queue:
            waiting[peer] += len(item) + OVERHEAD if isinstance(item, bytes) else 0
        assert max(waiting.values(), default=0) <= protocol.WINDOW + LARGEST + OVERHEAD
        for _ in range(rng.randrange(12)):
            server.take()
        if rng.random() < 0.2:
            server.checkpoint()
        if step < 150 and rng.random() < receiver_crashes:
            server.saved = ({}, []) if amnesia else server.saved
            server.crash()
            crashes += 1
        for _, frame in server.receiver.poll(now):
            down.send(frame)
        for frame in down.arrivals():
            sides[frame.session].sender.receive(frame, now)
        if step > 200 and all(s.number == RECORDS and s.sender.delivered for s in sides.values()):
            for side in sides.values():
                assert side.spool.size <= LIMIT // 4 + LARGEST
                side.spool.close()
            return [[v for name, v in server.taken if name == side] for side in sides], crashes
    pytest.fail("the link is stuck")


@pytest.mark.parametrize("seed", range(40))
def test_each_record_arrives_once_and_in_order_though_the_receiver_crashes(seed, tmp_path):
    results, crashes = simulate(seed, tmp_path, 0, 0.06)
    assert crashes
    assert results == [list(range(RECORDS))] * 2


@pytest.mark.parametrize("seed", range(80))
def test_a_sender_that_crashes_skips_nothing_and_announces_each_replay(seed, tmp_path):
    results, crashes = simulate(seed, tmp_path, 0.04, 0.04)
    assert crashes
    for taken in results:
        due, may_go_back = 0, False
        for item in taken:
            if item is Break.REPLAY:
                may_go_back = True
            else:
                assert item == due or (may_go_back and item < due)
                due, may_go_back = item + 1, False
        assert RECORDS - 1 in taken


@pytest.mark.parametrize("seed", range(20))
def test_a_receiver_that_forgets_everything_is_told_of_the_loss(seed, tmp_path):
    results, _ = simulate(seed, tmp_path, 0, 0.03, amnesia=True)
    for taken in results:
        due = 0
        for item in taken:
            assert item is Break.LOSS or due in (None, item)
            due = None if item is Break.LOSS else item + 1
        assert due in (None, RECORDS)


def hello(session, gives="signal"):
    return Hello(session, "", gives, 0, 0, 0, False)


def test_a_sender_that_ignores_its_credit_cannot_fill_the_receiver():
    receiver = Receiver()
    receiver.receive(hello("s"), b"", 0)
    for at in range(0, 108_000, 108):
        receiver.receive(Data("s", at, at, [bytes(100)]), b"", 0)
    assert len(receiver.queue) == protocol.WINDOW // 108 + 1


def test_senders_are_refused_past_the_limit_or_with_the_wrong_kind(monkeypatch):
    monkeypatch.setattr(protocol, "MAX_SENDERS", 2)
    receiver = Receiver("signal")
    assert "offered a table" in receiver.receive(hello("t", "table"), b"", 0).reason
    assert [receiver.receive(hello(name), b"", 0) for name in "ab"] == [None, None]
    assert "limit of 2" in receiver.receive(hello("c"), b"", 0).reason
    receiver.poll(protocol.FORGET + 1)
    assert [item[2] for item in receiver.queue] == [Break.GONE] * 2
    assert receiver.receive(hello("c"), b"", protocol.FORGET + 1) is None


def test_a_single_sender_is_replaced_only_once_it_is_silent():
    receiver = Receiver(single=True)
    receiver.receive(hello("old"), b"", 0)
    assert receiver.receive(hello("new"), b"", 1) is not None
    assert receiver.receive(hello("new"), b"", protocol.SILENCE + 1) is None
    assert list(receiver.peers) == ["new"]


def test_an_acknowledgement_of_what_was_never_sent_is_an_error():
    with pytest.raises(RunError, match="old copy"):
        Sender(Spool(LIMIT), "s").receive(Ack("s", 50, 50, 99, 0, 0, False), 0)


@pytest.mark.parametrize(
    ("at", "error", "words"),
    [(0, InputError, "damaged"), (8, InputError, "version 9 spool"), (40, RunError, "damaged")],
)
def test_a_damaged_or_later_spool_is_refused(tmp_path, at, error, words):
    first = Spool(LIMIT, tmp_path)
    first.append(b"some samples")
    saved = first.save()
    first.close()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:at] + b"\x09" + path.read_bytes()[at + 1 :])
    with pytest.raises(error, match=words):
        Spool(LIMIT, tmp_path, saved).read(0, 100)


def cut_anyhow(rng, tables):
    """One fixed stream, in random blocks. Its rows come three to a sample."""
    for start in range(0, 300, 100):
        yield Anchor("s", start, start / 99, 99.0, 100.0), 0
        stops = [*sorted(rng.sample(range(start + 1, start + 80), 6)), start + 80]
        for first, stop in zip([start, *stops], stops, strict=False):
            numbers = np.arange(first, stop)
            if tables:
                sample = np.maximum(numbers // 3 * 3, start)
                columns = {"sample": sample, "time": sample / 100}
                yield Table("s", columns, int(sample[-1]), 100.0), first - start // 5
            else:
                yield Signal("s", first, numbers[:, None] * 1.0, 100.0), 0
        middle = rng.randrange(start + 81, start + 100)
        yield Gap("s", start + 80, middle, 100.0, "lost"), 0
        yield Gap("s", middle, start + 100, 100.0, "lost"), 0


@pytest.mark.parametrize("tables", [False, True])
def test_replays_in_other_blocks_add_up_to_the_stream_once(tables):
    for seed in range(100):
        rng, progress, kept = random.Random(seed), StreamProgress(100.0), []
        for reach in (*(rng.randrange(30) for _ in range(4)), None):
            for message, row in list(cut_anyhow(rng, tables))[:reach]:
                if (new := progress.trim(message, row)) is not None:
                    dropped = len(message) - len(new) if isinstance(new, Table) else 0
                    progress.advance(new, row + dropped)
                    kept.append(new)
            progress = StreamProgress.load(progress.save())
        assert content(kept) == content(message for message, _ in cut_anyhow(rng, tables))
        assert progress.trim(End("s", 250, 100.0)).stop == 300
