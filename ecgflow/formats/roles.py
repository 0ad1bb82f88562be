"""Which columns of a table are its clock, its row counter and its signals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.formats.leads import Channel, likelihood

STAMP = "stamp"
"""The `Channel.kind` of a column of dates or times of day, whose values are seconds."""
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_TIME_UNITS = {
    "s": r"s|secs?|seconds?|sek|sekunden?|secondes?|seg|segundos?|秒",
    "ms": r"ms|msecs?|millis|milli ?se[ck]\w*|毫秒",
    "us": r"[uµμ]s|[uµμ]secs?|micros|mi[ck]ro ?se[ck]\w*",
    "ns": r"ns|nsecs?|nanos|nano ?se[ck]\w*",
    "min": r"min|minutes?",
}
_TIME = re.compile(
    r"time|zeit|время|时间|時間|時刻|시간"
    r"|\b(t|ts|tempo|temps|tiempo|tijd|tid|czas|aika|elapsed|clock|date|utc|unix|epoch)\b"
)
_COUNTER = re.compile(
    r"\b(index|idx|n?seq\w*|count|counter|packet|frame|row|id|n|nr|no|num|number|unnamed)\b"
    r"|sample ?(index|#|interval)|^#$"
)


def time_unit(text: str | None) -> str | None:
    """A key of `SECONDS` for any spelling of one; otherwise None."""
    plain = (text or "").strip(" '\"()[]").lower()
    return next((unit for unit, rule in _TIME_UNITS.items() if re.fullmatch(rule, plain)), None)


def named_as_time(name: str) -> bool:
    """Whether a column's name says that it holds times."""
    return _TIME.search(name.lower().replace("_", " ")) is not None


def epoch_unit(value: float) -> float | None:
    """The seconds per unit that make `value` a Unix time in this century, if any do."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 < value * unit < 4e9), None)


@dataclass
class Roles:
    """The columns of a table, by what they hold."""

    signals: list[Channel] = field(default_factory=list)
    times: list[Channel] = field(default_factory=list)
    """The best clock first."""
    counters: dict[Channel, float] = field(default_factory=dict)
    """Each with its step, or zero if it is too irregular to show gaps."""


def assign_roles(channels: Sequence[Channel], head: Floats) -> Roles:
    """Judge each column by its name and by its first rows, which `head` holds."""
    roles, merits = Roles(), {}
    for channel, column in zip(channels, head.T, strict=True):
        values = column[np.abs(column) < 1e30]
        steps = np.diff(values)
        ups, downs = int(np.sum(steps > 0)), int(np.sum(steps < 0))
        step = float(np.median(steps)) if len(steps) else 0.0
        even = step > 0 and np.mean(np.abs(steps - step) <= step / 2) > 0.8
        counts = step > 0 and np.mean(steps == step) > 0.8 and not np.any(values % 1)
        epoch = len(values) > 0 and epoch_unit(values[0]) is not None and ups > 4 * downs
        timed = channel.kind == STAMP or time_unit(channel.unit) is not None
        named = named_as_time(channel.name) and (ups > 4 * downs or likelihood(channel) < 2)
        numbered = _COUNTER.search(channel.name.lower().replace("_", " ")) is not None
        rising = ups >= 8 and downs <= ups / 100
        alone = len(channels) == 1 and not (epoch or channel.kind == STAMP or (named and rising))
        if alone or (likelihood(channel) > 1 and not named and not (numbered and rising)):
            roles.signals.append(channel)
        elif counts and not (timed or epoch) and (step == 1 or numbered):
            roles.counters[channel] = step
        elif timed or named or epoch or (rising and channel is channels[0] and not numbered):
            if named or ups > 4 * downs or channel.kind == STAMP:
                merits[channel] = (ups > 4 * downs, even, channel.kind != STAMP, timed)
            else:
                roles.counters[channel] = 0.0  # durations, such as RR intervals
        elif (numbered and ups > 4 * downs) or (rising and likelihood(channel) < 2):
            roles.counters[channel] = 0.0
        else:
            roles.signals.append(channel)
    if not roles.signals and len(channels) > 1:
        last = channels[-1]  # a test ramp looks like a counter, but is not named as one
        if last in roles.counters and not (last.unit or _COUNTER.search(last.name.lower())):
            del roles.counters[last]
            roles.signals.append(last)
    roles.times = sorted(merits, key=merits.__getitem__, reverse=True)
    return roles
