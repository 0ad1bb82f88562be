"""The names and colours that every view uses."""

from ecgflow.core.columns import UNREADABLE

DISCLAIMER = "ecgflow is not a medical device. Do not use it to diagnose, treat or watch a patient."

CLASS_NAMES = {
    "N": "Normal",
    "S": "Supraventricular",
    "V": "Ventricular",
    "Q": "Unclassified",
    "": "All beats",
}
"""By label. Beats that were not classified have an empty one."""

CLASS_COLOURS = {"N": "#46586b", "S": "#b86a00", "V": "#c81e3a", "Q": "#8a94a0", "": "#46586b"}

WAVE_COLOURS = {"p": "#1f78d1", "qrs": "#0f9d76", "t": "#8a4fd3"}
"""By the prefix of the wave's ``_on`` and ``_off`` columns."""

PAPER = {"ground": "#fffafa", "fine": "#f9e1e1", "bold": "#efb4b4", "ink": "#15191e"}

LEVEL_COLOURS = {"urgent": "#c81e3a", "notice": "#d98a00", "quality": "#6b7886"}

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


def level(kind: str) -> str:
    """How a kind of event is coloured: a key of `LEVEL_COLOURS`."""
    return "quality" if kind in UNREADABLE else "urgent" if kind in _URGENT else "notice"
