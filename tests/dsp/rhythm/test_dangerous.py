"""`detect_dangerous_rhythms`, behind the nodes that feed it in the shipped pipelines."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgflow
from ecgflow.core.messages import concat
from ecgflow.core.state import restore, snapshot
from ecgflow.nn.model import load
from ecgflow.nodes.transforms.dangerous import DetectDangerousRhythms
from tests import test_conformance as contract
from tests.support import simulated
from training import danger_scoring as scoring
from training import datasets
from training.danger_scoring import ASYSTOLE, VF, VT

NARROW = [(-0.15, 0.022, 0.13), (-0.025, 0.008, -0.1), (0, 0.01, 1), (0.027, 0.009, -0.25)]
NARROW += [(0.25, 0.045, 0.28)]
WIDE = [(0, 0.035, -1.1), (0.3, 0.06, 0.45)]


def graph(fs, alone=False, **settings):
    scale = {"time_scale": settings.get("time_scale", 1)}
    ports = {"signal": "ecg"} | ({} if alone else {"beats": "classes", "quality": "quality"})
    nodes = {
        "ecg": {"type": "push", "fs": fs},
        "quality": {"type": "signal_quality", "input": "ecg", **scale},
        "beats": {"type": "detect_beats", "input": "ecg", **scale},
        "classes": {
            "type": "classify_beats",
            "input": {"signal": "ecg", "beats": "beats"},
            **scale,
        },
        "danger": {"type": "detect_dangerous_rhythms", "input": ports, **settings},
    }
    return ecgflow.load({"nodes": nodes})


def alarms(samples, fs, **settings):
    tables = []
    with graph(fs, **settings) as pipeline:
        pipeline.subscribe("danger", tables.append)
        pipeline.push("ecg", samples)
    if not tables:
        return []
    events = concat(tables)
    assert events["edge"].tolist() == ["start", "end"] * (len(events) // 2), "two at once"
    return scoring.episodes(events)


def expect(found, *due, within=1.5):
    assert [kind for kind, _, _ in found] == [kind for kind, _, _ in due], found
    for span, wanted in zip(found, due, strict=True):
        assert span[1:] == pytest.approx(wanted[1:], abs=within), found


def drawn(times, waves, fs, seconds, scale=1.0):
    """Gaussian waves, each of an offset, a width and a height, at every time."""
    x = np.zeros(round(seconds * fs))
    for time in times:
        near = np.arange(max(int((time - 0.4) * fs), 0), min(int((time + 0.7) * fs), len(x)))
        for offset, width, height in waves:
            x[near] += height * np.exp(
                -0.5 * ((near / fs - time - scale * offset) / scale / width) ** 2
            )
    return x


def noisy(x, size=0.01):
    return x + np.random.default_rng(0).normal(0, size, len(x))


def heart(fs, seconds, *changes, **settings):
    changes = [{"at": at, "rhythm": rhythm} for at, rhythm in changes]
    return simulated(fs=fs, duration=seconds, changes=changes, **settings)[0]


def excerpt(database, name, start, stop, lead=0):
    record = datasets.load_record(database, name)
    return record.lead(lead)[int(start * record.fs) : int(stop * record.fs)]


def lose_packets(x, fs, seed):
    lost = np.random.default_rng(seed).random(len(x)) < 0.01
    return np.where(lost[(np.arange(len(x)) * 10 // fs).astype(int)], np.nan, x)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("fs", [50, 128, 360, 513.625, 2000])
def test_an_arrest_at_any_rate(fs, alone):
    x = heart(fs, 150, (30, VT), (60, VF), (90, ASYSTOLE), (120, "sinus"), hum=0)
    expect(alarms(x, fs, alone=alone), (VT, 30, 60), (VF, 60, 90), (ASYSTOLE, 90, 120), within=2)


def test_unit_polarity_and_offset_change_nothing():
    x = heart(250, 90, (20, VF), (50, ASYSTOLE))
    found = alarms(x, 250)
    expect(found, (VF, 20, 50), (ASYSTOLE, 50, 90))
    for other in (-x, 1e-3 * x, 2048 - 200 * x):
        expect(alarms(other, 250), *found, within=0.35)


def test_a_mouse_needs_only_its_time_scale():
    x = heart(250, 90, (20, VF), (50, ASYSTOLE))
    expect(alarms(x, 1250, time_scale=0.2), (VF, 4, 10), (ASYSTOLE, 10, 18), within=0.3)


@pytest.mark.parametrize(("kind", "limit"), [(VF, 6), (VT, 6), (ASYSTOLE, 7.5)])
def test_an_alarm_is_sent_as_soon_as_it_is_decided(kind, limit):
    x, sent = heart(250, 30 + limit, (30, kind)), []
    with graph(250) as pipeline:
        pipeline.subscribe("danger", sent.append)
        pipeline.push("ecg", x)
        assert concat(sent)["kind"].tolist() == [kind]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [VF, VT, ASYSTOLE])
def test_lost_packets_split_no_episode(kind, seed):
    fs = (130, 250, 500)[seed]
    x = lose_packets(heart(fs, 330, (30, kind), seed=seed), fs, seed)
    expect(alarms(x, fs), (kind, 30, 330), within=2.5)


@pytest.mark.parametrize("kind", [VF, ASYSTOLE])
def test_only_a_long_gap_ends_an_episode_and_it_starts_again(kind):
    x = heart(250, 150, (20, kind))
    x[[40 * 250, 60 * 250]] = x[70 * 250 : 74 * 250] = x[100 * 250 : 110 * 250] = np.nan
    expect(alarms(x, 250), (kind, 20, 100), (kind, 110, 150))


@pytest.mark.parametrize(("pause", "raised"), [(3.0, False), (3.7, False), (4.6, True), (9, True)])
def test_asystole_is_four_seconds(pause, raised):
    times = np.r_[np.arange(0.8, 20.1, 0.8), np.arange(20 + pause, 40, 0.8)]
    found = alarms(noisy(drawn(times, NARROW, 250, 40)), 250)
    expect(found, *[(ASYSTOLE, 20, 20 + pause)] * raised, within=0.1)


@pytest.mark.parametrize("fs", [250, 500, 1000])
def test_p_waves_and_spikes_do_not_hide_asystole(fs):
    times = np.arange(0.5, 99, 0.85)
    conducted = times[(times < 30) | (times > 70)]
    block = drawn(times, NARROW[:1], fs, 100) + drawn(conducted, NARROW[1:], fs, 100)
    paced = drawn(times, [(-0.07, 0.001, 2.5)], fs, 100) + drawn(conducted, WIDE, fs, 100)
    for x in (block, paced):
        expect(alarms(noisy(x), fs), (ASYSTOLE, 29.4, 70.2), within=0.9)


@pytest.mark.parametrize("lead_off", ["flat", "rail", "hum"])
def test_a_lead_that_is_off_is_no_asystole(lead_off):
    x, time = heart(360, 90), np.arange(60 * 360) / 360
    hum = 0.8 * np.sin(2 * np.pi * 50 * time)
    x[30 * 360 :] = {"flat": 0.0, "rail": noisy(0 * time + 5, 0.002), "hum": noisy(hum)}[lead_off]
    assert alarms(x, 360) == alarms(x, 360, alone=True) == []


@pytest.mark.parametrize("rate", [25, 60, 150, 200, 250])
def test_narrow_beats_of_any_rate_raise_nothing(rate):
    times = np.arange(0.5, 59, 60 / rate)
    assert alarms(noisy(drawn(times, NARROW, 250, 60, min(rate / 75, 4) ** -0.5)), 250) == []


@pytest.mark.parametrize(("fs", "cadence"), [(130, 2.83), (250, 2.5), (500, 3.0)])
def test_running_raises_nothing(fs, cadence):
    times = 0.5 + np.cumsum(60 / np.linspace(90, 190, 400))
    phase = 2 * np.pi * cadence * np.arange(170 * fs) / fs
    sway = 0.5 * np.sin(phase) + 0.25 * np.sin(2 * phase + 1) + 0.1 * np.sin(3 * phase)
    assert alarms(noisy(drawn(times, NARROW, fs, 170, 0.8) + sway), fs) == []


@pytest.mark.parametrize("other", ["copy", "inverted", "flat", "noise", "missing", "in turn"])
def test_another_lead_does_no_harm(other):
    x = heart(250, 150, (30, VT), (60, VF), (90, ASYSTOLE), (120, "sinus"))
    second = {"copy": x, "inverted": -x, "flat": 0 * x, "noise": noisy(0 * x, 0.5)}.get(other, x)
    leads, seconds = np.column_stack((second, x)), np.arange(len(x)) / 250
    if other == "missing":
        leads[:, 0] = np.nan
    elif other == "in turn":
        leads[seconds % 24 < 8, 0] = leads[(seconds + 12) % 24 < 8, 1] = np.nan
    found = alarms(leads, 250, alone=True, lead="all")
    expect(found, (VT, 30, 60), (VF, 60, 90), (ASYSTOLE, 90, 120), within=2.5)


@pytest.mark.parametrize("kind", [VF, ASYSTOLE])
@pytest.mark.parametrize("copies", [1, 3])
def test_plain_beats_in_one_lead_overrule_the_others(kind, copies):
    leads = np.column_stack([*[heart(250, 90, (30, kind))] * copies, heart(250, 90)])
    expect(alarms(leads, 250, alone=True), (kind, 30, 90))
    assert alarms(leads, 250, alone=True, lead="all") == []


def test_a_lead_that_fell_silent_alone_raises_no_asystole_when_the_other_fails():
    leads = np.column_stack([heart(250, 90, (20, ASYSTOLE)), heart(250, 90)])
    leads[50 * 250 :, 1] = np.nan
    assert alarms(leads, 250, alone=True, lead="all") == []


@pytest.mark.parametrize(("beats", "raised"), [(3, False), (6, True), (12, True)])
def test_a_short_run_of_wide_beats(beats, raised):
    run = 30.05 + 0.4 * np.arange(beats)
    normal = np.r_[np.arange(0.8, 30, 0.8), np.arange(run[-1] + 1, 59, 0.8)]
    x = drawn(normal, NARROW, 250, 60) + drawn(run, [(0, 0.04, -1.3), (0.2, 0.05, 0.6)], 250, 60)
    expect(alarms(noisy(x), 250), *[(VT, 30, run[-1])] * raised, within=1)


def test_an_arrest_with_gaps_is_the_same_for_any_blocks_and_after_any_checkpoint():
    changes = [{"at": 8, "rhythm": VT}, {"at": 20, "rhythm": VF}, {"at": 50, "rhythm": ASYSTOLE}]
    samples, beats = simulated(fs=contract.FS, duration=90, changes=changes)
    gaps = ((2100, 2130), (5200, 5201), (7000, 8100), (9000, 10500), (15000, 15040))
    options = {"source": (samples[:, None], beats, contract.recording()[2]), "gaps": gaps}
    node = DetectDangerousRhythms()

    def through_a_checkpoint(stream):
        stream = restore(snapshot(stream))
        node._restored(stream, list(node.ports()))
        return stream

    expected = contract.result(node, contract.whole(), **options)
    assert expected["kind"][::2][:4] == [VT, VF, VF, ASYSTOLE]
    steps = contract.script(node, contract.uneven(0), **options)
    assert contract.essence(contract.play(node, steps, through_a_checkpoint)["s"]) == expected


def test_the_weights_have_seen_no_test_record():
    seen = load("danger").records
    assert not {*datasets.DS2, "118", "201"} & {*seen["mitdb"]}
    assert not {*datasets.SVDB_TEST} & {*seen["svdb"]}
    assert not {*datasets.CINC2015_TEST} & {*seen["cinc2015"]}
    for fold in range(3):
        seen = load(scoring.twin_path(fold)).records
        assert not any(name in seen[database] for database, name in scoring.fold_records(fold))


@pytest.mark.usefixtures("data")
class TestRecordings:
    @pytest.mark.parametrize("fs", [125, 250, 1000])
    @pytest.mark.parametrize(
        ("fold", "name", "onset"), [(0, "cu01", 214), (1, "cu07", 182), (2, "cu04", 369)]
    )
    def test_fibrillation_of_unseen_patients(self, fold, name, onset, fs):
        x = resample_poly(excerpt("cudb", name, onset - 15, onset + 90), fs, 250)
        with scoring.held_out(fold):
            found = alarms(lose_packets(x, fs, fold), fs)
        assert scoring.covered(found, [VF, VT], 105)[17:].mean() > 0.9
        assert not scoring.covered(found, [VF, VT, ASYSTOLE], 105)[:10].any()

    @pytest.mark.parametrize(("database", "name"), [("vfdb", "430"), ("mitdb", "207")])
    def test_fibrillation_is_named(self, database, name):
        record = datasets.load_record(database, name)
        found, length = alarms(record.lead(), record.fs), len(record.signal) / record.fs
        seconds = scoring.count_seconds(scoring.reference(database, name), found, length)
        assert scoring.share(seconds, "vf alarmed") > 95
        assert scoring.share(seconds, "vf called vf") > 80

    @pytest.mark.parametrize(("name", "time"), [("205", 300), ("223", 600), ("203", 305)])
    def test_runs_of_ventricular_beats(self, name, time):
        found = alarms(excerpt("mitdb", name, time - 120, time + 60), 360)
        assert scoring.covered(found, [VT], 180)[120]

    @pytest.mark.parametrize("name", ["107", "109", "118", "201", "203"])
    def test_pacing_block_flutter_and_pauses_are_no_fibrillation(self, name):
        assert VF not in {kind for kind, _, _ in alarms(excerpt("mitdb", name, 0, 1800), 360)}

    @pytest.mark.parametrize("noise", ["em", "ma"])
    @pytest.mark.parametrize("name", ["115", "112"])
    def test_noise_after_a_heart_raises_nothing(self, name, noise):
        x = np.r_[excerpt("mitdb", name, 0, 60), excerpt("nstdb", noise, 0, 900)]
        assert alarms(x, 360) == []

    @pytest.mark.parametrize(("first", "second"), [("201", "112"), ("119", "101"), ("107", "118")])
    def test_small_beats_are_no_asystole(self, first, second):
        large, small = excerpt("mitdb", first, 0, 60), excerpt("mitdb", second, 0, 120) / 10
        x = np.r_[large, small + large[-1] - small[0]]
        assert alarms(x, 360) == alarms(x, 360, alone=True) == []

    @pytest.mark.parametrize("lead", [0, 1])
    @pytest.mark.parametrize(("name", "time"), [("423", 1365), ("430", 782), ("430", 1250)])
    def test_real_asystole_after_fibrillation(self, name, time, lead):
        found = alarms(excerpt("vfdb", name, 0, time + 30, lead), 250)
        assert scoring.covered(found, [ASYSTOLE], time + 30)[time]
