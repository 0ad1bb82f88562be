"""The names and colours that every view uses."""

import re
from collections.abc import Iterable, Sequence

from ecgflow.core.columns import BAD_LEAD, DANGEROUS, UNREADABLE

DISCLAIMER = "ecgflow is not a medical device. Do not use it to diagnose, treat or watch a patient."

PACED = "P"
"""What the views call a beat that has the label N and is paced."""

CLASS_NAMES = {
    "N": "Normal",
    PACED: "Paced",
    "S": "Supraventricular",
    "V": "Ventricular",
    "Q": "Unclassified",
    "": "All beats",
}
"""By label. Beats that were not classified have an empty one."""

CLASS_COLOURS = {"N": "#46586b", "S": "#b86a00", "V": "#c81e3a", "Q": "#8a94a0", "": "#46586b"}
CLASS_COLOURS[PACED] = "#0b7f8c"

WAVE_COLOURS = {"p": "#1f78d1", "qrs": "#0f9d76", "t": "#8a4fd3"}
"""By the prefix of the wave's ``_on`` and ``_off`` columns."""

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

PAPER = {"ground": "#fffafa", "fine": "#f9e1e1", "bold": "#efb4b4", "ink": "#15191e"}

LEVEL_COLOURS = {
    "danger": "#b0001e",
    "urgent": "#e0503c",
    "notice": "#d98a00",
    "quality": "#6b7886",
}
"""The gravest first."""

INSTANTS = ("dropped_beat",)
"""The kinds of event that are counted, and whose length means nothing."""

_URGENT = ("pause", "ventricular_run")
_TITLES = {
    "af": "Atrial fibrillation",
    "long_qtc": "Long QTc",
    "flat": "Flat line",
    "saturated": "Saturation",
}


def title(kind: str) -> str:
    """What to call a kind of event."""
    return _TITLES.get(kind) or kind.replace("_", " ").capitalize()


def lead_title(name: str) -> str:
    """What to call a lead, whose name may say that it is one."""
    return name if name.lower().startswith("lead") else f"lead {name}"


def leads_title(names: Sequence[str]) -> str:
    """What to call one lead or several."""
    if len(names) == 1:
        return lead_title(names[0])
    return f"leads {', '.join(map(lead_name, names))}" if len(names) <= 3 else f"{len(names)} leads"


def lead_name(name: str) -> str:
    """A lead's name, with the usual spelling if it is one of the twelve."""
    bare = re.sub(r"^((ecg|ekg|lead)[ _-]*)+", "", name.strip().lower())
    return next((usual for usual in TWELVE_LEADS if usual.lower() == bare), name)


def level(kind: str) -> str:
    """How a kind of event is coloured: a key of `LEVEL_COLOURS`."""
    if kind in DANGEROUS:
        return "danger"
    if kind in (*UNREADABLE, BAD_LEAD):
        return "quality"
    return "urgent" if kind in _URGENT else "notice"


def rank(kind: str) -> int:
    """The place of a kind of event in a list: the graver, the lower."""
    if kind in DANGEROUS:
        return DANGEROUS.index(kind)
    return len(DANGEROUS) + list(LEVEL_COLOURS).index(level(kind))


def gravest_first(kinds: Iterable[str]) -> list[str]:
    """Kinds of event by their `rank`, and then by name."""
    return sorted(kinds, key=lambda kind: (rank(kind), kind))
