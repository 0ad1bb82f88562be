"""Many live patients on one server process: ``python -m benchmarks.ward [PART...]``.

The server is an ordinary part of a pipeline: a CURVE link in, `detect_beats`, `delineate` and a CSV
file. A second process plays the gateways, each with its own connection. Lag runs from the moment a
packet's last sample is due to the moment the graph has finished with it, so it takes in the
gateways' own lateness and the link, and comes on top of the declared latency.
"""

import argparse
import multiprocessing
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zmq

import ecgflow
from benchmarks.tables import print_table
from ecgflow.core.context import Context
from ecgflow.core.endpoints import Source
from ecgflow.core.messages import Signal
from ecgflow.nodes.sources.simulate import Simulate
from ecgflow.transport import frames, keys, settings, sockets, wire
from ecgflow.transport.protocol import Sender
from ecgflow.transport.spool import Spool

FS = 250.0
PACKET = 25
BEDS = 10
"""Patients on each gateway."""
LAG_LIMIT = 0.05
TRIAL = 8.0
"""Seconds for which each size of ward is tried, in the search for the largest."""

_LOOP = 60 * int(FS)
_HEARTS = 16
_JOINING = 30
"""Packet periods over which the patients join."""
_SPAWN = multiprocessing.get_context("spawn")


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@dataclass(frozen=True)
class Ward:
    patients: int
    seconds: float
    folder: Path
    address: str
    state: bool = False

    @property
    def gateways(self) -> int:
        return -(-self.patients // BEDS)

    @property
    def packets(self) -> int:
        """From each patient."""
        return round(self.seconds * FS / PACKET)

    def due(self, patient: int, packet: int) -> float:
        """Seconds after the start. The patients' packets are spread evenly."""
        return (packet + patient % _JOINING + patient / self.patients) * PACKET / FS

    def pipeline(self) -> ecgflow.Pipeline:
        def keyed(name: str) -> dict[str, str]:
            stem = self.folder / name
            return {"key": f"{stem}{keys.SECRET}", "public_key": f"{stem}{keys.PUBLIC}"}

        hosts = {
            "bedside": {"count": self.gateways, **keyed("bedside")},
            "server": {"address": self.address, **keyed("server")},
        }
        nodes = {
            "ecg": {"type": "push", "fs": FS, "host": "bedside"},
            "beats": {"type": "detect_beats", "input": "ecg", "host": "server"},
            "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
            "table": {
                "type": "write_csv",
                "input": "waves",
                "path": str(self.folder / "beats.csv"),
            },
        }
        nodes["waves"]["host"] = "server"
        return ecgflow.load({"hosts": hosts, "nodes": nodes})


def hearts(count: int) -> list[np.ndarray]:
    """A minute of each of several simulated hearts, at 60 to 105 beats a minute."""
    made = (Simulate(fs=FS, seed=n, heart_rate=60 + 3 * n, ectopic=0.03) for n in range(count))
    return [next(iter(heart.blocks())).samples for heart in made]


def serve(ward: Ward, began, results) -> None:
    """The server's process."""
    with ward.pipeline() as warm_up:
        warm_up.push("ecg", hearts(1)[0])
    lags = np.full(ward.patients * ward.packets, np.nan, np.float32)
    process, memory, cpu = psutil.Process(), [], []

    def note(block: Signal) -> None:
        patient, packet = int(block.stream), block.start // PACKET
        lag = time.monotonic() - began.value - ward.due(patient, packet)
        lags[packet * ward.patients + patient] = lag
        if not patient and packet in (
            max(ward.packets // 5, min(_JOINING, ward.packets - 2)),
            ward.packets - 1,
        ):
            memory.append(process.memory_info().rss / 1e6)
            cpu.append((time.process_time(), time.monotonic()))

    pipeline = ward.pipeline()
    pipeline.subscribe("ecg", note)
    pipeline.run(host="server", state=ward.folder / "state" if ward.state else None)
    nodes = pipeline.stats()["nodes"]
    results.put(
        {
            "lost": ward.patients * ward.packets * PACKET - nodes["ecg"]["count"],
            "gaps": nodes["ecg"]["gaps"],
            "beats": nodes["table"]["count"],
            "lag": np.nanpercentile(lags, (50, 99, 100)).tolist(),
            "memory": memory,
            "cpu": (cpu[1][0] - cpu[0][0]) / (cpu[1][1] - cpu[0][1]),
        }
    )


class Gateway:
    """The sending end of the link with no thread of its own, so that one process can play many."""

    def __init__(self, context: sockets.Context, ward: Ward, number: int) -> None:
        own, other = f"{ward.folder}/bedside{keys.SECRET}", f"{ward.folder}/server{keys.PUBLIC}"
        endpoint = settings.endpoint(ward.address, False, own, (other,))
        self.socket = sockets.make(context, zmq.DEALER, endpoint, 10_000)
        sockets.start(self.socket, endpoint)
        self.sender = Sender(Spool(2**28), f"gateway-{number}", f"gateway-{number}")

    def tend(self, listen: bool = True) -> None:
        now = time.monotonic()
        while listen and self.socket.poll(0):
            self.sender.receive(frames.decode(self.socket.recv())[1], now)
        for frame in self.sender.poll(now):
            self.socket.send(frames.encode("ecg -> server", frame))


def play(ward: Ward, began, server) -> None:
    """Send every patient's packets on time, then end the links."""
    signals, context = hearts(_HEARTS), zmq.Context()
    gateways = [Gateway(context, ward, number) for number in range(ward.gateways)]

    def tend_until(done: Callable[[Sender], bool]) -> None:
        while not all(done(gateway.sender) for gateway in gateways):
            if server.exitcode:
                raise SystemExit("the server failed")
            for gateway in gateways:
                gateway.tend()
            time.sleep(0.01)

    tend_until(lambda sender: sender.heard > 0)
    began.value = start = time.monotonic() + 0.1
    for period in range(ward.packets + _JOINING):
        for patient in range(ward.patients):
            if not 0 <= (packet := period - patient % _JOINING) < ward.packets:
                continue
            if (wait := start + ward.due(patient, packet) - time.monotonic()) > 0:
                time.sleep(wait)
            at = (packet + 7 * patient) * PACKET % _LOOP
            samples = signals[patient % _HEARTS][at : at + PACKET]
            gateway = gateways[patient % ward.gateways]
            block = Signal(str(patient), packet * PACKET, samples, FS, ("II",), "mV")
            gateway.sender.spool.append(wire.encode(block))
            gateway.tend(listen=packet % BEDS == 0)
    for gateway in gateways:
        gateway.sender.spool.append(wire.encode(wire.Bye()))
    tend_until(lambda sender: sender.delivered)
    for gateway in gateways:
        gateway.sender.leaving = True
    tend_until(lambda sender: sender.left or not server.is_alive())
    context.destroy(0)


def measure(patients: int, seconds: float, state: bool = False) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        ward = Ward(patients, seconds, Path(folder), free_address(), state)
        for name in ("bedside", "server"):
            keys.generate(ward.folder / name)
        began, results = _SPAWN.Value("d", lock=False), _SPAWN.Queue()
        server = _SPAWN.Process(target=serve, args=(ward, began, results), daemon=True)
        server.start()
        play(ward, began, server)
        result = results.get(timeout=60)
        server.join()
    return result | {"patients": patients, "seconds": seconds, "state": state}


def holds(result: dict) -> bool:
    return not result["lost"] and not result["gaps"] and result["lag"][1] < LAG_LIMIT


def largest(patients: int) -> dict | None:
    """The largest ward that holds, to within about 50 patients, in five trials at most."""
    best, low, high = None, 0, None
    for _ in range(5):
        if holds(result := measure(patients, TRIAL)):
            best, low = result, patients
        else:
            high = patients
        following = round((1.5 * low if high is None else (low + high) / 2) / 50) * 50
        if following in (low, high):
            break
        patients = following
    return best


def ward_row(label: str, result: dict) -> list[str]:
    return [
        label,
        f"{result['patients']:,}",
        f"{result['seconds']:g}",
        f"{result['lost']:,}",
        f"{result['beats']:,}",
        " / ".join(f"{lag * 1000:.1f}" for lag in result["lag"]),
        f"{result['cpu']:.0%}",
        " / ".join(f"{megabytes:.0f}" for megabytes in result["memory"]),
    ]


class Blocks(Source):
    """The same samples again and again, flat out."""

    lockstep = False

    length: int
    count: int

    def read(self, context: Context) -> Iterator[Signal]:
        samples = np.ones((self.length, 1))
        return (Signal("bed", n * self.length, samples, FS) for n in range(self.count))


def send_on_link(address: str, length: int, count: int) -> None:
    source = {"type": Blocks, "length": length, "count": count}
    out = {"type": "write_zmq", "input": "ecg", "address": address}
    ecgflow.load({"nodes": {"ecg": source, "out": out}}).run()


def receive_on_link(address: str, count: int, note: Callable[[object], None]) -> None:
    source = {"type": "read_zmq", "address": address, "senders": 1}
    pipeline = ecgflow.load({"nodes": {"ecg": source}})
    pipeline.subscribe("ecg", note)
    pipeline.run()


def send_bare(address: str, length: int, count: int) -> None:
    samples = np.ones((length, 1))
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.connect(address)
        for _ in range(count):
            push.send(samples.tobytes())


def receive_bare(address: str, count: int, note: Callable[[object], None]) -> None:
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.bind(address)
        for _ in range(count):
            note(np.frombuffer(pull.recv()))


def rate(send: Callable, receive: Callable, length: int, count: int) -> float:
    """Messages a second from one process to another, from the first to arrive to the last."""
    address, times = free_address(), []
    sender = _SPAWN.Process(target=send, args=(address, length, count), daemon=True)
    sender.start()
    receive(address, count, lambda _: times.append(time.perf_counter()))
    sender.join()
    assert len(times) == count
    return (count - 1) / (times[-1] - times[0])


def link_rows() -> Iterator[list[str]]:
    for length, count in ((PACKET, 60_000), (2**12, 15_000)):
        ours = rate(send_on_link, receive_on_link, length, count)
        bare = rate(send_bare, receive_bare, length, count)
        both = (f"{n:,.0f} ({n * length * 8 / 1e6:,.1f} MB/s)" for n in (ours, bare))
        yield [f"{length:,}", *both, f"{ours / bare:.2f}"]


def main() -> None:
    parts = ["ward", "state", "most", "link"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--patients", type=int, default=300)
    parser.add_argument("--duration", type=float, default=300.0, help="seconds, for the ward")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    parts, rows = given.parts or parts, []
    if "ward" in parts:
        rows.append(ward_row("The ward", result := measure(given.patients, given.duration)))
        print(f"No loss, and a 99th-percentile lag under 50 ms: {holds(result)}\n")
    if "state" in parts:
        with_state = measure(given.patients, min(given.duration, 15.0), state=True)
        rows.append(ward_row("With `--state`", with_state))
    if "most" in parts and (result := largest(given.patients * 3 // 2)):
        rows.append(ward_row("The most that holds", result))
    if rows:
        lag, memory = "Lag p50 / p99 / max, ms", "Memory early / at the end, MB"
        header = ["Run", "Patients", "Seconds", "Samples lost", "Beats", lag, "Server CPU", memory]
        print_table(header, rows)
    if "link" in parts:
        header = ["Samples a message", "Link, messages/s", "Bare PUSH/PULL", "Ratio"]
        print_table(header, list(link_rows()))


if __name__ == "__main__":
    main()
