"""Sizes, and where everything lives in the detector's state arrays.

Durations are in ticks of the internal 125 Hz clock. Checkpoints hold these arrays, so raise the
node's `state_version` if the layout moves.
"""

from ecgflow.nn.vectors import LANES

RATE = 125.0
LOOK_AHEAD = 40
"""A candidate is judged when this many ticks have followed it."""
REACH = 10
"""The mark lies within this many ticks of its candidate."""
REFRACTORY = 24
WARMUP = 238
"""With the resampler's delay, just under 2 s."""

# `work` (float32) starts with the traces: sliding windows of signals at the internal rate.
HISTORY = 480
CHUNK = 256
"""The most ticks made in one go."""
TRACE = HISTORY + 2 * CHUNK + 48
(
    SLOPE,  # the derivative of the signal below 35 Hz
    BEND,  # the derivative of SLOPE
    SLOW,  # SLOPE below 12 Hz
    POWER,  # SLOPE below 25 Hz, squared
    ENVELOPE,  # the root of smoothed POWER: its peaks are the candidates
    SHARPNESS,  # the same for BEND
    NEAR,  # the largest ENVELOPE of the last 4 ticks
    FAR,  # the largest ENVELOPE of the last 12 ticks
    TRACES_END,
) = range(0, 9 * TRACE, TRACE)

# Then the templates: running averages of SLOPE around the marks of beats that look alike.
SHAPES = 3
TEMPLATES = TRACES_END
# Then the usual surroundings of a beat: running averages of two groups of features.
USUAL_COARSE = TEMPLATES + SHAPES * LANES
USUAL_NEAR = USUAL_COARSE + LANES
# Then running averages of single facts, over beats and over rejected candidates.
AVERAGES = USUAL_NEAR + LANES
# Then how often two beats were 0, 1, 2 ... bins apart, with empty margins.
BIN = 3
BINS = 128
INTERVALS = AVERAGES + 2 * LANES
# Then scratch space: the inputs of the two networks, which overlap, and their hidden layers.
REPEATS = INTERVALS + BINS + LANES + 4  # memoryless only: how well each lag repeats the candidate
REPEAT_FACTS = REPEATS + LANES  # both: a summary of those
LOCAL = REPEAT_FACTS + 12  # both: the waveform and its surroundings
REMEMBERED = LOCAL + 6 * LANES  # main only: comparisons with earlier beats
OPINION = REMEMBERED + 4 * LANES  # main only: the memoryless verdict, and likeness to the P wave
INPUTS_END = OPINION + 4
MEMORYLESS_INPUTS, MAIN_INPUTS = REMEMBERED - REPEATS, INPUTS_END - REPEAT_FACTS
WIDTH, DEPTH = 64, 3
"""Units in each hidden layer of a network, and the number of those layers."""
HIDDEN = SCRATCH = OPINION + LANES // 2
# Last, differences of the input that wait for the resampler. Their number depends on the rate.
STEPS = HIDDEN + 2 * WIDTH

# `clock` (int64)
(
    SAMPLES,  # input samples taken
    WAITING,  # how many STEPS there are
    TICKS,  # ticks made
    ORIGIN,  # the tick at the start of each trace
    SCANNED,  # the first tick not yet searched for a candidate
    END,  # the last tick of the signal, once it is known
    LAST_BEAT,  # ticks of the last two beats
    BEAT_BEFORE,
    SURE_BEAT,  # the tick of the last beat that left little doubt
    LAST_CANDIDATE,
    BEATS,  # beats found
    MAIN,  # the template with the most support
    EVENTS,  # candidates that may have been beats
    EVENT_TICKS,  # a ring of the latest of those
) = range(14)
RING = 8
MATCH_LAGS = EVENT_TICKS + RING  # per template: where it fits the current candidate best
CLOCK_SIZE = MATCH_LAGS + SHAPES

# `memory` (float64)
(
    LAST_SAMPLE,
    LEVEL,  # the usual ENVELOPE of a beat
    SHARP_LEVEL,  # the usual SHARPNESS of a beat
    NOISE_LEVEL,  # the usual ENVELOPE of a rejected candidate
    DOUBT,  # how unsure recent decisions were
    USUAL_RR,
    RR_SPREAD,
    USUAL_MATCH,  # how well recent beats fitted a template
    BEAT_HEIGHT,  # of the last beat
    BEAT_CHANCE,
    BEAT_MARK,
    CANDIDATE_HEIGHT,  # of the last candidate
    CANDIDATE_CHANCE,
    REJECTED_HEIGHT,  # of the last candidate that was rejected
    EVENT_CHANCES,  # goes with EVENT_TICKS
) = range(15)
SUPPORT = EVENT_CHANCES + RING  # per template: a fading count of its beats,
SIZES = SUPPORT + SHAPES  # their usual ENVELOPE,
POLARITIES = SIZES + SHAPES  # 1 if the mark is on a peak, -1 on a trough,
MATCHES = POLARITIES + SHAPES  # and its correlation with the current candidate
MEMORY_SIZE = MATCHES + SHAPES

# `waves` (float32) has the running average of SLOPE before the QRS, then scratch space.
P_WAVE, LAG_FITS = 0, LANES
LAGS = 10 * LANES
WAVES_SIZE = LAG_FITS + LAGS + 2 * LANES

# `recovery` (float64)
(
    EVIDENCE,  # summed log-odds that there are beats which the memory does not account for
    FORGOTTEN,  # the tick at which all beats were last forgotten
    RESUMED,  # the tick at which the last gap ended
    TYPICAL_BEAT,  # the tick of the last beat that was like the main template in shape and size
    RECOVERY_SIZE,
) = range(5)

TINY = 1e-15
"""Below this, in any unit, a signal is flat."""
HUGE = 1e12
"""Larger steps are clipped, so that squares stay finite in float32."""
