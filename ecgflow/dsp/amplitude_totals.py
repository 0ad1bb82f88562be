"""The median QRS axis, ST levels and R heights of a recording, in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgflow.core.columns import AMPLITUDES, AXIS, is_amplitude
from ecgflow.core.messages import Array, Ints, Table
from ecgflow.core.state import tagged
from ecgflow.dsp import withheld
from ecgflow.dsp.waves.lead_names import limb_leads

_STEPS_PER_MV, _MOST_STEPS = 100, 2000
_FEWEST_BEATS = 3
_STEADY_DEG = 30
"""Half of the beats must have an axis this near to the median."""


@tagged("summary.amplitudes")
@dataclass
class AmplitudeTotals:
    """How often each value came, by column: in whole degrees, or in steps of 10 µV."""

    counts: dict[str, dict[int, int]] = field(default_factory=dict)

    def expect(self, beats: Table) -> None:
        """Note the columns, so that a lead is listed even if none of its beats is counted."""
        for name in filter(is_amplitude, beats.columns):
            self.counts.setdefault(name, {})

    def add(self, beats: Table, rows: slice, normal: Array) -> None:
        """Count the `normal` ones of these rows."""
        for name in filter(is_amplitude, beats.columns):
            counts, values = self.counts.setdefault(name, {}), beats[name][rows][normal]
            steps = np.rint(values * (1 if name == AXIS else _STEPS_PER_MV))
            for step in steps[abs(steps) <= _MOST_STEPS].astype(np.int64).tolist():
                counts[step] = counts.get(step, 0) + 1

    def result(self, measurable: bool) -> dict[str, Any]:
        """The summary's figures; without `measurable` beats, they are all None."""

        def median(name: str) -> float | None:
            counts = self.counts.get(name, {})
            if not measurable or sum(counts.values()) < _FEWEST_BEATS:
                return None
            return _median(*_arrays(counts)) / _STEPS_PER_MV

        return {
            AXIS: self._axis()[0] if measurable and self.counts.get(AXIS) else None,
            **{f"median_{name}": median(name) for name in AMPLITUDES},
            "by_lead": {
                lead: {name: median(f"{name}_{lead}") for name in AMPLITUDES}
                for lead in self._leads()
            },
        }

    def has_limb_leads(self) -> bool:
        """Whether the leads could give an axis."""
        return len({name.lstrip("-") for name in limb_leads(self._leads()).values()}) > 1

    def axis_withheld(self, normal: int) -> str | None:
        """Why the axis of these many normal beats would mislead, if it would."""
        counts = self.counts.get(AXIS, {})
        if sum(counts.values()) < max(normal / 4, _FEWEST_BEATS):
            return withheld.NO_AXIS
        return withheld.UNSTEADY_AXIS if self._axis()[1] > _STEADY_DEG else None

    def _leads(self) -> tuple[str, ...]:
        return tuple(name[len("r_mv_") :] for name in self.counts if name.startswith("r_mv_"))

    def _axis(self) -> tuple[int, int]:
        """The circular median, which is nearest to all, and the median distance from it."""
        angles, counts = _arrays(self.counts[AXIS])
        distances = abs((angles[:, None] - angles + 180) % 360 - 180)
        best = np.argmin(distances @ counts)
        return int(180 - (180 - angles[best]) % 360), _median(distances[best], counts)


def _arrays(counts: Mapping[int, int]) -> tuple[Ints, Ints]:
    values, times = np.array(sorted(counts.items()), np.int64).T
    return values, times


def _median(values: Ints, counts: Ints) -> int:
    order = np.argsort(values)
    return int(values[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)])
