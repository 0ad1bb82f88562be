"""The median of a few values."""

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import routine


@routine
def middle_value(values: Floats) -> float:
    """The median, or the upper of the two middle values."""
    for j in range(len(values)):
        below = above = 0
        for k in range(len(values)):
            below += values[k] < values[j]
            above += values[k] > values[j]
        if below <= len(values) // 2 < len(values) - above:
            return float(values[j])
    return float(values[0])
