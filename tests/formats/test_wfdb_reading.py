import functools
import http.server
import json
import shutil
import threading
import time

import numpy as np
import pytest
import wfdb
from wfdb.io import download

from ecgflow.core.context import Context
from ecgflow.core.errors import InputError
from ecgflow.core.messages import End, Signal, Table, concat
from ecgflow.formats import wfdb_signals
from ecgflow.nodes.sources.files import ReadBeats, ReadWfdb
from tests.formats.reading import read


def write_record(folder, name="rec", names=("II",), units=("mV",), fmt="16", count=3000, **more):
    digital = np.random.default_rng(0).integers(-100, 100, (count, len(names)))
    wfdb.wrsamp(
        name,
        250,
        list(units),
        list(names),
        d_signal=digital,
        fmt=[fmt] * len(names),
        adc_gain=[200.0] * len(names),
        baseline=[0] * len(names),
        write_dir=str(folder),
        **more,
    )
    return folder / name, digital / 200


def test_every_format_and_layout_block_by_block(data, monkeypatch):
    folder = data / "wfdb-formats"
    records = json.loads((folder / "EXPECTED.json").read_text())["records"]
    assert len(records) == 26
    for name, record in records.items():
        whole = wfdb.rdrecord(str(folder / name), smooth_frames=False).e_p_signal
        monkeypatch.setattr(wfdb_signals, "BLOCK", record["frames"] // 7 | 1)
        for index, expected in enumerate(record["signals"]):
            got = read(folder / name, leads=[index])
            values = got.whole[:, 0]
            assert len(got.of(Signal)) > 1
            assert got.first.leads == (expected["name"],)
            assert got.fs == record["frame_rate"] * (expected["n"] // record["frames"])
            assert (len(values), np.isnan(values).sum()) == (expected["n"], expected["nan"])
            known = np.array([*expected["first3"], expected["last"], expected["nanmean"]], float)
            found = [*values[:3], values[-1], np.nanmean(values)]
            np.testing.assert_allclose(found, known, atol=1e-6, err_msg=name)
            np.testing.assert_array_equal(values, whole[index], err_msg=name)


def test_leads_with_different_skews_are_read_together(data, monkeypatch):
    monkeypatch.setattr(wfdb_signals, "BLOCK", 1333)
    path = data / "wfdb-formats/test01_00s_skew"
    expected = wfdb.rdrecord(str(path)).p_signal[:, [3, 1]]
    np.testing.assert_array_equal(read(path, leads=["ECG_4", "1"]).whole, expected)


def test_the_ecg_keeps_its_own_rate_and_the_start_is_known(data):
    got = read(data / "wfdb-formats/03700181")
    assert (got.fs, got.first.leads, got.first.unit) == (500, ("MCL1",), "mV")
    assert got.date == "1994-08-15T17:27:45"
    assert got.context.duration == 600
    with pytest.raises(InputError, match="differ in rate"):
        read(data / "wfdb-formats/03700181", leads=[0, 1])


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_a_path_with_or_without_an_extension(tmp_path, suffix):
    folder = tmp_path / "ward [2] é"
    folder.mkdir()
    path, values = write_record(folder)
    got = read(f"{path}{suffix}")
    assert got.first.stream == "rec"
    np.testing.assert_array_equal(got.whole, values)


def test_the_ecg_is_picked_by_name_and_unit(tmp_path):
    names, units = ("ABP", "RESP", "V5"), ("mmHg", "mV", "uV")
    path, values = write_record(tmp_path, names=names, units=units)
    got = read(path)
    assert "took 'V5' as the ECG" in got.notes
    np.testing.assert_allclose(got.stored, values[:, 2] / 1000)
    assert read(path, leads="abp").first.unit is None


def test_a_record_with_no_ecg_asks_for_a_lead(tmp_path):
    path, _ = write_record(tmp_path, names=("ABP", "PLETH"), units=("mmHg", "NU"))
    with pytest.raises(InputError, match=r"--lead.*ABP.*PLETH"):
        read(path)


def test_a_micro_sign_in_the_header_is_not_read_as_volts(tmp_path):
    path, values = write_record(tmp_path, units=("uV",))
    header = path.with_suffix(".hea")
    header.write_text(header.read_text().replace("uV", "µV"), encoding="utf-8")
    np.testing.assert_allclose(read(path).whole, values / 1000)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_cut_off_record_is_refused_before_it_starts(tmp_path, fmt):
    path, _ = write_record(tmp_path, fmt=fmt, count=30000)
    signal = path.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:9001])
    with pytest.raises(InputError, match=r"rec\.dat is .*cut off"):
        ReadWfdb(path=path).read(Context("source"))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "empty"),
        ("rec 1 250,5 3000\nrec.dat 16\n", "not a WFDB header"),
        ("rec 2 250 3000\nrec.dat 16\n", "announces 2 signals but describes 1"),
        ("rec 1 250 3000\nrec.dat 17\n", "format 17"),
        ("rec 1 250 3000\nrec.dat 16 200,5/mV\n", "comma in a gain"),
        ("rec 1 250 3000\nother.dat 16\n", "other.dat is missing"),
        ("rec 1 2 3000\nrec.dat 16\n", "2 Hz is not plausible"),
        ("rec 5000 250 3000\nrec.dat 16\n", "limit is 1,024"),
        ("rec 0 250 3000\n", "no signals"),
    ],
)
def test_a_bad_header_names_the_cause(tmp_path, header, cause):
    path, _ = write_record(tmp_path)
    path.with_suffix(".hea").write_text(header)
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_missing_record(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.hea is missing"):
        read(tmp_path / "nothing", ReadWfdb)


def test_the_files_read_cannot_be_written(tmp_path):
    path, _ = write_record(tmp_path)
    context = read(path).context
    for suffix in (".hea", ".dat"):
        with pytest.raises(InputError, match="is an input"):
            context.writes(path.with_suffix(suffix))


def test_blocks_and_pace(tmp_path):
    path, values = write_record(tmp_path)
    assert {len(block) for block in read(path, block="400ms").of(Signal)} == {100}
    began = time.monotonic()
    got = read(path, speed=40, stream="bed-4")
    assert time.monotonic() - began >= 12 / 40
    assert (len(got.first), got.first.stream) == (400, "bed-4")
    np.testing.assert_array_equal(got.whole, values)


class PhysioNet(http.server.SimpleHTTPRequestHandler):
    """Serves files, with ranges."""

    def do_GET(self):
        if "Range" not in self.headers:
            return super().do_GET()
        try:
            with open(self.translate_path(self.path), "rb") as file:
                body = file.read()
        except FileNotFoundError:
            return self.send_error(404)
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        part = body[int(first) : int(last or len(body)) + 1]
        self.send_response(206 if part else 416)
        span = f"{first}-{int(first) + len(part) - 1}" if part else "*"
        self.send_header("Content-Range", f"bytes {span}/{len(body)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        self.wfile.write(part)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    handler = functools.partial(PhysioNet, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{httpd.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download.config, "db_index_url", f"{url}/files/")
        monkeypatch.setattr(download, "PN_CONTENT_URL", f"{url}/content/")
        yield url
        httpd.shutdown()


def test_a_record_on_a_server(tmp_path, server, monkeypatch):
    monkeypatch.setattr(wfdb_signals, "BLOCK", 701)
    folder = tmp_path / "files/db/1.0.0"
    folder.mkdir(parents=True)
    (tmp_path / "content/db").mkdir(parents=True)
    (tmp_path / "content/db/index.html").write_text("<p>Version: 1.0.0</p>")
    path, values = write_record(folder, fmt="212")
    wfdb.wrann("rec", "atr", np.array([10, 300]), ["N", "V"], write_dir=str(folder))
    for name in ("physionet:db/rec", "physionet:db/1.0.0/rec", f"{server}/files/db/1.0.0/rec.hea"):
        np.testing.assert_array_equal(read(name, ReadWfdb).whole, values)
        np.testing.assert_array_equal(read(name).whole, values)
        assert concat(read(name, ReadBeats).of(Table))["sample"].tolist() == [10, 300]
    with pytest.raises(InputError, match=r"absent\.hea is missing"):
        read("physionet:db/absent")
    path.with_suffix(".dat").write_bytes(bytes(900))
    with pytest.raises(InputError, match="cut off"):
        read("physionet:db/rec")
    assert download.config.db_index_url == f"{server}/files/"


def test_beats_are_those_of_rdann(data):
    marks = wfdb.rdann(str(data / "mitdb/100"), "atr")
    got = read(data / "mitdb/100", ReadBeats)
    beats = concat(got.of(Table))
    np.testing.assert_array_equal(beats["sample"], marks.sample[1:])
    assert dict(zip(*np.unique(beats["label"], return_counts=True), strict=True)) == {
        "N": 2239,
        "S": 33,
        "V": 1,
    }
    assert np.isnan(beats["rr_ms"][0])
    np.testing.assert_allclose(beats["rr_ms"][1:], np.diff(marks.sample[1:]) / 0.36, atol=1e-3)
    assert (beats.stream, got.of(End)[0].stop) == ("100", 650000)


def test_beats_count_at_the_rate_of_their_file(data):
    path = data / "wfdb-formats/03700181"
    assert read(path, ReadBeats, annotator="gqrsh").fs == 500
    assert read(f"{path}.gqrsl", ReadBeats).fs == 125


def test_beats_past_32_bits_with_no_header(data):
    path = data / "wfdb-formats/huge.qrs"
    with pytest.raises(InputError, match="give fs"):
        read(path, ReadBeats)
    assert concat(read(path, ReadBeats, fs=250).of(Table))["sample"].tolist() == [10**10]


def test_missing_and_cut_off_annotations(data, tmp_path):
    shutil.copy(data / "mitdb/100.hea", tmp_path)
    with pytest.raises(InputError, match=r"100\.atr is missing"):
        read(tmp_path / "100", ReadBeats)
    (tmp_path / "100.atr").write_bytes((data / "mitdb/100.atr").read_bytes()[:1000])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path / "100", ReadBeats)
