"""Rhythm alarms: conditions on the latest beats, each with a start and an end."""

import math

import numpy as np

from ecgflow.core.messages import Array, Floats, Ints
from ecgflow.dsp.filters.median import middle_value
from ecgflow.nn.compiling import bare_kernel, routine

KINDS = (
    *("tachycardia", "bradycardia", "long_qtc", "ventricular_run", "bigeminy", "pause"),
    *("trigeminy", "supraventricular_run"),
)
FAST, SLOW, LONG_QTC, RUN, BIGEMINY, PAUSE, TRIGEMINY, ATRIAL_RUN = range(_COUNT := len(KINDS))
NORMAL, VENTRICULAR, UNKNOWN, SUPRAVENTRICULAR = range(4)
"""What a beat is."""
_PATTERNS = (
    (RUN, VENTRICULAR, 0),
    (BIGEMINY, VENTRICULAR, 1),
    (TRIGEMINY, VENTRICULAR, 2),
    (ATRIAL_RUN, SUPRAVENTRICULAR, 0),
)
"""Each alarm that counts ectopic beats, their class, and the other beats between two of them."""
_MOST_UNKNOWN = 2
"""Unreadable beats in a row that a pattern lasts through, as on the two sides of a gap."""

LOOK_BACK = 15.0
"""The most seconds by which an event is dated before the moment that decided it."""
_MEMORY = 10.0
"""Seconds of gap or flagged signal after which what was known of the rhythm is dropped."""
_RATE_INTERVALS = 6
_QTC_BEATS = 15
_QTC_MAX_RATE = 110.0
"""Above this rate T and P waves merge, and no correction of QT can be trusted."""

# Constants are passed as NumPy scalars: numba compiles a function anew for each literal.
_Int = int | np.int64
_Bool = bool | np.bool_

LIMITS = np.dtype(
    [
        ("fs", np.float64),
        ("on", np.float64, (3,)),  # for FAST, SLOW and LONG_QTC
        ("off", np.float64, (3,)),
        ("sustain", np.float64),
        ("pause", np.float64),
        ("beats", np.int64, (len(_PATTERNS),)),  # the ectopic ones that make each pattern
    ]
)
_STATE = np.dtype(
    [
        ("holds", np.uint8, (_COUNT,)),
        ("shown", np.uint8, (_COUNT,)),  # whether a start has been reported and no end
        ("pending", np.float64, (_COUNT,)),  # seconds or beats that speak for a change
        ("since", np.int64, (_COUNT,)),  # where they began
        ("value", np.float64, (_COUNT,)),  # the extreme or the count of an alarm that holds
        ("intervals", np.float64, (_RATE_INTERVALS,)),
        ("interval_count", np.int64),
        ("qtc", np.float64, (_QTC_BEATS,)),
        ("qtc_count", np.int64),
        ("qtc_at", np.int64),
        ("last_beat", np.int64),
        ("between", np.int64, (len(_PATTERNS),)),  # beats since each pattern's last ectopic one
        ("unsure", np.uint8, (len(_PATTERNS),)),  # whether there may have been more
        ("unknown", np.int64),  # unreadable beats in a row
        ("bridged", np.bool_),  # whether a short gap came since the last beat
        ("flagged", np.bool_),
        ("lost_at", np.int64),  # where the signal was lost; -1 once a clean interval has come
        ("quiet_from", np.int64),  # where the present silence began
        ("quiet_until", np.float64),  # when it becomes a pause
        ("earliest", np.int64),  # no event may be dated before this
        ("now", np.int64),
        ("count", np.int64),  # of the events of this call
    ]
)


def start() -> Array:
    """The state before any beat."""
    state = np.zeros(1, _STATE)
    state["quiet_until"], state["lost_at"] = math.inf, -1
    return state


def upgraded(saved: Array) -> Array:
    """A state that was saved with fewer alarms, in today's layout."""
    if saved.dtype == _STATE:
        return saved
    state = start()
    for name in set(saved.dtype.names or ()) & set(_STATE.names or ()):
        state[name].flat[: saved[name].size] = saved[name].ravel()
    state["unsure"] = True
    return state


@routine
def _show(states: Array, out: Floats, kind: _Int, shown: _Bool, at: int, value: float) -> None:
    """Report a start or an end if it is news. Events stay in order, however they are dated."""
    s = states[0]
    if s["shown"][kind] != shown:
        s["shown"][kind] = shown
        s["earliest"] = max(s["earliest"], at)
        row = out[s["count"]]
        row[0], row[1], row[2], row[3] = s["earliest"], kind, 1.0 if shown else 0.0, value
        s["count"] += 1


@routine
def _sustained(states: Array, limits: Array, kind: _Int, level: float, seconds: float) -> None:
    """Turn a condition on or off once `level` has been past its limit for long enough."""
    s, limit = states[0], limits[0]
    sign = -1.0 if kind == SLOW else 1.0
    if s["holds"][kind]:
        contrary = sign * level < sign * limit["off"][kind]
    else:
        contrary = sign * level > sign * limit["on"][kind]
    idle = not s["holds"][kind] and s["pending"][kind] == 0.0
    if idle or not sign * (level - s["value"][kind]) <= 0:
        s["value"][kind] = level
    if contrary and s["pending"][kind] == 0.0:
        s["since"][kind] = s["last_beat"]
    s["pending"][kind] = s["pending"][kind] + seconds if contrary else 0.0
    if contrary and s["pending"][kind] >= limit["sustain"]:
        s["holds"][kind], s["pending"][kind] = not s["holds"][kind], 0.0


@routine
def _levels(states: Array, limits: Array, seconds: float, qtc: float) -> None:
    """Follow the mean rate and the median QTc through one more interval."""
    s = states[0]
    s["intervals"][s["interval_count"] % _RATE_INTERVALS] = seconds
    s["interval_count"] += 1
    count, total, longest = min(s["interval_count"], _RATE_INTERVALS), 0.0, 0.0
    for k in range(count):
        total += s["intervals"][k]
        longest = max(longest, s["intervals"][k])
    rate = 60.0 * count / total
    if (
        count > 1
        and longest > limits[0]["pause"]
        and longest > 2.0 * (total - longest) / (count - 1)
    ):
        rate = 60.0 * (count - 1) / (total - longest)  # one pause is not a slow rhythm
    for kind in range(2):
        _sustained(states, limits, kind, rate, seconds)
    if qtc > 0.0 and rate <= _QTC_MAX_RATE:
        s["qtc"][s["qtc_count"] % _QTC_BEATS] = qtc
        s["qtc_count"] += 1
        s["qtc_at"] = s["now"]
        if s["qtc_count"] >= _QTC_BEATS:
            _sustained(states, limits, np.int64(LONG_QTC), middle_value(s["qtc"][:]), seconds)
    elif s["now"] - s["qtc_at"] > 3.0 * _MEMORY * limits[0]["fs"]:
        s["holds"][LONG_QTC], s["pending"][LONG_QTC], s["qtc_count"] = False, 0.0, 0
        s["since"][LONG_QTC] = s["now"]


@routine
def _patterns(states: Array, limits: Array, kind: int, joined: bool) -> None:
    """Count the ectopic beats that come in a row, or as every second or third beat."""
    s, limit = states[0], limits[0]
    s["unknown"] = s["unknown"] + 1 if kind == UNKNOWN else 0
    for k in range(len(_PATTERNS)):
        alarm, wanted, spacing = _PATTERNS[k]
        ectopic, between = kind == wanted, s["between"][k]
        if s["holds"][alarm] and joined and 0 < s["unknown"] <= _MOST_UNKNOWN:
            s["unsure"][k] = True
            continue
        in_step = between == spacing or (s["unsure"][k] and between < spacing)
        goes_on = joined and (in_step if ectopic else between < spacing)
        s["between"][k] = 0 if ectopic else between + 1
        s["unsure"][k] = s["unsure"][k] and not ectopic and s["holds"][alarm] > 0
        if s["holds"][alarm] and not goes_on:
            s["holds"][alarm], s["since"][alarm], s["pending"][alarm] = False, s["now"], 0.0
            continue
        if not goes_on:
            s["pending"][alarm] = 0.0
        if ectopic:
            if s["pending"][alarm] == 0.0:
                s["since"][alarm] = s["now"]
            s["pending"][alarm] += 1.0
            s["value"][alarm] = s["pending"][alarm]
            s["holds"][alarm] = s["pending"][alarm] >= limit["beats"][k]


@bare_kernel
def _watch(
    states: Array,
    limits: Array,
    samples: Ints,
    intervals: Floats,
    classes: Ints,
    qtc: Floats,
    edges: Ints,
    final: int,
    out: Floats,
) -> int:
    s, limit = states[0], limits[0]
    fs = limit["fs"]
    look_back = int(max(LOOK_BACK, limit["pause"]) * fs)
    s["count"] = beat = edge = 0
    while True:
        is_edge = edge < len(edges) and (beat == len(samples) or edges[edge] <= samples[beat])
        now = edges[edge] if is_edge else samples[beat] if beat < len(samples) else final
        if now > s["quiet_until"]:
            for kind, _, _ in _PATTERNS:  # a pause breaks them all
                s["holds"][kind], s["pending"][kind] = False, 0.0
                _show(states, out, kind, np.bool_(False), s["quiet_from"], s["value"][kind])
            _show(states, out, np.int64(PAUSE), np.bool_(True), s["quiet_from"], limit["pause"])
        if not is_edge and beat == len(samples):
            return int(s["count"])
        s["now"] = now
        s["earliest"] = max(s["earliest"], now - look_back)
        if is_edge:
            edge += 1
            s["flagged"] = not s["flagged"]
            s["earliest"], s["quiet_from"], s["quiet_until"] = now, now, math.inf
            if s["flagged"]:
                s["lost_at"] = now if s["lost_at"] < 0 else s["lost_at"]
                for kind in range(_COUNT):
                    _show(states, out, kind, np.bool_(False), now, math.nan)
            elif s["interval_count"] > 0:  # a detector needs time to settle
                s["quiet_until"] = now + 2.0 * limit["pause"] * fs
            continue
        interval, joined = intervals[beat], intervals[beat] > 0.0
        if not s["flagged"]:
            _show(states, out, np.int64(PAUSE), np.bool_(False), now, (now - s["quiet_from"]) / fs)
            if s["lost_at"] >= 0 and now - s["lost_at"] > _MEMORY * fs:
                s["interval_count"] = s["qtc_count"] = 0
                for kind in range(_COUNT):
                    s["holds"][kind], s["pending"][kind] = False, 0.0
            if s["lost_at"] >= s["last_beat"]:
                s["earliest"] = now
            _patterns(states, limits, classes[beat], joined or s["bridged"])
            if joined:
                s["lost_at"] = -1
                _levels(
                    states, limits, interval, qtc[beat] if classes[beat] == NORMAL else math.nan
                )
                for kind in range(_COUNT):
                    _show(
                        states, out, kind, s["holds"][kind] > 0, s["since"][kind], s["value"][kind]
                    )
            s["last_beat"] = s["quiet_from"] = now
            if s["interval_count"] > 0 or s["quiet_until"] < math.inf:
                s["quiet_until"] = now + limit["pause"] * fs
        s["bridged"] = False
        beat += 1


def watch(
    states: Array, limits: Array, beats: tuple[Ints, Floats, Ints, Floats], edges: Ints, final: int
) -> Floats:
    """Take beats, and the `edges` at which the signal is lost or comes back, up to `final`.

    `beats` are samples, intervals in seconds (NaN where unknown or flagged), classes and QTc.
    Returns a row for each event: sample, kind, whether it is a start, and a value, which is NaN if
    the loss of signal ended it.
    """
    out = np.empty(((len(KINDS) + 1) * (len(beats[0]) + len(edges) + 1), 4))
    return out[: _watch(states, limits, *beats, edges, final, out)]


_NO_BEATS = (np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64), np.empty(0))


def wait(states: Array, limits: Array, edges: Ints, final: int) -> Floats:
    """`watch` a stretch that has no beat."""
    if not len(edges) and final <= states["quiet_until"][0]:
        return np.empty((0, 4))
    return watch(states, limits, _NO_BEATS, edges, final)


def interrupt(states: Array, limits: Array, start: int, stop: int) -> None:
    """Pass a long gap. Every alarm has ended at its start."""
    wait(states, limits, np.array([start, stop]), stop)
    states["shown"] = False


def bridge(states: Array, limits: Array, stop: int, shown: Array) -> None:
    """Pass a short gap that ends at `stop`. The alarms that are `shown` go on.

    A beat may have been lost in it, so a pattern or a pause that has not begun starts over.
    """
    s, limit = states[0], limits[0]
    adopted = shown & (s["shown"] == 0)  # from before this state was made
    s["shown"], s["holds"] = shown, s["holds"] | adopted
    s["holds"][PAUSE], s["value"][adopted] = False, math.nan
    s["bridged"], s["between"] = True, 0
    for k, (alarm, _, _) in enumerate(_PATTERNS):
        s["unsure"][k] = s["holds"][alarm]
        s["pending"][alarm] = max(s["pending"][alarm], limit["beats"][k]) * s["holds"][alarm]
    if not shown[PAUSE] or adopted[PAUSE]:
        s["quiet_from"] = stop
        if s["quiet_until"] < math.inf:
            s["quiet_until"] = stop + limit["pause"] * limit["fs"]
