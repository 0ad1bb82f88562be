"""read_serial over a pseudo-terminal."""

import time

import numpy as np
import pytest
from fake_sensors import heartbeat, on_the_wire, own_frames
from live_run import Board, LiveRun

import ecgflow
from ecgflow import InputError, PipelineError
from ecgflow.devices import lines, serial_connection


@pytest.fixture
def board(tmp_path):
    board = Board(tmp_path / "ttyACM0")
    yield board
    board.unplug()


def source(board, **settings):
    rate = {} if settings.get("format") == "frames" else {"fs": 250}
    return {"type": "read_serial", "port": str(board.path), "silence": 60, **rate, **settings}


def printed(values):
    return b"".join(b"%d\r\n" % value for value in values)


def test_partial_and_garbled_lines(board):
    with LiveRun(source(board, bits=10)) as run:
        run.wait_for_link("connecting")
        for piece in (b"7\r\n500\r\n5", b"0", b"1\r", b"\n5\xfe2\r\n503\r\n504505\r\n", b"506\r\n"):
            board.write(piece)
            time.sleep(0.06)
        board.write(b"!\r\n!\r\n509\r\n51")
        run.wait_for(5)
    nan = np.nan
    np.testing.assert_equal(run.samples(), [500, 501, nan, 503, nan, 506, nan, nan, 509])
    assert run.gaps() == [(2, 3, "invalid samples"), (4, 5, "invalid samples"), (6, 8, "lead off")]
    assert run.stats()["damaged"] == 2
    assert {(s.stream, s.unit) for s in run.of(ecgflow.Signal)} == {("ttyACM0", None)}


def test_beats_from_an_arduino(board):
    signal, peaks = heartbeat(250, 20)
    beats = {"type": "detect_beats", "input": "ecg"}
    with LiveRun(source(board, duration=20), beats=beats) as run:
        run.wait_for_link("connecting")
        board.write(printed([*(signal * 300 + 500), 500, 500]))
        run.running.result(120)
    assert len(run.samples()) == 5000
    np.testing.assert_allclose(run.column("beats", "time"), peaks, atol=0.012)


@pytest.mark.parametrize("settings", [{"unit": "uV"}, {"gain": 1000}])
def test_millivolts_where_the_scale_is_given(board, settings):
    with LiveRun(source(board, column=1, **settings)) as run:
        run.wait_for_link("connecting")
        board.write(b"ms,ecg\n0,1500\n4,-250\n")
        run.wait_for(2)
    assert run.samples().tolist() == [1.5, -0.25]
    assert run.of(ecgflow.Signal)[0].unit == "mV"


def test_frames(board):
    codes = np.arange(13 * 40.0)
    wire = [on_the_wire(frame) for frame in own_frames(codes, 65400, flags=0x26)]
    wire[10] = wire[10][:7] + wire[10][8:]
    with LiveRun(source(board, format="frames")) as run:
        run.wait_for_link("connecting")
        board.write(b"\x00\xa5boot" + b"".join(wire))
        run.wait_for(13 * 39)
    codes[130:143] = np.nan
    np.testing.assert_equal(run.samples(), codes)
    assert run.of(ecgflow.Signal)[0].fs == 500


def test_an_unplugged_board_is_opened_again(board):
    with LiveRun(source(board)) as run:
        run.wait_for_link("connecting")
        board.write(printed([1, 2, 3]))
        run.wait_for(3)
        board.unplug()
        run.wait_for_link("reconnecting")
        time.sleep(0.2)
        board.plug_in()
        run.wait(lambda: board.write(printed([7])) or run.stats()["count"] > 3)
    assert run.gaps()[0][::2] == (3, "link down")
    assert run.gaps()[-1][1] >= 0.1 * 250
    assert run.samples()[-1] == 7


def test_a_silent_board_is_a_gap(board):
    with LiveRun(source(board, silence=0.2)) as run:
        run.wait_for_link("connecting")
        board.write(printed([1, 2, 3]))
        run.wait_for_link("reconnecting")
        run.wait(lambda: board.write(printed([7])) or run.stats()["count"] > 3)
    assert run.gaps()[0][::2] == (3, "link down")


def test_a_wrong_rate_is_pointed_out(board, monkeypatch, caplog):
    monkeypatch.setattr(lines, "RATE_CHECK_SECONDS", 0.3)
    caplog.set_level("INFO", "ecgflow")
    with LiveRun(source(board, fs=5000)) as run:
        run.wait(lambda: board.write(printed([7])) or "but fs is 5000" in caplog.text)
    assert "lines a second" in caplog.text


def test_the_wrong_baud_rate_or_format(board):
    with pytest.raises(InputError, match="Check baud"), LiveRun(source(board)) as run:  # noqa: PT012
        run.wait_for_link("connecting")
        board.write(b"\xf8\x80\x00x" * 2100)
        run.running.exception(60)


def test_ports_that_cannot_be_used(board, tmp_path, monkeypatch):
    def refusal(port):
        with pytest.raises(InputError) as raised:
            LiveRun(source(board, port=str(port))).pipeline.run()
        return str(raised.value)

    monkeypatch.setattr(serial_connection, "FIRST_SAMPLE_WAIT", 0.1)
    assert "there is no serial port" in refusal(tmp_path / "nothing")
    (tmp_path / "file").write_text("1\n")
    assert "as a serial port" in refusal(tmp_path / "file")
    with serial_connection.open_port(str(board.path), 9600):
        assert "another program has it open" in refusal(board.path)
    with pytest.raises(InputError, match="sent nothing"):
        LiveRun(source(board, silence=0.1)).pipeline.run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "fs must say"),
        ({"format": "frames", "fs": 250}, "only to format: lines"),
        ({"fs": 250, "unit": "mV", "gain": 2}, "not both"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(PipelineError, match=message):
        LiveRun({"type": "read_serial", "port": "none", **settings})
