"""One list of beats from the candidates of several leads, by a weighted vote.

Each lead votes with the log-odds that its own detector gave. Its weight falls with the doubt of
its recent decisions, and while its own beats are overdue, as when it is dead. Times are in seconds.
"""

import math

import numpy as np

from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import bare_kernel, routine

PEAK, MARK, LOG_ODDS, LEAD, COUNTED, TRIED = range(CANDIDATE_COLUMNS := 6)
"""A candidate: its envelope's peak, its mark if its lead took it for a beat, and its progress."""
_DOUBT, _SURENESS, _LAST_BEAT, _OFFSET, _PAIRS, _VOTE, _WEIGHT, _OWN_MARK, _LASTING_DOUBT = range(9)
"""A lead. `_OFFSET` is how much later than the fused beat it puts its marks."""
_LATEST, _USUAL_RR, _TIMING_LEAD = range(3)

PARAMETERS = np.array(
    [
        3.19,
        1.0,
        0.0987,
        5.65,
        14.4,
        6.02,
        3.59,
        1.08,
        0.000346,
        0.38,
        2.05,
        0.192,
        0.846,
        11.4,
        0.000973,
    ]
)
"""Fitted by ``python -m training.fusion``, in the order of the names below."""
(
    _DOUBT_COST,  # log weight lost for each unit of doubt
    _DOUBT_RATE,  # how fast doubt follows the candidates
    _SURENESS_GAIN,  # log weight gained for the usual log-odds of a lead's beats
    _SILENT_VOTE,  # against a beat, from a lead with no candidate there
    _MOST_AGAINST,
    _MOST_FOR,
    _OVERDUE_COST,  # log weight lost for each usual interval by which a lead's beat is overdue
    _DUE,  # the share of the usual interval from which it is
    _LEAST_WEIGHT,  # the share of its weight that an overdue lead keeps
    BIAS,
    _ON_TIME_BONUS,
    _REFRACTORY,
    _EARLY_COST,  # for a beat well under the usual interval after the last
    _LASTING_DOUBT_COST,
    _LASTING_DOUBT_RATE,
) = range(len(PARAMETERS))

_SAME_BEAT = 0.11
"""How far before a mark another lead's peak may lie, and still be of that beat."""
_LARGEST_OFFSET = 0.07
_LOYALTY = 0.2
"""The lead that times the beats keeps that job while it has this share of the best weight."""


def start(leads: int) -> tuple[Floats, Floats]:
    """What is known of each lead, and of the rhythm, before any candidate."""
    table = np.zeros((leads, 9))
    table[:, _DOUBT], table[:, _SURENESS], table[:, _LAST_BEAT] = 0.1, 4.0, -10.0
    return table, np.array([-10.0, 0.8, 0.0])


def fuse(
    candidates: Floats,
    holes: Floats,
    leads: Floats,
    rhythm: Floats,
    known: float,
    horizon: float,
    parameters: Floats = PARAMETERS,
) -> Floats:
    """Decide the beats that can now be decided, and return their times and log-odds.

    Parameters
    ----------
    candidates
        In order of `PEAK`, and complete up to `known`. Their progress is noted in place.
    holes
        A row of lead, start and stop for each stretch in which a lead is invalid.
    horizon
        A beat is decided from the peaks up to this long after it.
    """
    beats = np.empty((len(candidates), 2))
    return beats[: _fuse(candidates, holes, leads, rhythm, known, horizon, parameters, beats)]


@bare_kernel
def _fuse(
    candidates: Floats,
    holes: Floats,
    leads: Floats,
    rhythm: Floats,
    known: float,
    horizon: float,
    p: Floats,
    beats: Floats,
) -> int:
    found = oldest = 0
    while True:
        while oldest < len(candidates) and not _is_open(candidates[oldest]):
            oldest += 1
        first, at = -1, math.inf
        for i in range(oldest, len(candidates)):
            if candidates[i, PEAK] - horizon > at:
                break
            if _is_open(candidates[i]) and _aligned(candidates[i], leads, horizon) < at:
                first, at = i, _aligned(candidates[i], leads, horizon)
        if first < 0 or at + horizon > known:
            _count(candidates, leads, len(candidates) - 1, min(at, known - horizon), p)
            return found
        candidates[first, TRIED] = 1.0
        if at - rhythm[_LATEST] < p[_REFRACTORY]:
            continue
        last = first
        while last + 1 < len(candidates) and candidates[last + 1, PEAK] <= at + horizon:
            last += 1
        _count(candidates, leads, last, math.inf, p)
        _collect_votes(candidates, last, leads, at)
        score = _weigh(holes, leads, rhythm, at, horizon, p)
        if score > 0.0:
            time = max(_time(leads, rhythm), at)
            interval = min(time - rhythm[_LATEST], 2.0)
            rhythm[_USUAL_RR] += 0.15 * (interval - rhythm[_USUAL_RR])
            rhythm[_LATEST] = beats[found, 0] = time
            beats[found, 1] = score
            found += 1


@routine
def _is_open(candidate: Floats) -> bool:
    return bool(candidate[TRIED] == 0.0 and not math.isnan(candidate[MARK]))


@routine
def _aligned(candidate: Floats, leads: Floats, horizon: float) -> float:
    """A lead's mark without that lead's offset, but never so early that it would be late."""
    shifted = candidate[MARK] - leads[int(candidate[LEAD]), _OFFSET]
    return float(max(shifted, candidate[PEAK] - horizon))


@routine
def _count(candidates: Floats, leads: Floats, last: int, before: float, p: Floats) -> None:
    """Learn of each lead from its candidates up to the index `last` and the time `before`."""
    first = last + 1
    while first > 0 and candidates[first - 1, COUNTED] == 0.0:
        first -= 1
    for i in range(first, last + 1):
        candidate = candidates[i]
        if candidate[PEAK] >= before:
            return
        candidate[COUNTED] = 1.0
        lead, log_odds = leads[int(candidate[LEAD])], candidate[LOG_ODDS]
        doubt = 1.0 / (1.0 + 0.25 * log_odds * log_odds) ** 2
        lead[_DOUBT] += min(p[_DOUBT_RATE], 1.0) * (doubt - lead[_DOUBT])
        lead[_LASTING_DOUBT] += min(p[_LASTING_DOUBT_RATE], 1.0) * (doubt - lead[_LASTING_DOUBT])
        if log_odds > 0.0:
            lead[_SURENESS] += 0.25 * (min(log_odds, 12.0) - lead[_SURENESS])
            lead[_LAST_BEAT] = candidate[PEAK]


@routine
def _collect_votes(candidates: Floats, last: int, leads: Floats, at: float) -> None:
    """Each lead's best log-odds near a time, and its mark if that is a beat's."""
    for k in range(len(leads)):
        leads[k, _VOTE], leads[k, _OWN_MARK] = -math.inf, math.nan
    while last >= 0 and candidates[last, PEAK] >= at - _SAME_BEAT - _LARGEST_OFFSET:
        candidate = candidates[last]
        lead = leads[int(candidate[LEAD])]
        near = candidate[PEAK] >= at - _SAME_BEAT or candidate[MARK] >= at - _LARGEST_OFFSET
        if near and candidate[LOG_ODDS] > lead[_VOTE]:
            lead[_VOTE], lead[_OWN_MARK] = candidate[LOG_ODDS], candidate[MARK]
        last -= 1


@routine
def _weigh(
    holes: Floats, leads: Floats, rhythm: Floats, at: float, horizon: float, p: Floats
) -> float:
    """The log-odds of a beat, from the votes and the rhythm."""
    usual = rhythm[_USUAL_RR]
    for k in range(len(leads)):
        lead = leads[k]
        doubt = p[_DOUBT_COST] * lead[_DOUBT] + p[_LASTING_DOUBT_COST] * lead[_LASTING_DOUBT]
        lead[_WEIGHT] = math.exp(p[_SURENESS_GAIN] * lead[_SURENESS] - doubt)
        if math.isnan(lead[_OWN_MARK]):
            overdue = max((at - lead[_LAST_BEAT]) / usual - p[_DUE], 0.0)
            lead[_WEIGHT] *= max(math.exp(-p[_OVERDUE_COST] * overdue), p[_LEAST_WEIGHT])
    for i in range(len(holes)):
        lead = leads[int(holes[i, 0])]
        if holes[i, 1] < at + horizon and holes[i, 2] > at - _SAME_BEAT:
            lead[_WEIGHT] *= 0.0 if math.isnan(lead[_OWN_MARK]) else 1.0
    total = weights = 0.0
    for k in range(len(leads)):
        vote = -p[_SILENT_VOTE] if leads[k, _VOTE] == -math.inf else leads[k, _VOTE]
        total += leads[k, _WEIGHT] * min(max(vote, -p[_MOST_AGAINST]), p[_MOST_FOR])
        weights += leads[k, _WEIGHT]
    share = (at - rhythm[_LATEST]) / usual
    timing = p[_ON_TIME_BONUS] * max(1.0 - 4.0 * abs(share - 1.0), 0.0)
    timing -= p[_EARLY_COST] * max(1.0 - 2.0 * share, 0.0)
    return float(total / (weights + 1e-300) + p[BIAS] + timing)


@routine
def _time(leads: Floats, rhythm: Floats) -> float:
    """When an accepted beat was, by one lead. The others' offsets are learned from it."""
    best = -1
    for k in range(len(leads)):
        marked = not math.isnan(leads[k, _OWN_MARK])
        if marked and (best < 0 or leads[k, _WEIGHT] > leads[best, _WEIGHT]):
            best = k
    if best < 0:
        return -math.inf
    least = _LOYALTY * leads[best, _WEIGHT]
    for k in (int(rhythm[_TIMING_LEAD]), 0):  # the first lead takes over whenever it can
        if not math.isnan(leads[k, _OWN_MARK]) and leads[k, _WEIGHT] >= least:
            best = k
    rhythm[_TIMING_LEAD] = best
    time = leads[best, _OWN_MARK] - leads[best, _OFFSET]
    for k in range(1, len(leads)):
        lead = leads[k]
        if abs(lead[_OWN_MARK] - time) < _LARGEST_OFFSET and lead[_WEIGHT] >= 0.1 * least:
            lead[_PAIRS] = min(lead[_PAIRS] + 1.0, 16.0)
            step = lead[_OWN_MARK] - time - lead[_OFFSET]
            if lead[_PAIRS] > 4.0:  # an ectopic beat's offset is its own
                step = min(max(step, -0.008), 0.008)
            lead[_OFFSET] += step / lead[_PAIRS]
    return float(time)
