"""Where the 64 single-number features lie in `work`. The trained weights fix their order.

A MATCH is a correlation with a template, and a FIT also falls when the size is wrong. BEND is the
second derivative. LATER looks just past the candidate, where a better one may follow.
"""

from ecgflow.dsp.beats.detector.layout import REMEMBERED
from ecgflow.nn.vectors import LANES

FIRST = REMEMBERED + LANES
(
    BEND_FIT, LATER_BEND_FIT, BEND_GAIN, FIT, _, _, LATER_FIT, INVERTED_MATCH,  # a FIT per template
    CONTEXT_MATCH, CONTEXT_CHANGE, NEXT_PEAK, ACTIVITY_BEFORE, RELATIVE_SHARPNESS, SHARPNESS,
    OVER_LAST_REJECTED, CYCLES_SINCE_SURE, PHASE_ERROR, USUAL_RR_ERROR, LAST_RR_ERROR, QTC,
    LAST_BEAT_HEIGHT, USUAL_RR_AGO, EXPECTANCY, RELATIVE_EXPECTANCY,
    EVENT_INTERVALS, _, _, _, EVENT_CHANCES, _, _, _,  # the last four possible beats
    BEND_MATCH, LATER_BEND_MATCH, MATCH, LATER_MATCH, MAIN_SIZE, MAIN_SUPPORT,
    RIVAL_MATCH, RIVAL_SIZE, RIVAL_SUPPORT,  # the best of the other templates
    POWER, HEIGHT, BEND_POWER, OVER_LAST_BEAT, OVER_NOISE, SIGNAL_TO_NOISE, OVER_LAST_CANDIDATE,
    SHORT_RR, LONG_RR, OVER_USUAL_RR, OVER_LAST_RR, COMPENSATORY_PAUSE, USUAL_RR, RR_SPREAD,
    DOUBT, USUAL_MATCH, LAST_BEAT_CHANCE, LAST_CHANCE, SINCE_CANDIDATE, SINCE_START, UNTIL_END,
    BEAT_COUNT, LAST_RR_AGO,
) = range(FIRST, FIRST + 2 * LANES)  # fmt: skip
