"""Which of a file's signals is the ECG, and in what unit."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.core.units import millivolts_per
from ecgflow.formats.recording import Request, quoted

_ECG = re.compile(r"ecg|ekg|экг|екг|心电|心電|심전도|cardiogra|kardiogra")
_LEAD = re.compile(
    r"(lead|ableitung|d[ée]rivation|derivaci[óo]n|derivazione)\b.*"
    r"|(ml|d)?(i|ii|iii)|av[rlf]|v[1-9]?r?|v[xyz]|(mcl|ml|mv|cm|cc|cs)\d|mcl|(la|ll) (ra|la)"
)
_OTHER = re.compile(
    r"\b(eeg|emg|eog|eda|gsr|ppg|pleth\w*|resp\w*|abp|art|bp|cvp|pap|icp|spo2|sao2|co2|temp\w*"
    r"|acc|accel\w*|gyro\w*|mag|batt\w*|status|marker|event\w*|trigger|annotation\w*|label|class"
    r"|hr|bpm|heart ?rate|pulse|rr|rri|ibi|hrv|quality|peaks?|rate|rssi|lo|off|onsets?|offsets?"
    r"|phase|digital|other|not used)\d*\b"
)
_SPELLINGS = {
    "uV": r"â?[uµμæ]v|î¼v|¬µv|mi[ck]ro ?volts?|мкв|微伏|マイクロボルト",
    "mV": r"mv|m(ill?i)? ?volts?|мв|毫伏|ミリボルト",
    "nV": r"nv|nano ?volts?",
    "V": r"v|volts?",
}
_LISTED = 16
MOST_LEADS = 18
"""ECG leads that are read together, unless each is named."""


@dataclass(frozen=True)
class Channel:
    """One signal of a file."""

    position: int
    name: str
    unit: str | None = None
    kind: str = ""
    """What the file says of it beside the name, such as the sensor."""


def voltage_unit(text: str | None) -> str | None:
    """``V``, ``mV``, ``uV`` or ``nV`` for any spelling of one; otherwise None."""
    plain = (text or "").strip(" '\"()[]*").lower()
    return next((unit for unit, rule in _SPELLINGS.items() if re.fullmatch(rule, plain)), None)


def _words(channel: Channel) -> str:
    name = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", channel.name)
    return re.sub(r"[\W_]+", " ", f"{name} {channel.kind}".lower()).strip()


def likelihood(channel: Channel) -> int:
    """3: named as an ECG. 2: some voltage. 1: nothing is known. 0: something else."""
    words = _words(channel)
    voltage = voltage_unit(channel.unit) is not None
    if channel.kind == "ECG":
        return 3
    if _OTHER.search(words):
        return 0
    if _ECG.search(f"{channel.name} {channel.kind}".lower()):
        return 3
    if _LEAD.fullmatch(re.sub(r" [muµ]v$", "", words)):
        return 3
    return 2 if voltage else 1


def most_likely(channels: Sequence[Channel]) -> list[Channel]:
    """The channels that are as likely as any to be the ECG."""
    best = max(map(likelihood, channels), default=0)
    return [channel for channel in channels if likelihood(channel) == best]


def pick_ecg(
    channels: Sequence[Channel],
    request: Request,
    first_will_do: bool = False,
    obstacle: Callable[[Channel, Channel], str | None] = lambda first, other: None,
) -> list[Channel]:
    """The first ECG lead among `channels`, and those asked for beside it. A doubt is refused.

    With `first_will_do`, the format's custom is that unnamed signals are all ECG leads. `obstacle`
    says why a further lead cannot be read with the first, if it cannot; that one is left out.
    """
    if not channels:
        raise InputError("it holds no signal")
    best = most_likely(channels)
    level = likelihood(best[0])
    if level == 0:
        raise InputError(f"no signal looks like an ECG; give --lead with one of {listed(best)}")
    if len(best) > 1 and level < 3 and not first_will_do and request.beside != "all":
        raise InputError(f"cannot tell which is the ECG; give --lead with one of {listed(best)}")
    first, chosen = best[0], best[:1]
    if request.beside == "all" or (request.beside == "named" and level == 3):
        for other in best[1:]:
            if why := _unlike(first, other, request) or obstacle(first, other):
                request.note(f"left out {quoted(other.name)}: {why}")
            elif len(chosen) < MOST_LEADS:
                chosen.append(other)
    others = [channel for channel in channels if channel not in chosen and likelihood(channel)]
    beside = f"; --lead can choose {listed(others)}" if others else ""
    request.note(f"took {', '.join(quoted(c.name) for c in chosen)} as the ECG{beside}")
    return chosen


def _unlike(first: Channel, other: Channel, request: Request) -> str | None:
    known = {voltage_unit(channel.unit) is None for channel in (first, other)}
    return None if request.unit or len(known) == 1 else "its unit is unlike the first lead's"


def other_rate(first: float, other: float) -> str | None:
    """An `obstacle` for `pick_ecg`, given what the two leads' rates are in proportion to."""
    return None if first == other else "its rate differs from the first lead's"


def find_leads(channels: Sequence[Channel], wanted: Sequence[int | str]) -> list[Channel]:
    """The channels that the user named, by name or position."""
    if len(wanted) == 1 and "," in (text := str(wanted[0])):
        with contextlib.suppress(InputError):  # unless it fits one, it is a list, as in II,V1
            return [_find(channels, text)]
        wanted = text.split(",")
    found = [_find(channels, one) for one in wanted]
    if len({channel.position for channel in found}) < len(found):
        raise InputError(f"a lead is chosen twice: {listed(found)}")
    return found


def _find(channels: Sequence[Channel], wanted: int | str) -> Channel:
    text = str(wanted).strip()
    by_position = [c for c in channels if str(c.position) == text]
    by_name = [c for c in channels if c.name == text]
    loosely = [
        c for c in channels if text.lower() in (c.name.lower(), c.kind.lower(), _words(c)) and text
    ]
    matches = by_position if isinstance(wanted, int) else by_name or by_position or loosely
    if len(matches) > 1:
        raise InputError(f"{quoted(text)} fits {listed(matches)}; give the number of one")
    if not matches:
        raise InputError(f"there is no lead {quoted(text)}; choose from {listed(channels)}")
    return matches[0]


def listed(channels: Sequence[Channel]) -> str:
    """Positions and names, for a message."""
    shown = ", ".join(f"{c.position} ({quoted(c.name)})" for c in channels[:_LISTED])
    return shown + (f" and {len(channels) - _LISTED} more" if len(channels) > _LISTED else "")


def lead_names(channels: Sequence[Channel]) -> tuple[str, ...]:
    """The channels' names, made distinct."""
    names = [channel.name for channel in channels]
    return tuple(c.name if names.count(c.name) == 1 else f"{c.name} {c.position}" for c in channels)


def settle_unit(channels: Sequence[Channel], request: Request) -> tuple[Floats, str | None]:
    """The factor for each channel, and the unit after it. Says which it is."""
    stated = [voltage_unit(channel.unit) for channel in channels]
    units = [voltage_unit(request.unit)] * len(channels) if request.unit else stated
    if request.unit and (other := {unit for unit in stated if unit} - set(units)):
        request.note(f"unit {units[0]} as given, though the file says {', '.join(sorted(other))}")
    if None in units:
        request.note("no voltage unit is stated, so amplitudes are as stored; --unit can give one")
        return np.ones(len(channels)), None
    if not request.unit:
        request.note(f"unit {', '.join(dict.fromkeys(map(str, units)))}, as the file states")
    return np.array([millivolts_per(unit) for unit in units], np.float64), "mV"


def common_rate(channels: Sequence[Channel], rates: Sequence[float]) -> float:
    """The one rate of the chosen channels."""
    if len(set(rates)) > 1:
        each = ", ".join(f"{quoted(c.name)} {r:g} Hz" for c, r in zip(channels, rates, strict=True))
        raise InputError(f"the leads differ in rate ({each}); read them with separate sources")
    return rates[0]
