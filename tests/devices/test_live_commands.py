"""From `ecgflow scan` to a recording, as a user does it: commands, Ctrl-C and kill -9."""

import contextlib
import csv
import shlex
import signal
import subprocess
import sys

import fake_sensors as fake
import numpy as np
import pytest
from click.testing import CliRunner
from fake_bluez import FakeBluez
from fake_sensors import wait_until
from live_run import Board, LiveRun

import ecgflow
from ecgflow.cli import scan

NAME = "Polar H10 1234ABCD"
RATE = 130.4
SIGNAL, PEAKS = fake.heartbeat(RATE, 73 * 100 / RATE)
MICROVOLTS = np.rint(SIGNAL * 1000)
FRAMES = fake.polar_frames(MICROVOLTS, RATE)


def scanned(*options):
    result = CliRunner().invoke(scan.command, ["--seconds", "0.5", *options])
    if result.exception:
        raise result.exception
    return result.stdout


def run_lines():
    lines = [line.strip() for line in scanned().splitlines()]
    return sorted(line for line in lines if line.startswith("ecgflow run") and "port=" not in line)


@contextlib.contextmanager
def started(line, folder):
    command = [sys.executable, "-m", *shlex.split(line), "monitor=0"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    output = process.communicate(timeout=180)[0]
    assert process.returncode == 0, output
    return output


def recorded(folder):
    """The length that the header of each recording under `folder` states, oldest first."""
    return [int(path.read_text().split()[3]) for path in sorted(folder.glob("*/*/ecg.hea"))]


def read_record(header):
    import wfdb

    return wfdb.rdrecord(str(header.with_suffix(""))).p_signal[:, 0]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_scan_prints_a_line_that_loads_for_each_sensor(bluez):
    bluez.add(fake.Polar(NAME, "A0:00:00:00:00:01"))
    bluez.add(fake.Movesense("Movesense 2142", "A0:00:00:00:00:02"))
    bluez.add(fake.BlendMicro("ecgflow", "A0:00:00:00:00:03"))
    bluez.add(fake.NordicUart("ecgflow", "A0:00:00:00:00:04"))
    bluez.add(fake.Strap("Ann's $trap\x1b[2J", "A0:00:00:00:00:05"))
    bluez.add(fake.NordicUart("Lamp", "A0:00:00:00:00:06"))
    lines = run_lines()
    assert lines == [
        "ecgflow run heart_rate address=A0:00:00:00:00:05",
        "ecgflow run strap device=ecgflow address=A0:00:00:00:00:03",
        "ecgflow run strap device=ecgflow address=A0:00:00:00:00:04",
        'ecgflow run strap device=movesense name="Movesense 2142"',
        f'ecgflow run strap device=polar_h10 name="{NAME}"',
    ]
    for line in lines:
        _, _, pipeline, *params = shlex.split(line)
        ecgflow.load(pipeline, **dict(param.split("=") for param in params))
    everything = scanned("--all")
    assert "Lamp" in everything
    assert "\x1b" not in everything
    assert not bluez.discovering


def test_scan_with_nothing_nearby(bluez):
    assert "No Bluetooth sensor was found" in scanned()


def both_say(message):
    with pytest.raises(ecgflow.InputError, match=message):
        scanned()
    with pytest.raises(ecgflow.InputError, match=message):
        ecgflow.load("strap").run()


def test_bluetooth_is_off(bluez):
    bluez.power(False)
    both_say("Bluetooth is off")


def test_no_bluez_and_no_adapter(bus):
    both_say("the Bluetooth service is not running")
    with contextlib.closing(FakeBluez(bus.address)) as bluez:
        bluez.start(adapter=False)
        both_say("no Bluetooth adapter")


def test_no_bus_is_a_message_and_leaves_no_file(tmp_path):
    both_say("D-Bus is not running")
    with started("ecgflow run strap", tmp_path) as process:
        output = process.communicate(timeout=180)[0]
    assert process.returncode == 2
    assert "D-Bus is not running" in output
    assert "Traceback" not in output
    assert list(tmp_path.iterdir()) == []


def test_a_night_with_a_strap_and_its_replay(bluez, tmp_path):
    sensor = bluez.add(fake.Polar(NAME))
    with started(run_lines()[0], tmp_path) as process:
        sensor.send([*FRAMES[:30], *FRAMES[32:60]])
        sensor.drop()
        sensor.send(FRAMES[66:], connection=2)
        wait_until(lambda: recorded(tmp_path) >= [7300], "the recording", 180)
        process.send_signal(signal.SIGINT)
        assert "The monitor is at http://127.0.0.1:" in finish(process)
    assert sensor.written[-1] == sensor.stop
    (folder,) = (tmp_path / "recordings").iterdir()
    expected = MICROVOLTS / 1000
    expected[30 * 73 : 32 * 73] = expected[60 * 73 : 66 * 73] = np.nan
    np.testing.assert_array_equal(read_record(folder / "ecg.hea")[:7300], expected)

    edges = [row for row in rows(folder / "events.csv") if row["kind"] == "gap"]
    assert [int(row["sample"]) for row in edges[:4]] == [73 * n for n in (30, 32, 60, 66)]
    assert (folder / "report.html").exists()
    live = rows(folder / "beats.csv")
    whole = [t for t in PEAKS if np.isfinite(expected[round(t * RATE) + np.arange(-20, 20)]).all()]
    times = np.array([float(row["time"]) for row in live])
    assert len(whole) <= len(live) <= len(whole) + 4
    assert np.abs(times[:, None] - whole).min(axis=0).max() < 0.012

    ecgflow.load("holter", record=folder / "ecg", out=tmp_path / "replay").run()
    replayed = rows(tmp_path / "replay/beats.csv")
    for column in ("sample", "time", "rr_ms", "p_on", "qrs_on", "qrs_off", "t_off"):
        assert [row[column] for row in replayed] == [row[column] for row in live]


def test_a_recording_survives_kill_and_the_next_run(bluez, tmp_path):
    sensor = bluez.add(fake.Polar(NAME))
    with started("ecgflow run strap", tmp_path) as process:
        sensor.send(FRAMES[:50])
        # No further packet comes, so the last ones must reach the disk by themselves.
        wait_until(lambda: recorded(tmp_path) >= [50 * 73], "the recording", 180)
        sensor.send(FRAMES[50:51])
        process.kill()
    (header,) = tmp_path.rglob("ecg.hea")
    saved = read_record(header)
    np.testing.assert_array_equal(saved[: 50 * 73], MICROVOLTS[: 50 * 73] / 1000)
    assert len(rows(header.with_name("beats.csv"))) >= 30
    assert len(ecgflow.analyze(header).beats) >= 33

    # BlueZ keeps the link of a killed program, and the strap streams on, unseen by any scan.
    assert sensor.streaming
    assert "connected to this computer" in scanned()
    starts = len(sensor.written)
    with started("ecgflow run strap duration=2", tmp_path) as process:
        wait_until(lambda: len(sensor.written) > starts, "the start command", 180)
        sensor.send(FRAMES[60:70])
        finish(process)
    assert recorded(tmp_path) == [len(saved), 260]
    assert not sensor.connected


def test_a_live_run_never_deletes_an_earlier_recording(bluez, tmp_path):
    sensor = bluez.add(fake.Polar(NAME))
    sink = {"type": "write_wfdb", "input": "ecg", "path": str(tmp_path / "ecg")}
    for night in (1, 2, 3):
        with LiveRun({"type": "read_ble", "device": "polar_h10"}, recording=sink) as run:
            sensor.send(FRAMES[:night], connection=night)
            run.wait_for(73 * night)
    assert sorted(len(read_record(path)) for path in tmp_path.rglob("*.hea")) == [73, 146, 219]


def test_the_heart_rate_pipeline(bluez, tmp_path):
    sensor = bluez.add(fake.Strap("TICKR 7A3F"))
    with started(f"{run_lines()[0]} duration=30", tmp_path) as process:
        sensor.send(fake.heart_rate_packet(768) for _ in range(45))
        finish(process)
    (beats,) = tmp_path.rglob("beats.csv")
    assert [row["rr_ms"] for row in rows(beats)] == ["", *["750.0"] * 39]
    with LiveRun({"type": "read_beats", "path": str(beats.with_suffix(".qrs"))}) as replay:
        replay.running.result(60)
    assert replay.column("ecg", "sample").tolist() == [int(row["sample"]) for row in rows(beats)]


def test_the_serial_pipeline_and_its_replay(tmp_path):
    board = Board(tmp_path / "ttyUSB0")
    ecg, peaks = fake.heartbeat(200, 12)
    line = f"ecgflow run serial port={board.path} fs=200 gain=341 duration=12"
    with started(line, tmp_path) as process:
        next(text for text in process.stdout if "connecting" in text)
        board.write(b"".join(b"%d\r\n" % value for value in ecg * 341 + 512))
        finish(process)
    board.unplug()
    (beats,) = tmp_path.rglob("beats.csv")
    live = [float(row["time"]) for row in rows(beats)]
    np.testing.assert_allclose(live, peaks, atol=0.012)
    assert ecgflow.analyze(beats.with_name("ecg.hea")).beats["time"].tolist() == live
