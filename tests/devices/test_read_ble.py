"""read_ble through bleak's own BlueZ back end, against the fake."""

import gc
import os
import struct
import threading
from dataclasses import dataclass

import fake_sensors as fake
import numpy as np
import pytest
from fake_sensors import wait_until
from live_run import LiveRun

import ecgflow
from ecgflow import InputError, PipelineError
from ecgflow.devices import sensor_stream
from ecgflow.devices.polar import PolarH10

RAW = np.random.default_rng(0).integers(0, 1024, 73 * 13 * 16)


@dataclass
class Case:
    device: str
    peripheral: type
    name: str
    packets: list
    size: int
    values: np.ndarray

    def add_to(self, bluez):
        return bluez.add(self.peripheral(self.name))

    def source(self, **settings):
        return {"type": "read_ble", "device": self.device, **settings}

    def expected(self, *spans):
        signal = np.full(spans[-1][1] * self.size, np.nan)
        for first, stop in spans:
            part = slice(first * self.size, stop * self.size)
            signal[part] = self.values[part]
        return signal


POLAR = Case(
    "polar_h10",
    fake.Polar,
    "Polar H10 1234ABCD",
    fake.polar_frames(RAW - 500, 130.1),
    73,
    (RAW - 500) / 1000,
)
WAVEFORMS = {
    "polar": POLAR,
    "movesense": Case(
        "movesense",
        fake.Movesense,
        "Movesense 2142",
        fake.movesense_packets(RAW * 100, 250, first_ms=2**32 - 500),
        16,
        RAW * 38147 / 1e6,
    ),
    "redbear": Case("ecgflow", fake.BlendMicro, "ecgflow", fake.own_frames(RAW, 65500), 13, RAW),
    "nordic": Case("ecgflow", fake.NordicUart, "ecgflow", fake.own_frames(RAW), 13, RAW),
}
STRAP = {"type": "read_ble", "device": "heart_rate"}


@pytest.fixture(params=WAVEFORMS)
def case(request):
    return WAVEFORMS[request.param]


def test_bursts_lost_and_damaged_packets(bluez, case):
    sensor, p, n = case.add_to(bluez), case.packets, case.size
    with LiveRun(case.source()) as run:
        sensor.send([*p[:20], *p[23:50], p[49], p[50][:11], b"", *p[51:200]])
        run.wait_for(196 * n)
        assert set(run.pipeline.stats()["links"].values()) == {"connected"}
    np.testing.assert_array_equal(run.samples(), case.expected((0, 20), (23, 50), (51, 200)))
    assert run.gaps() == [(20 * n, 23 * n, "lost packets"), (50 * n, 51 * n, "lost packets")]
    assert run.stats()["damaged"] == 2
    assert sensor.written[-1] == sensor.stop
    assert not sensor.connected


def drop(bluez, bus, sensor):
    sensor.drop()
    return lambda: None


def leave_range(bluez, bus, sensor):
    sensor.in_range = False
    sensor.drop()
    sensor.failed_connects = 2
    return lambda: setattr(sensor, "in_range", True)


def fall_silent(bluez, bus, sensor):
    return lambda: None


def switch_off(bluez, bus, sensor):
    bluez.power(False)
    return lambda: bluez.power(True)


def lose_bluez(bluez, bus, sensor):
    bluez.vanish()
    return bluez.start


def lose_the_bus(bluez, bus, sensor):
    bus.stop()
    bluez.vanish()
    return lambda: (bus.start(), bluez.start())


OUTAGES = [drop, leave_range, fall_silent, switch_off, lose_bluez, lose_the_bus]


def patience_for(outage):
    """Only two outages have to be noticed by their silence."""
    return 0.5 if outage in (fall_silent, lose_bluez) else 60


@pytest.mark.parametrize("outage", OUTAGES)
def test_a_signal_goes_on_after_an_outage(bluez, bus, case, outage):
    sensor, n = case.add_to(bluez), case.size
    lost = round(400 / n)
    with LiveRun(case.source(silence=patience_for(outage))) as run:
        sensor.send(case.packets[:20])
        run.wait_for(20 * n)
        restore = outage(bluez, bus, sensor)
        run.wait_for_link("reconnecting")
        restore()
        sensor.send(case.packets[20 + lost : 40 + lost], connection=2)
        run.wait_for(40 * n)
    expected = case.expected((0, 20), (20 + lost, 40 + lost))
    np.testing.assert_array_equal(run.samples()[: len(expected)], expected)
    assert run.gaps()[0] == (20 * n, (20 + lost) * n, "link down")
    assert sensor.written[-1] == sensor.stop


@pytest.mark.parametrize("outage", OUTAGES)
def test_beats_go_on_after_an_outage(bluez, bus, outage):
    sensor = bluez.add(fake.Strap("TICKR 7A"))
    with LiveRun({**STRAP, "silence": patience_for(outage)}) as run:
        sensor.send([fake.heart_rate_packet(), fake.heart_rate_packet(1024, 512), b"\x11"])
        run.wait_for(3)
        restore = outage(bluez, bus, sensor)
        run.wait_for_link("reconnecting")
        restore()
        sensor.send([fake.heart_rate_packet(768)], connection=2)
        run.wait_for(5)
    np.testing.assert_array_equal(run.column("ecg", "rr_ms"), [np.nan, 1000, 500, np.nan, 750])
    assert run.gaps()[0][::2] == (1537, "link down")
    assert run.stats()["damaged"] == 1


def test_a_lost_heart_rate_notification_is_a_gap(bluez, monkeypatch):
    arrivals = iter([*range(20), *range(22, 40)])
    monkeypatch.setattr("ecgflow.devices.ble_connection.host_time", lambda: next(arrivals))
    sensor = bluez.add(fake.Strap("TICKR 7A"))
    with LiveRun(STRAP) as run:
        sensor.send([fake.heart_rate_packet(1024)] * 38)
        run.wait_for(40)
    assert run.gaps() == [(20 * 1024 + 1, 22 * 1024, "lost packets")]
    assert run.column("ecg", "time").tolist() == [*range(21), *range(22, 41)]


def test_a_hundred_reconnects_leak_nothing(bluez):
    sensor = POLAR.add_to(bluez)

    def resources():
        gc.collect()
        kinds = [type(thing).__name__ for thing in gc.get_objects()]
        held = [kinds.count(kind) for kind in ("BleakClient", "BleakScanner", "MessageBus", "Task")]
        files = len(os.listdir("/proc/self/fd"))
        return np.array([files, threading.active_count(), bluez.connections(), *held])

    threads = threading.active_count()
    with LiveRun(POLAR.source(silence=60)) as run:
        for n in range(103):
            sensor.send([POLAR.packets[2 * n]], connection=n + 1)
            run.wait_for(73 * (n + 1))
            if n == 2:
                early = resources()
            if n < 102:
                sensor.drop()
        wait_until(lambda: (resources() <= early).all(), f"no more in use than {early}", 20)
    assert run.stats()["drops"] == len(run.gaps()) == 102
    np.testing.assert_array_equal(
        run.samples(), POLAR.expected(*((2 * n, 2 * n + 1) for n in range(103)))
    )
    assert threading.active_count() <= threads


def test_waits_double_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(sensor_stream, "FIRST_WAIT", 0.1)
    backoff = sensor_stream.Backoff()
    waits = [backoff.next_wait() for _ in range(5000)]
    assert waits[:4] == [0.1, 0.2, 0.4, 0.8]
    assert max(waits) == waits[-1] == 10


def test_a_polar_that_stops_by_itself_is_started_again(bluez):
    sensor = POLAR.add_to(bluez)
    with LiveRun(POLAR.source(silence=60)) as run:
        sensor.send(POLAR.packets[:2])
        bluez.call(bluez.notify, sensor, sensor.control, b"\x01\x00")
        sensor.send(POLAR.packets[3:5], connection=2)
        run.wait_for(4 * 73)
    assert run.gaps() == [(146, 219, "link down")]


def test_duration_ends_the_run_and_stops_the_stream(bluez, case):
    sensor = case.add_to(bluez)
    with LiveRun(case.source(duration="10s")) as run:
        sensor.send(case.packets[: 2600 // case.size])
        run.running.result(60)
    assert len(run.samples()) == 10 * run.of(ecgflow.Signal)[0].fs
    assert sensor.written[-1] == sensor.stop


def test_duration_ends_the_run_while_the_sensor_is_away(bluez, monkeypatch):
    monkeypatch.setattr(sensor_stream, "_GRACE", 0)
    sensor = POLAR.add_to(bluez)
    with LiveRun(POLAR.source(duration=0.6)) as run:
        sensor.send(POLAR.packets[:1])
        leave_range(bluez, None, sensor)
        run.running.result(60)
    assert len(run.samples()) == 73


class Failing(ecgflow.Transform):
    def process(self, state, block):
        raise ZeroDivisionError("a bug")


def test_the_stream_is_stopped_when_a_node_fails(bluez):
    sensor = POLAR.add_to(bluez)
    run = LiveRun(POLAR.source(), bad={"type": f"{__name__}:Failing", "input": "ecg"})
    with pytest.raises(ecgflow.RunError, match="a bug"), run:  # noqa: PT012
        sensor.send(POLAR.packets[:1])
        run.running.exception(60)
    assert sensor.written[-1] == sensor.stop
    assert not sensor.connected


def test_several_sensors_are_separate_streams(bluez):
    first = bluez.add(fake.Polar("Polar H10 AAAA1111", "A0:9E:1A:00:00:01"))
    second = bluez.add(fake.Polar("Polar H10 BBBB2222", "A0:9E:1A:00:00:02"))
    strap = bluez.add(fake.Strap("TICKR", "A0:9E:1A:00:00:03"))
    source = POLAR.source(name=["aaaa", "BBBB"], silence=60)
    with LiveRun(source, hr={**STRAP, "address": "a0:9e:1a:00:00:03", "stream": "bed-3"}) as run:
        first.send(POLAR.packets[:5])
        second.send(POLAR.packets[5:10])
        second.drop()
        strap.send([fake.heart_rate_packet(1024)])
        first.send(POLAR.packets[5:10])
        run.wait_for(15 * 73)
        run.wait(lambda: run.of(ecgflow.Table, "hr"))
    np.testing.assert_array_equal(run.samples("Polar-H10-AAAA1111"), POLAR.values[:730])
    np.testing.assert_array_equal(run.samples("Polar-H10-BBBB2222"), POLAR.values[365:730])
    assert run.column("hr", "time", "bed-3").tolist() == [0, 1]
    assert first.connects == 1


@pytest.mark.parametrize("status", [200, None])
def test_a_movesense_rate_is_asked_for(bluez, status):
    sensor = bluez.add(fake.Movesense("Movesense 2142"))
    sensor.status = status
    with LiveRun({"type": "read_ble", "device": "movesense", "fs": 512}) as run:
        sensor.send(fake.movesense_packets(RAW[:1600], 512))
        run.wait_for(1600)
    assert sensor.written[0] == b"\x01\x63/Meas/ECG/512"
    assert run.of(ecgflow.Signal)[0].fs == 512
    assert run.gaps() == []


def test_gain_and_lead_off_on_our_own_sensor(bluez):
    sensor = bluez.add(fake.NordicUart("ecgflow"))
    frames = [fake.own_frames([400] * 13, 13 * n, 0x24 + (n == 1))[0] for n in range(3)]
    with LiveRun({"type": "read_ble", "device": "ecgflow", "gain": 200}) as run:
        sensor.send(frames[:2])
        run.wait_for_link("lead off")
        sensor.send(frames[2:])
        run.wait_for(26)
    assert run.gaps() == [(13, 26, "lead off")]
    assert {(s.stream, s.unit, s.samples[0, 0]) for s in run.of(ecgflow.Signal)} == {
        ("ecgflow-000001", "mV", 2.0)
    }


class Patch(ecgflow.Device):
    service, data = "FFE0", "FFE1"
    fs = 200
    stamp_bits = 8

    def decode(self, data):
        index, *microvolts = struct.unpack("<B4h", data)
        return ecgflow.Packet([value / 1000 for value in microvolts], index)


class FakePatch(fake.Peripheral):
    service, data = (f"0000ffe{x}-0000-1000-8000-00805f9b34fb" for x in "01")
    characteristics = {data: ["notify"]}
    advertised = (service,)


def test_a_users_device(bluez):
    sensor = bluez.add(FakePatch("Patch"))
    with LiveRun({"type": "read_ble", "device": f"{__name__}:Patch"}) as run:
        sensor.send(struct.pack("<B4h", n % 256, *range(n, n + 4)) for n in (248, 252, 260))
        run.wait_for(12)
    assert run.gaps() == [(8, 12, "lost packets")]
    assert run.samples()[-1] == 0.263


def test_a_users_device_is_found_in_the_working_folder(tmp_path, monkeypatch):
    lines = ["import ecgflow", "class Mine(ecgflow.Device):", "  service = data = 'ffe0'; fs = 99"]
    (tmp_path / "my_own_patch.py").write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PipelineError, match="offers 99 Hz"):
        LiveRun({"type": "read_ble", "device": "my_own_patch:Mine", "fs": 100})


def refusal(source):
    with pytest.raises(InputError) as raised:
        ecgflow.load({"version": 1, "nodes": {"ecg": source}}).run()
    return str(raised.value)


def test_no_such_sensor(bluez):
    POLAR.add_to(bluez)
    message = refusal(POLAR.source(name="Polar H10 FFFF", search=0.5))
    assert "no sensor named 'Polar H10 FFFF' was found" in message
    assert POLAR.name in message


def test_it_never_guesses_between_two_sensors(bluez):
    sensors = [bluez.add(fake.Polar(f"Polar H10 {n}", f"A0:9E:1A:00:00:0{n}")) for n in (1, 2)]
    assert "more than one polar_h10 sensor: Polar H10 1" in refusal(POLAR.source())
    assert "listed twice" in refusal(POLAR.source(name=["H10 1", "Polar H10 1"]))
    assert [sensor.connects for sensor in sensors] == [0, 0]


def test_a_missing_service(bluez):
    sensor = bluez.add(fake.Strap("Polar H9 77"))
    assert "lacks the service of a polar_h10 sensor" in refusal(POLAR.source(name="H9"))
    assert not sensor.connected


def test_refusals(bluez):
    POLAR.add_to(bluez).refusal = 13
    assert "it is charging" in refusal(POLAR.source())
    bluez.add(fake.Movesense("Movesense 1", "0C:8C:DC:00:00:01")).status = 404
    assert "status 404" in refusal({"type": "read_ble", "device": "movesense"})


def test_a_sensor_that_never_connects_or_never_streams(bluez, monkeypatch):
    sensor = POLAR.add_to(bluez)
    sensor.failed_connects = 4
    assert "could not connect to Polar H10 1234ABCD" in refusal(POLAR.source())
    monkeypatch.setattr(PolarH10, "first_packet_wait", 0.2)
    assert "it sent no samples for 0.2 s" in refusal(POLAR.source(silence=0.1))
    assert sensor.written[-1] == sensor.stop


def test_a_heart_rate_sensor_without_intervals(bluez):
    sensor = bluez.add(fake.Strap("Watch"))
    with pytest.raises(InputError, match="no beat-to-beat"), LiveRun(STRAP) as run:  # noqa: PT012
        sensor.send([b"\x00\x48"] * 40)
        run.running.exception(60)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"device": "polar"}, "Did you mean 'polar_h10'"),
        ({"device": "no.such:Class"}, "cannot import"),
        ({"device": "os:path"}, "not a subclass"),
        ({"fs": 250}, "offers 130 Hz"),
        ({"gain": 200}, "takes no gain"),
        ({"name": "a", "address": "b"}, "not both"),
        ({"name": ["a", "b"], "stream": "x"}, "2 different names"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(PipelineError, match=message):
        LiveRun(POLAR.source(**settings))
