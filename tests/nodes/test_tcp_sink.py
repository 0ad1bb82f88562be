"""`write_tcp`, on loopback."""

import json
import socket
import threading

import numpy as np
import pytest

import ecgflow
from ecgflow.transport import tcp
from tests.support import free_port


def load(**settings):
    sink = {"type": "write_tcp", "input": "ecg", **settings}
    return ecgflow.load({"nodes": {"ecg": {"type": "push", "fs": 250}, "tcp": sink}})


def read_all(peer):
    with peer, peer.makefile() as lines:
        return [json.loads(line) for line in lines]


def test_every_client_gets_every_row():
    port = free_port()
    with load(port=port) as pipeline:
        clients = [socket.create_connection(("127.0.0.1", port)) for _ in range(3)]
        clients.pop().close()
        for value in range(20):
            pipeline.push("ecg", [value], stream="bed")
    for client in clients:
        rows = read_all(client)
        assert rows[1] == {"stream": "bed", "sample": 1, "time": 0.004, "ecg": 1.0}
        assert [row["ecg"] for row in rows] == list(range(20))


def test_a_stalled_client_stalls_nothing_and_is_told_what_it_missed(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_BACKLOG", 50_000)
    port, rows = free_port(), []
    with load(port=port) as pipeline:
        stalled = socket.create_connection(("127.0.0.1", port))
        while not pipeline.stats()["nodes"]["tcp"].get("dropped_rows"):
            pipeline.push("ecg", np.zeros(500))
        reader = threading.Thread(target=lambda: rows.extend(read_all(stalled)))
        reader.start()
    reader.join()
    dropped = sum(row.get("dropped", 0) for row in rows)
    assert dropped == pipeline.stats()["nodes"]["tcp"]["dropped_rows"] > 0
    assert dropped + sum("ecg" in row for row in rows) == pipeline.stats()["nodes"]["ecg"]["count"]


def test_connecting_holds_rows_until_the_server_is_up():
    port = free_port()
    with load(port=port, mode="connect") as pipeline:
        pipeline.push("ecg", [1, 2])
        with socket.create_server(("127.0.0.1", port)) as server:
            peer, _ = server.accept()
        pipeline.push("ecg", [3])
    assert [row["ecg"] for row in read_all(peer)] == [1, 2, 3]


def test_rows_that_never_found_a_server_are_counted():
    with load(port=free_port(), mode="connect") as pipeline:
        pipeline.push("ecg", [1, 2])
    assert pipeline.stats()["nodes"]["tcp"]["dropped_rows"] == 2


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as server:
        pipeline = load(port=server.getsockname()[1])
        with pytest.raises(ecgflow.InputError, match=r"node 'tcp'.*in use"):
            pipeline.run()


@pytest.mark.parametrize("address", ["0.0.0.0", "ward.example", ""])
def test_other_addresses_need_a_waiver(address):
    with pytest.raises(ecgflow.PipelineError, match="not a loopback address"):
        load(port=9000, address=address)
