"""Keeps a stream's time true to a device clock that does not tick in step with its samples."""

from collections import deque
from dataclasses import replace

from ecgflow.core.messages import Anchor

_ALLOWED_ERROR = 0.001
"""Seconds, beyond two ticks of the stamp, before time is steered back."""
_CATCH_UP = 2.0
"""Seconds over which an error is taken out."""
_MAX_SLEW = 0.05
_MIN_BASELINE, _MAX_BASELINE = 0.5, 30.0
"""Seconds of stamps that the rate is measured over."""


class DriftTracker:
    """Makes anchors from stamps. Within a run time never jumps: only its rate changes."""

    def __init__(self, opening: Anchor, stamped: int, stamp_hz: float | None) -> None:
        self.period = 1 / opening.fs
        """Measured seconds per sample."""
        self._anchor = replace(opening, date=None)
        self._stamp_hz = stamp_hz
        self._slew = 0.0
        self._baseline = _MIN_BASELINE
        """What it takes to replace `period`: a short stretch after a gap would only blur it."""
        self._stamps = deque([(stamped, stamped * self.period)])
        """Sample and time of the recent stamps, since the last gap."""

    def follow(
        self, start: int, stamped: int, elapsed: float | None, joined: bool
    ) -> Anchor | None:
        """The anchor, if one is needed, for a packet that begins at sample `start`.

        Its stamp is that of sample `stamped`, and came `elapsed` seconds after the previous one, or
        None if that is not known. `joined` says that no sample is missing between the two.
        """
        if self._stamp_hz is None:
            return None
        last_sample, last_time = self._stamps[-1]
        time = last_time + ((stamped - last_sample) * self.period if elapsed is None else elapsed)
        if not joined:
            self._stamps = deque([(stamped, time)])
            at_start = time - (stamped - start) * self.period
            return self._set(start, max(at_start, self._time(last_sample + 1)))
        self._measure(stamped, time)
        error = time - self._time(stamped)
        if abs(error) < _ALLOWED_ERROR + 2 / self._stamp_hz:
            caught_up = self._slew and error * self._slew <= 0
            return self._set(start, self._time(start)) if caught_up else None
        error = time - (stamped - start) * self.period - self._time(start)
        slew = min(max(error / _CATCH_UP, -_MAX_SLEW), _MAX_SLEW)
        return self._set(start, self._time(start), slew)

    def _measure(self, sample: int, time: float) -> None:
        self._stamps.append((sample, time))
        while time - self._stamps[1][1] > _MAX_BASELINE:
            self._stamps.popleft()
        first_sample, first_time = self._stamps[0]
        baseline = time - first_time
        if baseline >= self._baseline:
            self.period = baseline / (sample - first_sample)
            self._baseline = min(baseline, _MAX_BASELINE / 3)

    def _time(self, sample: int) -> float:
        return self._anchor.time + (sample - self._anchor.sample) / self._anchor.rate

    def _set(self, sample: int, time: float, slew: float = 0.0) -> Anchor:
        self._slew, period = slew, self.period * (1 + slew)
        self._anchor = replace(self._anchor, sample=sample, time=time, rate=1 / period)
        return self._anchor
