"""What goes over a link comes back the same, and anything else is refused by name."""

import contextlib
import itertools
import random

import msgpack
import numpy as np
import pytest
from rig import content

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, End, Gap, Signal, Table
from ecgflow.transport import addresses, frames, wire
from ecgflow.transport.wire import WireError

SIGNAL = Signal("bed é", 2**40, np.arange(6.0).reshape(3, 2), 130.5, ("I", "II"), "mV", 0.0125)
TABLE = Table(
    "bed",
    {
        "sample": np.array([5, 9]),
        "time": np.array([0.02, np.nan]),
        "label": np.array(["N", "Vé"]),
        "flag": np.array([True, False]),
        "wave": np.arange(6, dtype=">f4").reshape(2, 3),
    },
    7,
    250.0,
)
MARKS = [
    Gap("bed", 3, 9, 250.0, "overflow"),
    Anchor("bed", 1.5, 0.25, 250.01, 250.0, "2024-01-01T00:00:00"),
    End("bed", 9, 250.0),
    wire.Open("bed"),
    wire.Note("took lead II"),
    wire.Bye("disk full"),
]


@pytest.mark.parametrize("record", [SIGNAL, TABLE, TABLE.take(slice(0)), *MARKS])
def test_round_trip(record):
    back, _ = wire.decode(wire.encode(record))
    assert (type(back), content([back])) == (type(record), content([record]))
    if isinstance(record, Table):
        assert (back.final, back.fs, list(back.columns)) == (7, 250.0, list(TABLE.columns))
        assert back["wave"].shape[1:] == (3,)


def test_version_1_is_as_documented():
    assert msgpack.unpackb(wire.encode(SIGNAL)) == {
        "kind": "signal",
        "stream": "bed é",
        "fs": 130.5,
        "start": 2**40,
        "leads": ["I", "II"],
        "unit": "mV",
        "delay": 0.0125,
        "samples": ["<f8", [3, 2], np.arange(6.0).tobytes()],
    }
    data = frames.encode("main", frames.Data("s", 1, 2, [b"x"]))
    assert msgpack.unpackb(data) == [1, "data", "main", "s", 1, 2, [b"x"]]


def test_long_blocks_are_cut_to_fit():
    signal = Signal("s", 5, np.arange(200_000.0).reshape(-1, 4), 250.0, tuple("abcd"))
    sample = np.arange(40_000) // 3
    table = Table("s", {"sample": sample, "time": sample / 250}, 13_000, 250.0)
    for block in (signal, table):
        pieces = [wire.decode(wire.encode(piece))[0] for piece in wire.pieces(block)]
        assert len(pieces) > 2
        assert content(pieces) == content([block])
    assert pieces[-1].final == 13_000
    assert all(a.final <= b["sample"][0] for a, b in itertools.pairwise(pieces))


@pytest.mark.parametrize(
    ("column", "words"), [(np.array([{}, {}]), "cannot be sent"), (np.zeros((2, 10**5)), "limit")]
)
def test_the_sender_refuses_what_cannot_arrive(column, words):
    with pytest.raises(InputError, match=words):
        wire.encode(Table("s", {**TABLE.columns, "x": column}, 0, 250.0))


@pytest.mark.parametrize(
    ("record", "change"),
    [
        (SIGNAL, {"kind": "pickle"}),
        (SIGNAL, {"stream": "x" * 257}),
        (SIGNAL, {"fs": float("nan")}),
        (SIGNAL, {"fs": 1e9}),
        (SIGNAL, {"start": -1}),
        (SIGNAL, {"start": True}),
        (SIGNAL, {"delay": 1e300}),
        (SIGNAL, {"leads": ["I"]}),
        (SIGNAL, {"samples": ["|O", [3, 2], bytes(48)]}),
        (SIGNAL, {"samples": ["<U2", [3, 2], bytes(48)]}),
        (SIGNAL, {"samples": ["<f8", [2**40, 2], bytes(48)]}),
        (SIGNAL, {"samples": ["<f8", [-1, 2], bytes(48)]}),
        (SIGNAL, {"samples": ["<f8", [2**17, 2], bytes(2**21)]}),
        (TABLE, {"columns": {"sample": ["<i8", [0], b""]}}),
        (TABLE, {"columns": {"sample": ["<f8", [0], b""], "time": ["<f8", [0], b""]}}),
        (TABLE, {"columns": {"sample": ["<i8", [1], bytes(8)], "time": ["<f8", [0], b""]}}),
        (TABLE, {"columns": {"x": ["<f8", [0, 2**40], b""]}}),
        (TABLE, {"row": "first"}),
        (MARKS[0], {"stop": 2}),
        (MARKS[1], {"rate": 0}),
    ],
)
def test_bad_fields_are_refused(record, change):
    with pytest.raises(WireError):
        wire.decode(msgpack.packb(msgpack.unpackb(wire.encode(record)) | change))


def test_damaged_bytes_raise_nothing_but_a_refusal():
    rng = random.Random(0)
    hello = frames.encode("main", frames.Hello("s", "o", "signal", 0, 9, 1, False))
    data = frames.encode("main", frames.Data("s", 0, 0, [b"abc"]))
    cases = [(wire.decode, wire.encode(record)) for record in (SIGNAL, TABLE, *MARKS)]
    cases += [(frames.decode, hello), (frames.decode, data)]
    accepted = 0
    for decode, good in cases * 2000:
        raw = bytearray(good)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(raw))
            raw[at : at + rng.choice((0, 1, 1, 1, 4))] = rng.randbytes(1)
        with contextlib.suppress(WireError):
            decode(bytes(raw))
            accepted += 1
    assert 0 < accepted < len(cases) * 1000


def test_another_version_is_named_and_later_fields_are_ignored():
    with pytest.raises(WireError, match="version 2; this side speaks 1"):
        frames.decode(msgpack.packb([2, "hello", "main"]))
    assert frames.decode(msgpack.packb([1, "call", "main", "", "new"])) == ("main", frames.Call())


def test_loopback_is_judged_by_the_text():
    assert all(map(addresses.is_loopback, ["localhost", "127.0.0.1", "127.8.9.1", "::1", "[::1]"]))
    others = ["", "*", "0.0.0.0", "::", "192.0.2.1", "localhost.example", "127.0.0.1.example"]
    assert not any(map(addresses.is_loopback, others))
    for text in ("127.0.0.1:5600", "tcp://127.0.0.1", "tcp://127.0.0.1:0", "tcp://127.0.0.1:1;a:2"):
        with pytest.raises(ValueError, match="HOST:PORT"):
            addresses.split(text)
