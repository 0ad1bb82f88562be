"""``NAME.clock``: the anchors of a record whose sensor drifted, which WFDB has no place for.

It is a line that gives the version and the nominal rate, then CSV: from each ``sample`` on, the
``time`` in seconds and the true ``rate``. Other programs can ignore it.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Anchor, Message, Signal

EXTENSION = "clock"
_TITLE = "# ecgflow clock, version 1"


def drifts(anchor: Anchor) -> bool:
    """Whether an anchor says more than the header's rate does."""
    return anchor.rate != anchor.fs or anchor.time != anchor.sample / anchor.fs


def heading(fs: float) -> bytes:
    """The file's first two lines."""
    return f"{_TITLE}, {float(fs)!r} Hz\nsample,time,rate\n".encode()


def line(anchor: Anchor) -> bytes:
    """One anchor, to the last bit."""
    return f"{float(anchor.sample)!r},{float(anchor.time)!r},{float(anchor.rate)!r}\n".encode()


def read_anchors(path: Path, stream: str, fs: float) -> Iterator[Anchor]:
    """The anchors in a file; none if it was written for another rate than `fs`."""
    with path.open("rb") as file:
        top = file.readline(200) + file.readline(200)
        if top and not top.startswith(f"{_TITLE},".encode()):
            raise InputError(f"{path.name} is not a clock file of version 1; move it away")
        if top != heading(fs):
            return
        previous = 0.0
        for number, text in enumerate(iter(lambda: file.readline(200), b""), 3):
            if not text.endswith(b"\n") and not file.peek(1):
                return  # a power cut tore the last line
            try:
                sample, time, rate = map(float, text.split(b","))
            except ValueError:
                sample = time = rate = math.nan
            if not (math.isfinite(sample + time + rate) and sample >= previous and rate > 0):
                raise InputError(f"line {number} of {path.name} is damaged; move that file away")
            previous = sample
            yield Anchor(stream, sample, time, rate, fs)


def anchored(messages: Iterable[Message], anchors: Iterator[Anchor]) -> Iterator[Message]:
    """`messages`, with each anchor just before the sample that it starts at, as in the live run."""
    anchor = next(anchors, None)
    for message in messages:
        if anchor is not None and isinstance(message, Signal):
            while anchor is not None and (at := math.ceil(anchor.sample)) < message.stop:
                if (count := at - message.start) > 0:
                    yield message.with_samples(message.samples[:count], message.start)
                    message = message.with_samples(message.samples[count:], at)
                yield anchor
                anchor = next(anchors, None)
        yield message
