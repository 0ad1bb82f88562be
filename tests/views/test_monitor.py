"""The monitor's server: what it sends, whom it answers, and that it never holds the graph up."""

import json
import logging
import socket
import threading
import urllib.error

import numpy as np
import pytest
from staging import FS, ended, events, fetch, first_update, monitor, piece, recording

import ecgflow
from ecgflow import Gap, Signal
from ecgflow.views.monitor.access import Access
from ecgflow.views.monitor.scene import HISTORY

TOKEN = "correct-horse"


@pytest.fixture(autouse=True)
def _never_stalls(monkeypatch):
    monkeypatch.setattr("ecgflow.views.monitor.scene._SILENCE", 600.0)


def shown(writer):
    (stream,) = first_update(writer.server.url)["streams"]
    return stream


def pipeline(**settings):
    sink = {"type": "monitor", "input": "ecg", "port": 0, **settings}
    return {"nodes": {"ecg": {"type": "push", "fs": FS}, "monitor": sink}}


def test_the_trace_does_not_wait_for_the_other_ports():
    signal, _ = recording(4)
    with monitor("signal", "beats", "events") as writer:
        writer.write("signal", signal)
        stream = shown(writer)
    np.testing.assert_allclose(stream["trace"]["samples"], signal.samples[:, 0], atol=6e-4)
    assert stream["state"]["vitals"] == {}


def test_a_viewer_gets_each_sample_and_beat_once():
    signal, beats = recording(10, fs=2000)
    with monitor("signal", "beats") as writer:
        updates, samples, times = writer.server.scene.updates(), [], []
        for start in range(0, 20_000, 333):
            for port, block in (("signal", signal), ("beats", beats)):
                writer.write(port, piece(block, start, min(start + 333, 20_000)))
            (stream,) = next(updates)["streams"]
            samples += stream["trace"]["samples"]
            times += stream.get("beats", {}).get("at", [])
    assert stream["trace"]["fs"] == 500
    np.testing.assert_allclose(samples, signal.samples.reshape(-1, 4).mean(axis=1), atol=6e-4)
    np.testing.assert_allclose(times, beats["time"], atol=1e-3)


def test_a_gap_is_sent_as_a_gap():
    signal, _ = recording(4)
    with monitor("signal") as writer:
        writer.write("signal", piece(signal, 0, 250))
        writer.write("signal", Gap("bed", 250, 400, FS, "lost packets"))
        writer.write("signal", Gap("bed", 400, 500, FS, "lost packets"))
        writer.write("signal", piece(signal, 500, 1000))
        stream = shown(writer)
    assert [n for n, v in enumerate(stream["trace"]["samples"]) if v is None] == [*range(250, 500)]
    assert [(e["kind"], e["start"], e["stop"]) for e in stream["state"]["episodes"]] == [
        ("gap", 1, 2)
    ]


def test_the_figures_go_blank_when_they_cannot_be_trusted(monkeypatch):
    signal, beats = recording(60, heart_rate=75, variability=0)
    with monitor("signal", "beats", "events") as writer:
        writer.write("signal", piece(signal, 0, 5000))
        writer.write("beats", piece(beats, 0, 5000))
        assert shown(writer)["state"]["vitals"] == {"rate": 75, "qrs_ms": 90}
        writer.write("events", events([("noise", 18, None)], 20))
        assert shown(writer)["state"]["vitals"] == {}
    with monitor("signal", "beats") as writer:  # the beats have stopped coming
        writer.write("signal", signal)
        writer.write("beats", piece(beats, 0, 5000))
        assert shown(writer)["state"]["vitals"] == {}
    with monitor("beats") as writer:  # the heart has stopped
        writer.write("beats", piece(beats, 0, 5000).take(slice(None), final=6500))
        assert shown(writer)["state"]["vitals"] == {}
    monkeypatch.setattr("ecgflow.views.monitor.scene._SILENCE", -100.0)
    with monitor("beats") as writer:  # the source has stopped
        writer.write("beats", beats)
        state = shown(writer)["state"]
        assert (state["pace"], state["vitals"]) == ("stalled", {})


def test_an_alarm_does_not_wait_for_slower_events(caplog):
    nodes = {
        "ecg": {"type": "push", "fs": FS},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "af": {"type": "detect_af", "input": "beats"},
        "alarms": {"type": "rhythm_alarms", "input": "beats"},
        "monitor": {
            "type": "monitor",
            "input": {"signal": "ecg", "events": ["af", "alarms"]},
            "port": 0,
        },
    }
    signal, _ = recording(45, changes=[{"at": 40, "rhythm": "asystole"}])
    with caplog.at_level(logging.INFO, "ecgflow"), ecgflow.load({"nodes": nodes}) as running:
        url = caplog.messages[-1].split()[-1]
        running.push("ecg", signal.samples)
        (stream,) = first_update(url)["streams"]
    assert [(e["kind"], e["stop"]) for e in stream["state"]["episodes"]] == [("pause", None)]


def test_an_alarm_outlasts_a_restart():
    signal, _ = recording(4)
    with monitor("signal", "events") as writer:
        writer.write("events", events([("af", 1, None)], 2))
        saved = writer.save()
    with monitor("signal", "events", resume=saved) as writer:
        writer.write("signal", piece(signal, 500, 1000))
        assert [e["kind"] for e in shown(writer)["state"]["episodes"]] == ["af"]


def test_a_browser_that_reads_nothing_holds_nothing_up():
    """Its socket fills, and every write still returns, with only the last moments kept."""
    noise = np.random.default_rng(0).normal(size=(int(HISTORY * FS), 1))
    with monitor("signal") as writer, socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        writer.server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1024)
        for bed in range(4):
            writer.write("signal", Signal(str(bed), 0, noise, FS))
        stuck.connect(writer.server.server_address)
        stuck.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        seen = b""
        while b"event: update" not in seen:  # the rest of that update cannot be sent
            seen += stuck.recv(64)
        for count in range(1, 500):
            writer.write("signal", Signal("0", count * len(noise), noise, FS))
        trace = first_update(writer.server.url)["streams"][0]["trace"]
        assert (trace["start"], len(trace["samples"])) == (499 * HISTORY, len(noise))
        assert len(writer.server.scene._channels["0"].buffers[0]) < 3 * len(noise)


def test_ended_streams_are_let_go():
    with monitor("signal") as writer:
        for bed in range(50):
            for message in ended(Signal(f"{bed:02}", 0, np.zeros((10, 1)), FS)):
                writer.write("signal", message)
        names = [stream["name"] for stream in first_update(writer.server.url)["streams"]]
    assert names == [str(bed) for bed in range(38, 50)]


def test_closing_frees_the_port_and_the_threads():
    before = set(threading.enumerate())
    with monitor("signal") as writer:
        port, viewer = writer.server.server_address[1], fetch(writer.server.url + "events")
    with viewer:
        assert viewer.readline() == b"event: hello\n"
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    with monitor("signal", port=port) as writer, fetch(writer.server.url) as response:
        assert response.status == 200


def status(url, **headers):
    try:
        response = fetch(url, **headers)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return response.status


@pytest.mark.parametrize("route", ["", "events"])
def test_it_checks_host_and_origin(route):
    with monitor("signal") as writer:
        assert writer.server.server_address[0] == "127.0.0.1"
        url = writer.server.url
        assert status(url + route, Origin=url.rstrip("/")) == 200
        assert status(url + route, Host="localhost:9000") == 200  # a forwarded port
        for host in ("elsewhere.example", "127.0.0.1.example", "[", ""):
            assert status(url + route, Host=host) == 403
        for origin in ("http://elsewhere.example", "http://127.0.0.1:1", "null"):
            assert status(url + route, Origin=origin) == 403
        assert status(url + "monitor.js") == 404


@pytest.mark.parametrize("route", ["", "events"])
def test_a_token_guards_every_route(route):
    with monitor("signal", token=TOKEN) as writer:
        url = writer.server.url + route
        assert status(f"{url}?token={TOKEN}") == 200
        for query in ("", "?token=", "?token=wrong", "?token=%ff%C3%A9"):
            assert status(url + query) == 403


def test_the_rules_for_another_address():
    access = Access("0.0.0.0", TOKEN)
    assert access.refusal("192.0.2.7:8750", None, TOKEN) is None
    assert access.refusal(f"{socket.gethostname()}:8750", None, TOKEN) is None
    assert "token" in access.refusal("192.0.2.7:8750", None, None)
    assert "host name" in access.refusal("elsewhere.example:8750", None, TOKEN)


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7", "ward.example"])
def test_another_address_needs_a_token(address):
    with pytest.raises(ecgflow.PipelineError, match="needs a token"):
        ecgflow.load(pipeline(address=address))
    with pytest.raises(ecgflow.PipelineError, match="too short") as refusal:
        ecgflow.load(pipeline(address=address, token="xyzzy"))
    assert "xyzzy" not in str(refusal.value)


@pytest.mark.parametrize("token", [TOKEN, 4815162342])
def test_the_token_stays_out_of_the_files_and_the_log(tmp_path, caplog, token):
    nodes = {
        "ecg": {"type": "simulate", "gives": "beats"},
        "monitor": {"type": "monitor", "input": "ecg", "port": 0, "token": token},
        "report": {"type": "report", "input": "ecg", "path": str(tmp_path / "r.html")},
        "summary": {"type": "write_summary", "input": "ecg", "path": str(tmp_path / "s.json")},
    }
    with caplog.at_level(logging.DEBUG, "ecgflow"):
        ecgflow.load({"nodes": nodes}).run()
    summary = (tmp_path / "s.json").read_text()
    assert json.loads(summary)["pipeline"]["nodes"]["monitor"]["token"]
    assert "The monitor is at" in caplog.text
    assert str(token) not in summary + (tmp_path / "r.html").read_text("utf-8") + caplog.text


def test_a_port_that_is_taken(monkeypatch):
    with monitor("signal") as first:
        port = first.server.server_address[1]
        with pytest.raises(ecgflow.InputError, match=f"port {port}: it is in use"):
            ecgflow.load(pipeline(port=port)).run()
        monkeypatch.setattr("ecgflow.nodes.sinks.monitor._USUAL_PORT", port)
        with monitor("signal", port=None) as second:
            assert status(second.server.url) == 200
            assert second.server.url != first.server.url
