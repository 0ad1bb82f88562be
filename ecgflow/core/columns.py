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

EVENT: ColumnTypes = {"kind": np.str_, "edge": np.str_, "detail": np.str_}

UNREADABLE = ("gap", "flat", "lead_off", "saturated", "noise")
"""The kinds of event whose spans are left out of rates and intervals."""

BAD_LEAD = "bad_lead"
"""The kind of event that names unreadable leads, while another can still be read."""

VF, VT, ASYSTOLE = DANGEROUS = ("ventricular_fibrillation", "ventricular_tachycardia", "asystole")
"""The dangerous rhythms, most urgent first."""

NO_BEATS = (*UNREADABLE, VF)
"""The kinds of event in which a detector's marks are not taken for beats."""


def events(rows: Sequence[tuple[float, str, str, str]]) -> Columns | None:
    """Event columns from ``(sample, kind, edge, detail)`` rows; None if there is no row."""
    if not rows:
        return None
    names = ("sample", *EVENT)
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
