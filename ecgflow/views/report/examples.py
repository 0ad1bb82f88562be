"""The moments of a recording that get a strip, and the episodes that they are chosen from."""

from dataclasses import dataclass, replace

import numpy as np

from ecgflow.core.state import tagged
from ecgflow.views.buffers import between, labels
from ecgflow.views.report.pager import Page
from ecgflow.views.strip import Strip

STRIP_SECONDS = 7.0
BEFORE_ONSET = 2.0
RUNS = {"ventricular_run": "V", "supraventricular_run": "S"}
"""The kinds of event that are runs of one class of beat."""

_AFTER_END = 0.15
_MOST_STRIPS = 3
"""An episode that needs more strips than this is shown by its onset and its end."""
_BEFORE_END = 4.0


@tagged("report.example")
@dataclass(frozen=True)
class Example:
    """A moment worth showing."""

    at: float
    strip: Strip | None
    value: float = 0.0
    """What it was chosen by: an episode's seconds, or a heart rate."""
    detail: str = ""
    following: tuple[Strip, ...] = ()
    """The rest of an episode that outlasts `strip`, or its end."""
    beats: int = 0
    """Those of a run, of which the first is at `at`."""
    last_beat: float = 0.0

    @property
    def rate(self) -> float:
        """The beats a minute of a run."""
        return 60 * (self.beats - 1) / (self.last_beat - self.at)


@tagged("report.finding")
@dataclass
class Finding:
    """The episodes of one kind of event."""

    episodes: int = 0
    seconds: float = 0.0
    current: Example | None = None
    longest: Example | None = None
    first_at: float | None = None
    longest_run: Example | None = None
    """The one with the most beats."""
    fastest_run: Example | None = None

    def begin(self, page: Page, at: float, detail: str) -> None:
        """Start an episode."""
        if not self.episodes:
            self.first_at = at
        self.current = Example(at, cut(page, at - BEFORE_ONSET), detail=detail)

    def count_beats(self, page: Page, label: str, stop: float) -> None:
        """Add to the open run its beats in this page, up to a time."""
        if (run := self.current) is not None and (run.beats or run.at >= page.start):
            beats = between(page.tables.get("beats"), max(run.at, page.start), stop)
            if len(at := beats["at"][labels(beats) == label]):
                self.current = replace(run, beats=run.beats + len(at), last_beat=float(at[-1]))

    def end(self, page: Page | None, at: float, detail: str) -> None:
        """End the open episode. With a `page`, one that is kept gets strips up to its end."""
        assert self.current is not None
        seconds = at - self.current.at
        if self.current.detail and not any(map(str.isdigit, detail)):  # it only says why it ended
            detail = self.current.detail
        episode, self.current = replace(self.current, value=seconds, detail=detail), None
        self.episodes += 1
        self.seconds += seconds
        if self.longest is None or seconds > self.longest.value:
            self.longest = _to_its_end(episode, page)
        if episode.beats > 1 and episode.last_beat > episode.at:
            if self.longest_run is None or episode.beats > self.longest_run.beats:
                self.longest_run = _to_its_end(episode, page)
            if self.fastest_run is None or episode.rate > self.fastest_run.rate:
                self.fastest_run = _to_its_end(episode, page)


def _to_its_end(episode: Example, page: Page | None) -> Example:
    if page is None or episode.strip is None:
        return episode
    stop = episode.at + episode.value
    count = int((stop + _AFTER_END - episode.strip.start) // STRIP_SECONDS) + 1
    starts = [stop - _BEFORE_END]
    if count <= _MOST_STRIPS:
        starts = [episode.strip.start + number * STRIP_SECONDS for number in range(1, count)]
    return replace(episode, following=tuple(filter(None, (cut(page, at) for at in starts))))


def cut(page: Page, start: float, seconds: float = STRIP_SECONDS) -> Strip | None:
    """The strip of all leads from `start`, if the page has a signal there."""
    start = max(float(start), 0.0)
    stop = start + seconds
    leads = [
        Strip(start, stop, buffer.trace(start, stop), buffer.lead, buffer.unit, {})
        for buffer in page.buffers
    ]
    if all(np.isnan(lead.trace.samples).all() for lead in leads):
        return None
    near = between(page.tables.get("beats"), start - 1, stop + 1)
    beats = {name: values.copy() for name, values in near.items()}
    return replace(leads[0], beats=beats, others=tuple(leads[1:]))
