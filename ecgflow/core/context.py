"""What a source or a sink can ask of, and tell, the run that it is part of."""

import logging
import threading
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecgflow.core.outputs import Outputs

log = logging.getLogger("ecgflow")

_MAX_NOTES = 200


@dataclass
class RunContext:
    """What the nodes of one run share."""

    pipeline: Mapping[str, Any] = field(default_factory=dict)
    """The resolved pipeline, as plain data."""
    stopping: threading.Event = field(default_factory=threading.Event)
    outputs: Outputs = field(default_factory=Outputs)
    notes: list[str] = field(default_factory=list)
    statuses: dict[str, str] = field(default_factory=dict)
    """The state of each link and each live stream, such as ``connected`` or ``reconnecting``."""
    closing: list[str] = field(default_factory=list)
    """Lines for the summary that a command prints at the end."""
    durable: bool = False
    """Whether the run keeps checkpoints, which count on a closed file being on disk."""
    shared: dict[str, Any] = field(default_factory=dict)
    """What several nodes use together, such as a socket."""


@dataclass
class Context:
    """One node's handle on the run.

    The engine gives one to `Source.read` and `Sink.open`. Make your own only to test a node.

    Parameters
    ----------
    name
        The node's name.
    board
        What all nodes of the run share.
    ports, resume, counters, duration
        The first values of these attributes.

    Examples
    --------
    >>> context = ecgflow.Context("ecg")
    >>> context.counters["damaged_packets"] += 1
    >>> context.stopping.is_set()
    False
    """

    name: str
    board: RunContext = field(default_factory=RunContext)
    ports: tuple[str, ...] = ()
    """The ports that are connected."""
    resume: Any = None
    """What the node saved at the checkpoint that this run goes on from, if there is one.

    For a recording it is the seconds already done. The engine skips them, so a source need not.
    """
    counters: Counter[str] = field(default_factory=Counter)
    """Anything worth counting, such as refused packets; shown by ``Pipeline.stats``."""
    duration: float | None = None
    """A source sets this to the seconds of signal it will send, for the progress bar."""

    @property
    def run(self) -> RunContext:
        """What all nodes of the run share. `board` is its released name."""
        return self.board

    @property
    def stopping(self) -> threading.Event:
        """Set when the run is asked to stop."""
        return self.run.stopping

    def note(self, text: str) -> None:
        """Tell the user of an assumption or a flaw. It is logged, and kept for the summary.

        Parameters
        ----------
        text
            One line. A repeat of it is dropped.

        Examples
        --------
        >>> ecgflow.Context("ecg").note("the file states no unit; took mV")
        """
        if text not in self.run.notes and len(self.run.notes) < _MAX_NOTES:
            self.run.notes.append(text)
            log.info("%s", text)

    def status(self, stream: str, state: str) -> None:
        """Report the state of a live stream's connection. The monitor and `Pipeline.stats` show it.

        Parameters
        ----------
        stream
            The stream's name.
        state
            A word or two, such as ``connected``.

        Examples
        --------
        >>> ecgflow.Context("ecg").status("bed-4", "reconnecting")
        """
        if self.run.statuses.get(stream) != state:
            self.run.statuses[stream] = state
            log.info("%s: %s", stream, state)

    def reads(self, *paths: str | Path) -> None:
        """Name the files that the node reads, so that no sink overwrites one.

        Parameters
        ----------
        *paths
            The files.

        Examples
        --------
        >>> ecgflow.Context("ecg").reads("100.hea", "100.dat")
        """
        self.run.outputs.protect(*paths)

    def writes(self, path: str | Path) -> Path:
        """Claim a file to write: its folder is made, and an earlier run's file is set aside.

        Parameters
        ----------
        path
            The file. It must not be an input of the run, or another node's output.

        Returns
        -------
        pathlib.Path
            Where to write.

        Examples
        --------
        >>> ecgflow.Context("log").writes("out/log.txt").write_text("a line")
        6
        """
        return self.run.outputs.claim(Path(path), self.name, keep=self.resume is not None)
