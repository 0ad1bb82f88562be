"""When a figure would mean nothing, and the reason that is given in its place."""

from collections.abc import Mapping
from typing import Any

from ecgflow.core.columns import VF, VT

FIGURES = {
    "mean_hr_bpm": "heart rate",
    "median_pr_ms": "PR",
    "median_qrs_ms": "QRS",
    "median_qt_ms": "QT",
    "median_qtc_ms": "QTc",
    "qrs_axis_deg": "QRS axis",
    "hrv": "HRV",
}
"""What may be withheld, and what people call it."""

RHYTHMS = {"ventricular": (VF, VT), "af": ("af",)}
"""The events during which beats do not follow the sinus node."""

NO_SAMPLES = "the recording has no samples"
NO_BEATS = "no two beats in a row were found in readable signal"
NOISE = "the signal is unreadable but for a few moments"
FEW_BEATS = "too few normal beats could be measured"
FEW_INTERVALS = "there are too few intervals between normal beats"
ECTOPIC = "ectopic beats leave few intervals between normal ones"
NO_AXIS = "the QRS points nowhere in most beats, or the limb leads are missing or disagree"
UNSTEADY_AXIS = "the axis varies too much from beat to beat"
MOSTLY = {
    "ventricular": "the rhythm is mostly ventricular tachycardia or fibrillation",
    "af": "the rhythm is mostly atrial fibrillation",
    "paced": "most beats are paced",
}
NO_WAVE = {
    "pr_ms": "most beats have no P wave",
    "qrs_ms": "no QRS can be measured in most beats, as in a pulse wave or a very fast rhythm",
    **dict.fromkeys(
        ("qt_ms", "qtc_ms"), "most beats have no T wave that ends before the next beat"
    ),
}


def mostly(counts: Mapping[str, int], others: int) -> str | None:
    """The reason, if the beats counted under the keys of `MOSTLY` outnumber the `others`."""
    if sum(counts.values()) <= others:
        return None
    return MOSTLY[max(MOSTLY, key=lambda cause: counts.get(cause, 0))]


def by_reason(result: Mapping[str, Any]) -> dict[str, str]:
    """A summary's withheld figures in words, such as ``PR and HRV``, with the reason for each."""
    figures: dict[str, list[str]] = {}
    for figure, reason in result.get("withheld", {}).items():
        figures.setdefault(reason, []).append(FIGURES.get(figure, figure))
    return {
        " and ".join(filter(None, (", ".join(names[:-1]), names[-1]))): reason
        for reason, names in figures.items()
    }
