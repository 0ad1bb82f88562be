"""Episodes across gaps, and one account of each moment."""

import numpy as np
import pytest

from ecgflow import End, Gap, Table
from ecgflow.core.columns import ASYSTOLE, VF, VT, events
from ecgflow.core.messages import reached
from ecgflow.core.precedence import EXCLUDES
from ecgflow.nodes.transforms.af import DetectAf
from ecgflow.nodes.transforms.alarms import RhythmAlarms
from ecgflow.nodes.transforms.merge import Merge
from ecgflow.nodes.transforms.withhold import WithholdIntervals
from tests.dsp.rhythm_tools import FS, beat_table, run, spans


def episodes(final, *named):
    """Events for (kind, start, stop), in seconds."""
    rows = [(int(a * FS), kind, "start", "") for kind, a, _ in named]
    rows += [(int(b * FS), kind, "end", "") for kind, _, b in named]
    columns = events(sorted(rows))
    return Table("s", {**columns, "time": columns["sample"] / FS}, int(final * FS), FS)


def with_gaps(beats, gaps):
    """The messages of a stream that loses these (start, stop) seconds, with the beats in them."""
    messages, at = [], 0
    for start, stop in [*((int(a * FS), int(b * FS)) for a, b in gaps), (beats.final, None)]:
        part = beats.take(slice(*np.searchsorted(beats["sample"], (at, start))), start)
        rr = np.r_[np.nan, part["rr_ms"][1:]][: len(part)]
        messages.append(Table("s", {**part.columns, "rr_ms": rr}, start, FS))
        messages.append(End("s", start, FS) if stop is None else Gap("s", start, stop, FS, "lost"))
        at = stop
    return messages


def lost_packets(seconds, seed):
    lost = np.flatnonzero(np.random.default_rng(seed).random(int(seconds * 10) - 10) < 0.01)
    return [(k / 10, (k + 1) / 10) for k in lost[np.diff(lost, prepend=-9) > 1] + 1]


LASTING = {
    "tachycardia": lambda: beat_table([800.0] * 38 + [375.0] * 800),
    "bradycardia": lambda: beat_table([800.0] * 38 + [1700.0] * 176),
    "pause": lambda: beat_table([800.0] * 37, tail=300),
    "bigeminy": lambda: beat_table([800.0] * 38 + [500.0, 1100.0] * 188, "N" * 39 + "VN" * 188),
    "trigeminy": lambda: beat_table([800.0] * 413, "N" * 39 + "VNN" * 125),
    "ventricular_run": lambda: beat_table([800.0] * 38 + [650.0] * 460, "N" * 39 + "V" * 460),
    "af": lambda: beat_table(
        np.r_[[800.0] * 38, 750 * np.random.default_rng(0).lognormal(0, 0.22, 400)].round()
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", LASTING)
def test_lost_packets_leave_one_episode_and_are_still_reported(kind, seed):
    beats = LASTING[kind]()
    gaps = lost_packets(beats.final / FS, seed)
    node = DetectAf() if kind == "af" else RhythmAlarms()
    ((start, _),) = spans(run(node, beats=beats), kind)
    assert spans(run(node, beats=with_gaps(beats, gaps)), kind) == [
        (pytest.approx(start, abs=node.latency() * 0.6), beats.final / FS)
    ]
    if kind != "af":
        found = run(RhythmAlarms(gaps=True), beats=with_gaps(beats, gaps))
        assert (len(spans(found, kind)), len(spans(found, "gap"))) == (1, len(gaps))


@pytest.mark.parametrize("kind", ["tachycardia", "pause", "af"])
def test_a_long_gap_ends_an_episode_which_then_returns(kind):
    beats = LASTING[kind]()
    node = DetectAf() if kind == "af" else RhythmAlarms()
    first, second = spans(run(node, beats=with_gaps(beats, [(150, 165)])), kind)
    assert (first[1], second) == (150, (pytest.approx(166, abs=2), beats.final / FS))


def test_a_beat_lost_in_a_gap_makes_no_pause():
    beats = beat_table([1900.0] * 40)
    found = run(RhythmAlarms(bradycardia=20), beats=with_gaps(beats, [(19.4, 19.6)]))
    assert not len(found)


def test_a_gap_is_passed_on_whole_and_within_the_latency():
    node, beats = RhythmAlarms(), LASTING["tachycardia"]()
    first, gap, *_ = with_gaps(beats, [(100, 160)])
    stream, out = node.open("s", ["beats"]), []
    out += node.receive(stream, "beats", first)
    for start in range(gap.start, gap.stop, 500):
        out += node.receive(stream, "beats", Gap("s", start, start + 500, FS, "lost"))
        assert reached(out[-1]) >= start + 500 - node.latency() * FS
    pieces = out[[isinstance(message, Gap) for message in out].index(True) :]
    assert [piece.start for piece in pieces] == list(range(gap.start, gap.stop, 500))


def merged(*tables):
    return run(Merge(count=len(tables)), **{str(k): table for k, table in enumerate(tables)})


def test_fibrillation_takes_the_place_of_noise_af_and_pause():
    found = merged(
        episodes(100, ("noise", 22, 30), ("noise", 55, 70)),
        episodes(100, ("af", 5, 90), ("pause", 35, 40)),
        episodes(100, (VF, 20, 60)),
    )
    assert spans(found, VF) == [(20, 60)]
    assert spans(found, "af") == [(5, 20), (60, 90)]
    assert spans(found, "noise") == [(60, 70)]
    assert "pause" not in found["kind"]


def test_pause_and_ventricular_run_stand_beside_asystole_and_tachycardia():
    found = merged(
        episodes(100, ("ventricular_run", 10, 20), ("pause", 40, 60)),
        episodes(100, (VT, 10, 20), (ASYSTOLE, 40, 60)),
    )
    assert spans(found, "ventricular_run") == spans(found, VT) == [(10, 20)]
    assert spans(found, "pause") == spans(found, ASYSTOLE) == [(40, 60)]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_is_claimed_every_start_ends_and_nothing_excluded_overlaps(seed):
    rng = np.random.default_rng(seed)
    claims = {
        kind: np.sort(rng.choice(60, 8, replace=False)).reshape(-1, 2).tolist()
        for kind in (VF, VT, ASYSTOLE, "af", "noise", "pause", "dropped_beat", "mine")
    }
    found = merged(*(episodes(60, *((k, *span) for span in v)) for k, v in claims.items()))

    def seconds(pairs):
        return {s for start, stop in pairs for s in range(round(start), round(stop))}

    said = {kind: seconds(spans(found, kind)) for kind in claims}
    for kind, own in claims.items():
        ruled_out = [said[other] for other in claims if kind in EXCLUDES.get(other, ())]
        assert said[kind] == seconds(own).difference(*ruled_out)


def test_beats_lose_their_intervals_in_noise_and_all_but_their_place_in_fibrillation():
    beats = beat_table([1000.0] * 9, "N" * 10, qt_ms=400.0, t_off=5.0)
    found = run(WithholdIntervals(), beats=beats, events=episodes(10, ("noise", 1, 3), (VF, 5, 7)))
    assert found["sample"].tolist() == beats["sample"].tolist()
    assert "".join(found["label"]) == "NNNNNQQNNN"
    empty = {k: np.flatnonzero(np.isnan(found[k])).tolist() for k in ("qt_ms", "t_off", "rr_ms")}
    assert empty == {"qt_ms": [1, 2, 5, 6], "t_off": [5, 6], "rr_ms": [0, 5, 6, 7]}
