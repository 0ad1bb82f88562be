"""The tables of docs/dangerous-rhythms.md: ``python -m benchmarks.dangerous``.

Every figure comes through the shipped analysis. Each fold of vfdb and cudb is scored by weights
that were trained without it, and everything else by the shipped weights.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import wfdb

import ecgflow
from benchmarks.tables import print_table
from ecgflow.api.analysis import holter_for
from ecgflow.core.endpoints import Sink
from training import danger_scoring as scoring
from training import datasets
from training.danger_scoring import ASYSTOLE, VF, VT, Span

_SHARES = {
    "vf alarmed": "VF alarmed",
    "vt alarmed": "VT alarmed",
    "other called vf": "Other called VF",
    "other called vt": "Other called VT",
    "vf called vf": "VF called VF",
    "vf called af": "VF called `af`",
}
_PACKET = 0.1
_LONGEST_DELAY = 15.0


def analysed(database: str, name: str, lead: int | str = 0) -> tuple[list[Span], float]:
    """The episodes that `analyze` finds in a record, and its length in seconds."""
    record = datasets.load_record(database, name)
    events = ecgflow.analyze(record.signal, record.fs, lead=lead).events
    return scoring.episodes(events), len(record.signal) / record.fs


def delays(database: str, name: str, truth: list[Span]) -> list[float]:
    """Seconds from each onset of VF until an alarm is sent, live; infinite if none comes soon.

    Episodes under 6 s are left out, and so are those that begin while an alarm is on.
    """
    record = datasets.load_record(database, name)
    spec = holter_for({"ecg": {"type": "push", "fs": record.fs}})
    nodes = {key: each for key, each in spec.nodes.items() if not isinstance(each.node, Sink)}
    samples, packet = record.lead(), round(_PACKET * record.fs)
    found, alarms, pushed = [], set(), 0

    def listen(events: ecgflow.Table) -> None:
        for kind, edge in zip(events["kind"], events["edge"], strict=True):
            if kind != ASYSTOLE:
                (alarms.add if edge == "start" else alarms.remove)(kind)

    with ecgflow.Pipeline(replace(spec, nodes=nodes)) as pipeline:
        pipeline.subscribe("danger", listen)
        for kind, start, end in truth:
            onset = round(start * record.fs)
            if kind != VF or end - start < 6 or onset < pushed:
                continue
            pipeline.push("ecg", samples[pushed:onset])
            pushed, limit = onset, min(onset + _LONGEST_DELAY * record.fs, len(samples))
            if not alarms:
                while not alarms and pushed < limit:
                    pipeline.push("ecg", samples[pushed : pushed + packet])
                    pushed += packet
                found.append((pushed - onset) / record.fs if alarms else math.inf)
    return found


def ventricular_table() -> None:
    seconds, waits = [Counter(), Counter(), Counter()], [[], [], []]
    for fold in range(3):
        with scoring.held_out(fold):
            for database, name in scoring.fold_records(fold):
                truth = scoring.reference(database, name)
                seconds[fold].update(scoring.count_seconds(truth, *analysed(database, name)))
                waits[fold] += delays(database, name, truth)
    rows = []
    for title, folds in (("1 and 2", (1, 2)), ("0", (0,)), ("All", (0, 1, 2))):
        total = sum((seconds[fold] for fold in folds), Counter())
        delay = [wait for fold in folds for wait in waits[fold]]
        sizes = " / ".join(f"{total[name]:,}" for name in ("vf", "vt", "other"))
        shares = [f"{scoring.share(total, name):.1f}%" for name in _SHARES]
        rows.append((title, sizes, *shares, f"{np.median(delay):.1f} s ({len(delay)})"))
    header = ("Folds", "VF / VT / other, s", *_SHARES.values(), "Median delay (onsets)")
    print_table(header, rows, "Ventricular fibrillation and tachycardia")


def is_true_asystole(database: str, name: str, span: Span) -> bool:
    """Whether an asystole lies in an interval of 4 s or more between the reference beats."""
    marks = wfdb.rdann(str(datasets.record_path(database, name)), "atr")
    beats = marks.sample[np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ?"))] / marks.fs
    after = np.searchsorted(beats, (span[1] + span[2]) / 2)
    return span[0] == ASYSTOLE and 0 < after < len(beats) and beats[after] - beats[after - 1] >= 4


def false_alarm_table() -> None:
    """None of these records has VF. Some have VT, and svdb has no labels that would tell."""
    rows, everything = [], Counter()
    for title, database, names in (
        ("DS2", "mitdb", datasets.DS2),
        ("`svdb`, held out", "svdb", datasets.SVDB_TEST),
        ("Noise test", "nstdb", datasets.NOISE_TEST),
    ):
        counts = Counter()
        for name in names:
            found, length = analysed(database, name)
            counts.update(span[0] for span in found if not is_true_asystole(database, name, span))
            counts["hours"] += length / 3600
        rows.append((title, counts))
        everything += counts
    table = [
        (
            title,
            f"{n['hours']:.1f}",
            n[VF],
            n[ASYSTOLE],
            f"{(n[VF] + n[ASYSTOLE]) / n['hours']:.2f}",
            n[VT],
        )
        for title, n in (*rows, ("All", everything))
    ]
    header = ("Records", "Hours", "VF", "Asystole", "Both, an hour", "VT, true or false")
    print_table(header, table, "False alarms")


def leads_tables() -> None:
    """The first lead beside all leads."""
    second_rows, alarm_rows = [], []
    for title, lead in (("The first", 0), ("All", "all")):
        seconds = Counter()
        for fold in (1, 2):
            with scoring.held_out(fold):
                for name in datasets.VFDB_FOLDS[fold]:
                    truth = scoring.reference("vfdb", name)
                    seconds.update(scoring.count_seconds(truth, *analysed("vfdb", name, lead)))
        second_rows.append((title, *(f"{scoring.share(seconds, name):.1f}%" for name in _SHARES)))
        verdicts = Counter(
            (scoring.alarm_is_true(n), scoring.alarm_is_ours(n, *analysed("cinc2015", n, lead)))
            for n in datasets.CINC2015_TEST
            if n[0] in "afv"
        )
        ours = [f"{verdicts[t, True]} of {verdicts[t, True] + verdicts[t, False]}" for t in (1, 0)]
        alarm_rows.append((title, *ours, f"{scoring.challenge_score(verdicts):.1f}"))
    print_table(("Leads", *_SHARES.values()), second_rows, "vfdb, folds 1 and 2")
    print_table(("Leads", "True alarms raised", "False ones", "Score"), alarm_rows, "cinc2015")


def main() -> None:
    ventricular_table()
    false_alarm_table()
    leads_tables()


if __name__ == "__main__":
    main()
