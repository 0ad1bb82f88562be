"""The columns that several nodes share."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from ecgflow.core.messages import Columns

ColumnTypes = Mapping[str, DTypeLike]

POSITION: ColumnTypes = {"sample": np.int64, "time": np.float64}
"""Every table starts with these."""

POINTS = (
    "p_on",
    "p_peak",
    "p_off",
    "qrs_on",
    "q_peak",
    "s_peak",
    "qrs_off",
    "t_on",
    "t_peak",
    "t_off",
)
"""What a delineator adds: sample positions, NaN where absent."""

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
"""What is measured between those points."""

AXIS, AMPLITUDES = "qrs_axis_deg", ("st_mv", "r_mv")
"""What is measured on the signal. With several leads, each has its own amplitudes as well."""

EVENT: ColumnTypes = {"kind": np.str_, "edge": np.str_, "detail": np.str_}

UNREADABLE = ("gap", "flat", "lead_off", "saturated", "noise")
"""The kinds of event whose spans are left out of rates and intervals."""

BAD_LEAD = "bad_lead"
"""The kind of event that names unreadable leads, while another can still be read."""

VF, VT, ASYSTOLE = DANGEROUS = ("ventricular_fibrillation", "ventricular_tachycardia", "asystole")
"""The dangerous rhythms, most urgent first."""

NO_BEATS = (*UNREADABLE, VF)
"""The kinds of event in which a detector's marks are not taken for beats."""


def lead_columns(leads: Sequence[str]) -> list[str]:
    """The names of each lead's `AMPLITUDES`, such as ``st_mv_V5``."""
    return [f"{name}_{lead}" for name in AMPLITUDES for lead in leads]


def is_amplitude(column: str) -> bool:
    """Whether a column is the `AXIS`, or one of the `AMPLITUDES` of any lead."""
    return column == AXIS or column in AMPLITUDES or column.startswith(("st_mv_", "r_mv_"))


def events(rows: Sequence[tuple[float, str, str, str]]) -> Columns | None:
    """Event columns from ``(sample, kind, edge, detail)`` rows; None if there is no row."""
    if not rows:
        return None
    names = ("sample", *EVENT)
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
