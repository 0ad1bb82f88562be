"""Makes one set of points for a beat from the marks of several leads.

A wave starts with its earlier leads and ends with its later ones. Each lead's usual distance from
the others is remembered, and stands in for it while it is missing, noisy or not read.
"""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.waves.points import COLUMNS
from ecgflow.nn.compiling import inlined, routine

OUTPUTS = ("p", "qrs_on", "qrs_off", "t", "vote", "p_evidence")
"""What the model gives for a lead: four weights of its marks, the weight of its say in which
waves there are, and what it says: the log odds of a P wave."""
VOTE, EVIDENCE = OUTPUTS.index("vote"), OUTPUTS.index("p_evidence")
SHARPNESS, MOST_EVIDENCE = 3, 6.0
"""A weight is the chance that a mark is sound, to this power. No lead's log odds pass this."""

EARLY, MIDDLE, LATE, LATE_T = (0.05, 0.6), (0.25, 0.75), (0.3, 0.85), (0.4, 0.9)
"""The percentiles of the leads' weighted marks between which a point is their mean.

``python -m training.lead_weights --sweep`` compares others.
"""
RULES = {
    "p_on": ("p", EARLY),
    "p_peak": ("p", MIDDLE),
    "p_off": ("p", LATE),
    "qrs_on": ("qrs_on", EARLY),
    "qrs_off": ("qrs_off", LATE),
    "t_on": ("t", MIDDLE),
    "t_peak": ("t", MIDDLE),
    "t_off": ("t", LATE_T),
}
"""Each point's weight and band."""
_COLUMN = np.array([COLUMNS.index(name) for name in RULES])
_WEIGHT = np.array([OUTPUTS.index(weight) for weight, _ in RULES.values()])
_BAND = np.array([band for _, band in RULES.values()])
_P, _T = OUTPUTS.index("p"), OUTPUTS.index("t")
_P_ON, _P_PEAK, _P_OFF, _QRS_ON, _Q, _S, _QRS_OFF, _T_ON, _T_PEAK, _T_OFF = range(len(COLUMNS))

HABITS = 3
"""What is remembered of a lead for each point, in this order:"""
_OFFSET, _USUAL_WEIGHT, _MASS = range(HABITS)
_RISE, _FADE, _OFFSET_BEATS = 0.25, 1 / 500, 8
"""How fast the usual weight follows the weight up and down, and the offset's memory in beats."""
_NEGLIGIBLE = 0.2
"""A lead with less than this part of the best one's weight has none."""
_P_ODDS = -1.0
"""The mean log odds that a P wave needs: a missed one costs more than a few in fibrillation."""
_FEWEST = 0.28
"""The share of the vote that the leads with a wave must have."""


@routine
def band_mean(values: Floats, weights: Floats, low: float, high: float) -> float:
    """The mean of weighted values between two percentiles. Halving one into two changes nothing."""
    total = 0.0
    for weight in weights:
        total += weight
    mean = 0.0
    for k in range(len(values)):
        if weights[k] > 0:
            below = 0.0
            for j in range(len(values)):
                if values[j] < values[k] or (values[j] == values[k] and j < k):
                    below += weights[j]
            inside = min(below + weights[k], high * total) - max(below, low * total)
            mean += max(inside, 0.0) * values[k]
    return mean / ((high - low) * total) if total > 0 else math.nan


@inlined
def _is_there(marks: Floats, trust: Floats, shares: Floats, column: int, wave: int) -> bool:
    """Whether the leads that can see where a P or T wave would lie say that there is one."""
    votes = having = evidence = 0.0
    for k in range(len(shares)):
        vote = shares[k] * trust[k, VOTE] * (trust[k, wave] > 0)
        votes += vote
        having += 0.0 if math.isnan(marks[k, column]) else vote
        evidence += vote * trust[k, EVIDENCE]
    return having > _FEWEST * votes and (wave != _P or evidence > _P_ODDS * votes)


@inlined
def _place(
    rule: int,
    marks: Floats,
    trust: Floats,
    shares: Floats,
    familiar: Array,
    habits: Floats,
    work: Floats,
) -> float:
    """One global point. The leads' `habits` for it are updated."""
    leads, values, weights = len(shares), work[0], work[1]
    best = 0.0
    for k in range(leads):
        values[k] = marks[k, _COLUMN[rule]] - habits[k, _OFFSET]
        weights[k] = 0.0 if math.isnan(values[k]) else trust[k, _WEIGHT[rule]]
        best = max(best, weights[k])
    for k in range(leads):
        weights[k] = shares[k] * max(weights[k] - _NEGLIGIBLE * best, 0.0)
    centre = band_mean(values[:leads], weights[:leads], MIDDLE[0], MIDDLE[1])
    if math.isnan(centre):
        return centre
    for k in range(leads):
        habit, weight = habits[k], weights[k]
        values[k], usual = marks[k, _COLUMN[rule]], habit[_USUAL_WEIGHT]
        values[leads + k], weights[leads + k] = centre + habit[_OFFSET], max(usual - weight, 0.0)
        if familiar[k] and weight > 0:
            habit[_MASS] = min(habit[_MASS], _OFFSET_BEATS * usual) + weight
            habit[_OFFSET] += (values[k] - centre - habit[_OFFSET]) * weight / habit[_MASS]
        if familiar[k] or weight < usual:
            habit[_USUAL_WEIGHT] += (weight - usual) * (_RISE if weight > usual else _FADE)
    return band_mean(values, weights, _BAND[rule, 0], _BAND[rule, 1])


@routine
def combine(
    marks: Floats,
    trust: Floats,
    shares: Floats,
    familiar: Array,
    habits: Floats,
    work: Floats,
    points: Floats,
) -> None:
    """Set a beat's `points` from `marks`, which are leads x `COLUMNS`.

    `trust` is leads x `OUTPUTS`, with 0 for a wave that a lead cannot see. Only the leads in which
    the beat's shape is `familiar` add to `habits`, which are `RULES` x leads x `HABITS`. `work` is
    two rows of twice the number of leads.
    """
    has_p = _is_there(marks, trust, shares, _P_PEAK, _P)
    has_t = _is_there(marks, trust, shares, _T_OFF, _T)
    for column in range(len(points)):
        points[column] = math.nan
    for rule in range(len(_COLUMN)):
        if (has_p or _WEIGHT[rule] != _P) and (has_t or _WEIGHT[rule] != _T):
            points[_COLUMN[rule]] = _place(rule, marks, trust, shares, familiar, habits[rule], work)
    for column, bound in ((_P_OFF, _QRS_ON), (_P_PEAK, _P_OFF), (_P_ON, _P_PEAK)):
        if points[column] > points[bound]:
            points[column] = points[bound]
    for column, bound in ((_T_ON, _QRS_OFF), (_T_PEAK, _T_ON), (_T_OFF, _T_PEAK)):
        if points[column] < points[bound]:
            points[column] = points[bound]

    # Q and S are turns of one lead: the first that is not much worse than the best.
    best = 0.0
    for k in range(len(shares)):
        best = max(best, trust[k, VOTE])
    for k in range(len(shares)):
        if trust[k, VOTE] > _NEGLIGIBLE * best:
            for column in (_Q, _S):
                if points[_QRS_ON] < marks[k, column] < points[_QRS_OFF]:
                    points[column] = marks[k, column]
            break
