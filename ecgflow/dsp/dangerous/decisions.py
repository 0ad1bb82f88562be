"""Reads frames, beats and quality in step, and keeps at most one dangerous rhythm open."""

import numpy as np

from ecgflow.core.messages import Array, Floats
from ecgflow.dsp.dangerous import asystole, evidence, ventricular
from ecgflow.dsp.dangerous.memory import KEPT_FRAMES, NONE, VF, VT
from ecgflow.dsp.dangerous.scores import COLUMNS
from ecgflow.dsp.dangerous.ventricular import Limits
from ecgflow.nn.compiling import bare_kernel, routine

BEAT, S_BEAT, V_BEAT, OFF, ON, NOISE, NOISE_OVER = range(7)
"""The codes of marks: a beat, and the edges of the spans that quality events flag."""


def decide(
    memory: Array,
    leads: Array,
    limits: Limits,
    rows: Floats,
    known: Floats,
    marks: Floats,
    last: bool,
) -> Floats:
    """Take rows of frames x leads x columns, and marks of time and code.

    Each frame sees the marks before its `known`.
    Returns a row for each change: its time, the `known` at which it was decided, and the kinds
    before and after it. `last` says that no frame follows these.
    """
    changes = np.empty((2 * len(rows) + KEPT_FRAMES, 4))
    return changes[: _decide(memory, leads, limits, rows, known, marks, last, changes)]


@routine
def _mark(memories: Array, time: float, code: int, limits: Limits) -> None:
    memory = memories[0]
    if code <= V_BEAT:
        memory["early"] = memory["early"] + 1 if code == S_BEAT else 0
        ventricular.add_beat(memories, time, code == V_BEAT, limits)
    elif code <= ON:
        memory["off"] = max(memory["off"] + (1 if code == OFF else -1), 0)
    else:
        memory["noisy"] = max(memory["noisy"] + (1 if code == NOISE else -1), 0)


@routine
def _change(memories: Array, kind: int, time: float, now: float, out: Floats) -> int:
    memory = memories[0]
    if kind == memory["kind"]:
        return 0
    memory["changed"] = max(time, memory["changed"])
    out[0], out[1], out[2], out[3] = memory["changed"], now, memory["kind"], kind
    memory["kind"] = kind
    return 1


@bare_kernel
def _decide(
    memories: Array,
    leads: Array,
    limits: Limits,
    rows: Floats,
    known: Floats,
    marks: Floats,
    last: bool,
    changes: Floats,
) -> int:
    memory = memories[0]
    made = used = 0
    for i in range(len(rows)):
        now, slot = known[i], memory["count"] % KEPT_FRAMES
        while used < len(marks) and marks[used, 0] < now:
            _mark(memories, marks[used, 0], int(marks[used, 1]), limits)
            used += 1
        for k in range(len(leads)):
            for column in range(COLUMNS):
                leads[k]["frames"][slot, column] = rows[i, k, column]
        evidence.add_frame(memories, leads)

        if memory["kind"] == VT or memory["kind"] == VF:
            kind, time = ventricular.find_change(memories, limits, now)
            made += _change(memories, kind, time, now, changes[made])
        else:
            kind, time = ventricular.find_start(memories, limits, last and i == len(rows) - 1)
            if kind != NONE:
                made += _change(memories, kind, time, now, changes[made])
        if memory["kind"] == VF:
            memory["last_vf"] = memory["ends"][slot]

        while memory["judged"] < memory["count"]:
            if memory["ends"][memory["judged"] % KEPT_FRAMES] > now:
                break
            kind, time = asystole.judge(memories, leads)
            made += _change(memories, kind, time, now, changes[made])
            memory["judged"] += 1
    for k in range(used, len(marks)):
        _mark(memories, marks[k, 0], int(marks[k, 1]), limits)
    return made
