"""Searches the `Limits` of `detect_dangerous_rhythms`: ``python -m training.danger_limits``.

It changes one limit at a time, on fold 0 of vfdb and cudb with that fold's twin, and on training
records of other databases. Its optimum is flat and rests on a few alarms, and it does not weigh how
soon an episode ends: check what it prints against the tests before taking it.
"""

from collections import Counter
from collections.abc import Callable
from unittest import mock

import numpy as np

import ecgflow
from ecgflow.core.join import Join
from ecgflow.core.messages import Table, concat
from ecgflow.dsp.dangerous.ventricular import Limits
from ecgflow.nodes.transforms import dangerous
from training import danger_scoring as scoring
from training import datasets
from training.danger_scoring import VF, VT, Span

CHOICES = {
    "doubt": (-0.5, 0.0, 0.5),  # with more, a lasting rhythm that is 85% sure would raise nothing
    "start": (10.0, 14.0, 18.0),  # with more, some alarms would take over 6 s
    "short": (4.0, 6.0, 9.0, 12.0, 15.0),
    "stay": (-1.0, -0.5, 0.0),  # with more, a sustained episode could hardly end
    "hidden": (1.5, 2.5, 3.5),
    "end": (12.0, 20.0, 28.0),
    "run": (-6.0, -5.0, -4.0, -3.0, -2.0),
    "mixed": (0.5, 1.0, 1.5, 2.5),
}
_WITH_RUNS = ("203", "205", "207", "215", "223")
_CAP = 10.0
"""No record's false seconds count beyond this percentage: 418 and 419 have unlabelled flutter."""

Replay = Callable[[], list[Span]]


def record_inputs(database: str, name: str, lead: int | str = 0, noise: float = 0.0) -> Replay:
    """Analyse a record once. The result makes the decisions again, with the limits of the day.

    `noise` adds so much of channel 1 of `em` to a record of MIT-BIH.
    """
    record, inputs, receive = datasets.load_record(database, name), [], Join.receive

    def listen(node, stream, port, message):
        if isinstance(node, dangerous.DetectDangerousRhythms):
            inputs.append((port, message))
        return receive(node, stream, port, message)

    with mock.patch.object(Join, "receive", listen):
        added = noise * datasets.load_record("nstdb", "em").signal[:, 1:] if noise else 0.0
        ecgflow.analyze(record.signal + added, record.fs, lead=lead)

    def replay() -> list[Span]:
        node = dangerous.DetectDangerousRhythms()
        stream = node.open(name, list(node.ports()))
        out = [each for port, message in inputs for each in receive(node, stream, port, message)]
        return scoring.episodes(concat([each for each in out if isinstance(each, Table)]))

    return replay


def _length(database: str, name: str) -> float:
    record = datasets.load_record(database, name)
    return len(record.signal) / record.fs


class Trial:
    """The records that the limits are fitted on."""

    def __init__(self) -> None:
        alarms = [name for name in datasets.CINC2015_TRAIN if name[0] in "afv"]
        harmless = [("mitdb", name) for name in datasets.MITDB_TRAIN if name not in _WITH_RUNS]
        harmless += [("cinc2017", name) for name in datasets.CINC2017_TRAIN[::4]]
        harmless += [("mitdb", name, 1) for name in ("102", "104", "108", "109", "201", "217")]
        harmless += [("mitdb", name, 0, gain) for name in ("109", "112", "119") for gain in (4, 12)]
        harmless += [("cinc2015", name) for name in alarms if not scoring.alarm_is_true(name)]
        self.hours = sum(_length(*each[:2]) for each in harmless) / 3600
        with scoring.held_out(0):
            self.harmless = [record_inputs(*each) for each in harmless]
            self.fold = [
                (record_inputs(*each), scoring.reference(*each), _length(*each))
                for each in scoring.fold_records(0)
            ]
            self.alarms = [
                (record_inputs("cinc2015", name, "all"), name, scoring.alarm_is_true(name))
                for name in alarms
            ]

    def figures(self, limits: Limits) -> dict[str, float]:
        """What the limits get wrong: percentages, and alarms an hour."""
        with mock.patch.object(dangerous, "LIMITS", limits):
            each = [scoring.count_seconds(truth, run(), length) for run, truth, length in self.fold]
            false = Counter(kind for run in self.harmless for kind, _, _ in run())
            verdicts = Counter(
                (true, scoring.alarm_is_ours(name, run(), 120.0)) for run, name, true in self.alarms
            )
        total = sum(each, Counter())
        return {
            "VF missed": 100 - scoring.share(total, "vf alarmed"),
            "VT missed": 100 - scoring.share(total, "vt alarmed"),
            "other called VF": np.mean(
                [min(scoring.share(s, "other called vf"), _CAP) for s in each]
            ),
            "other called VT": np.mean(
                [min(scoring.share(s, "other called vt"), _CAP) for s in each]
            ),
            "false VF": false[VF] / self.hours,
            "false VT": false[VT] / self.hours,
            "cinc2015 lost": 100 - scoring.challenge_score(verdicts),
        }

    def cost(self, limits: Limits) -> float:
        """The sum of the figures, each weighed by how much of it can be borne."""
        return float(np.dot(list(self.figures(limits).values()), (1, 0.2, 4, 1, 20, 3, 0.3)))


def fit(trial: Trial) -> Limits:
    """Two rounds over the limits. One moves only for a clear gain."""
    limits = Limits()
    cost = trial.cost(limits)
    for name in [*CHOICES] * 2:
        for value in sorted({*CHOICES[name]} - {getattr(limits, name)}):
            other = limits._replace(**{name: value})
            if (other_cost := trial.cost(other)) < cost - 0.1:
                limits, cost = other, other_cost
    return limits


if __name__ == "__main__":
    trial = Trial()
    best = fit(trial)
    print(best, {name: round(float(value), 2) for name, value in trial.figures(best).items()})
