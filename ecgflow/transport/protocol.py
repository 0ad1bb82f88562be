"""The two ends of a lossless link, as state machines with no socket, thread or clock.

Frames may be lost, repeated or late, and either end may restart. Each record still reaches the
receiver's queue once and in order. docs/wire.md tells the rules in prose.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import Any

from ecgflow.core.errors import RunError
from ecgflow.transport.frames import OVERHEAD, Ack, Data, Frame, Hello, Refusal
from ecgflow.transport.spool import Spool

HEARTBEAT = 0.5
"""Seconds between one end's signs of life."""
SILENCE = 3.0
"""Seconds without a frame after which a link counts as down."""
WINDOW = 2**18
"""Bytes that one sender may have waiting at a receiver, besides one message."""
BATCH = 2**14
MAX_SENDERS = 1024
FORGET = 24 * 3600.0
"""Seconds of silence after which a sender's streams are ended."""


class Sender:
    """Sends a spool's records, and releases them as the receiver makes them durable."""

    def __init__(self, spool: Spool, session: str, origin: str = "") -> None:
        self.spool = spool
        self.session = session
        self.origin = origin
        self.gives = ""
        self.hold: int | None = None
        """Nothing after this position may go out yet."""
        self.leaving = self.left = False
        self.heard = -math.inf
        self.refusal: str | None = None
        self.sent = self.durable = spool.oldest
        self._credit = 0
        self._round = 0
        self._greeted = -math.inf

    @property
    def delivered(self) -> bool:
        """Whether the receiver has everything for good."""
        return self.durable >= self.spool.tail

    def receive(self, frame: Frame, now: float) -> None:
        """Take a frame from the receiver."""
        if isinstance(frame, Refusal):
            self.refusal, self._credit = frame.reason, 0
        elif isinstance(frame, Ack) and frame.session == self.session:
            if max(frame.received, frame.durable) > self.spool.next:
                raise RunError(
                    "the receiver has had more from this sender than it ever sent. "
                    "Is its state folder an old copy? Delete it to start afresh."
                )
            self.heard, self.refusal, self.left = now, None, frame.left and self.leaving
            self._credit = frame.credit
            self.durable = max(self.durable, frame.durable)
            self.spool.release(self.durable)
            if frame.round == self._round and frame.received < frame.sent:
                self._round += 1  # what went before that Hello did not all arrive
                self.sent = frame.received
            self.sent = max(self.sent, frame.received, self.durable)

    def greet(self) -> None:
        """Send a `Hello` at the next poll."""
        self._greeted = -math.inf

    def poll(self, now: float) -> list[Frame]:
        """The frames to send now."""
        frames: list[Frame] = []
        stop = self.spool.tail if self.hold is None else min(self.hold, self.spool.tail)
        while self.sent < min(stop, self._credit):
            start = self.spool.following(self.sent)
            room = max(min(BATCH, self._credit - start, stop - start), 1)
            after, start, bodies = self.spool.read(self.sent, room)
            frames.append(Data(self.session, after, start, bodies))
            self.sent = start + sum(map(len, bodies)) + OVERHEAD * len(bodies)
        unanswered = not self._credit or self.leaving != self.left
        if now - self._greeted >= (HEARTBEAT / 5 if unanswered else HEARTBEAT):
            self._greeted = now
            positions = (self.spool.oldest, self.sent, self._round)
            frames.append(Hello(self.session, self.origin, self.gives, *positions, self.leaving))
        return frames


class Break(Enum):
    """What comes in a receiver's queue where one record does not simply follow another."""

    REPLAY = "the sender restarted, and may repeat some of what it sent"
    LOSS = "the sender no longer has some records"
    GONE = "the sender is given up"


@dataclass(eq=False)
class Peer:
    """What a receiver knows of one sender."""

    session: str
    origin: str
    heard: float
    received: int = 0
    taken: int = 0
    durable: int = 0
    finished: bool = False
    """Whether the last record taken was its farewell."""
    left: bool = False
    route: Any = None
    """The way back to it; None until it has spoken to this process."""
    echo: tuple[int, int] = (0, 0)
    answered: float = -math.inf
    announced: int = 0
    """`taken` as of the last `Ack`."""
    saved: int = 0
    """`taken` as of the last checkpoint."""


Item = tuple[Peer, int, bytes | Break, float]
"""A record or a break, with its sender, the position after it, and when it arrived."""


class Receiver:
    """Queues the records of many senders. With `single`, a new sender replaces a silent one."""

    def __init__(self, takes: str = "", single: bool = False) -> None:
        self.takes = takes
        self.single = single
        self.peers: dict[str, Peer] = {}
        self.queue: deque[Item] = deque()
        self.owed: dict[Peer, None] = {}
        """The senders to answer at the next poll."""
        self._swept = -math.inf

    def receive(self, frame: Frame, route: Any, now: float) -> Refusal | None:
        """Take a frame from a sender. A refusal is for that sender."""
        peer = self.peers.get(frame.session)
        if isinstance(frame, Hello):
            if reason := self._objection(frame, now):
                return Refusal(frame.session, reason)
            peer = peer or Peer(frame.session, frame.origin, now)
            self.peers[frame.session] = peer
            if frame.oldest > peer.received:
                peer.received = frame.oldest
                self.queue.append((peer, peer.received, Break.LOSS, now))
            peer.echo, peer.left = (frame.sent, frame.round), frame.leaving
            peer.route, peer.heard, self.owed[peer] = route, now, None
        elif isinstance(frame, Data) and peer is not None:
            peer.heard = now
            if frame.after <= min(peer.received, frame.start):
                self._queue(peer, frame, now)
        return None

    def _queue(self, peer: Peer, frame: Data, now: float) -> None:
        position = frame.start
        for body in frame.bodies:
            start, position = position, position + OVERHEAD + len(body)
            if start < peer.received:
                continue
            if peer.received >= peer.taken + WINDOW:
                return
            if start > peer.received > frame.after:
                self.queue.append((peer, peer.received, Break.REPLAY, now))
            self.queue.append((peer, position, body, now))
            peer.received = position

    def _objection(self, hello: Hello, now: float) -> str | None:
        if self.takes and hello.gives not in ("", self.takes):
            return f"it is set to take a {self.takes}, and was offered a {hello.gives[:20]}"
        if hello.session in self.peers:
            if hello.oldest > (peer := self.peers[hello.session]).received >= peer.taken + WINDOW:
                return "its queue is full"
            return None
        if len(self.peers) < (1 if self.single else MAX_SENDERS):
            return None
        peer = min(self.peers.values(), key=lambda peer: (not peer.left, peer.heard))
        if peer.left or (self.single and now - peer.heard > SILENCE):
            self._give_up(peer, now)
            return None
        return f"it is at its limit of {len(self.peers):,} senders"

    def _give_up(self, peer: Peer, now: float) -> None:
        del self.peers[peer.session]
        self.queue.append((peer, peer.received, Break.GONE, now))

    def take(self) -> Item:
        """The next item, which frees its room."""
        item = self.queue.popleft()
        peer = item[0]
        peer.taken = item[1]
        if peer.taken - peer.announced >= WINDOW // 4:
            self.owed[peer] = None
        return item

    def confirm(self, urgent: bool = False, behind: bool = False) -> None:
        """All that was taken is now saved. Senders hear of it soon, or if `urgent` at once.

        With `behind` they hear of it one call later, so the checkpoint before can be gone on from.
        """
        for peer in self.peers.values():
            durable = max(peer.saved, peer.durable) if behind else peer.taken
            if (urgent or peer.finished) and peer.durable < durable:
                self.owed[peer] = None
            peer.durable, peer.saved = durable, peer.taken

    def poll(self, now: float) -> list[tuple[Any, Frame]]:
        """The frames to send now, each with its route."""
        if now - self._swept >= HEARTBEAT:
            self._swept = now
            for peer in list(self.peers.values()):
                if now - peer.heard > FORGET:
                    self._give_up(peer, now)
                elif now - peer.answered >= 2 * HEARTBEAT:  # its Hello may be behind much data
                    self.owed[peer] = None
        frames: list[tuple[Any, Frame]] = []
        for peer in self.owed:
            peer.answered, peer.announced = now, peer.taken
            positions = (peer.received, peer.durable, peer.taken + WINDOW)
            if peer.route is not None:
                frames.append((peer.route, Ack(peer.session, *positions, *peer.echo, peer.left)))
        self.owed.clear()
        return frames
