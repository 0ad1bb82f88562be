import gzip
import json
import os
import sys
import threading
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

from ecgflow.core.context import Context
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Signal
from ecgflow.formats import content, timing
from ecgflow.formats.decoding import decode
from ecgflow.nodes.sources.files import ReadFile
from tests.formats.reading import read

COUNT = 600
MICROVOLTS = np.round(700 * np.sin(np.arange(COUNT) / 9) + 500 * np.sin(np.arange(COUNT) / 2.3))
START = datetime(2024, 3, 14, 23, 59, 59)


def rows(template, values=MICROVOLTS, fs=250, skip=()):
    """A line per value, from a template with i, t (s), ms, when, v (uV), mv and other."""
    return "".join(
        template.format(
            i=i,
            t=i / fs,
            ms=i * 1000 / fs,
            when=START + timedelta(seconds=i / fs),
            v=v,
            mv=v / 1000,
            other=values[-i] / 2,
            nibble=i % 16,
        )
        + "\n"
        for i, v in enumerate(values)
        if i not in skip
    )


CLEAN = "time,ecg (mV)\n" + rows("{t:.3f},{mv:.3f}")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        path = tmp_path / "export.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, **settings)

    return load


def assert_clean(got, fs=250):
    assert (got.fs, got.first.unit, got.gaps) == (fs, "mV", [])
    np.testing.assert_allclose(got.stored, MICROVOLTS / 1000, atol=1e-9)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no bom": CLEAN.encode("utf-16-be"),
    "code page": ("Zeit (s);EKG (µV)\n" + rows("{t:.3f};{v:.0f}")).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "sep": "sep=;\n" + GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": "time_ms;ecg_uV\n" + rows("{ms:,.0f};{v:,.0f}").replace(",", "."),
    "empty rows": CLEAN.replace("0\n", "0\n\n,\n"),
    "title and footer": "Ward 4, Tuesday\n\n" + CLEAN + "Total,123\nEnd of export\n",
    "units row": "time,ecg\ns,mV\n" + rows("{t:.3f},{mv:.3f}"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "savetxt": "# time ecg_mV\n" + rows("{t:.18e} {mv:.18e}"),
    "aligned": "  Time (s)   Lead II (mV)\n" + rows("{t:10.3f} {mv:12.3f}"),
    "spaces and decimal commas": "ecg_uV n t_ms\n" + rows("{v:.0f} {i} {ms:.0f},0"),
    "pandas": ",ecg_mV,t,label\n" + rows("{i},{mv},{t},at rest"),
    "milliseconds unnamed": "timestamp,voltage (uV)\n" + rows("{ms:.0f},{v:.0f}"),
    "nanoseconds": "ts [ns],ecg [uV]\n" + rows("{ms:.0f}000000,{v:.0f}"),
    "iso dates": "when,ecg (uV)\n" + rows("{when:%Y-%m-%dT%H:%M:%S.%f}Z,{v:.0f}"),
    "us dates": "when,ecg (uV)\n" + rows("{when:%m/%d/%Y %I:%M:%S.%f %p},{v:.0f}"),
    "past midnight": "Zeit;EKG (uV)\n" + rows("{when:%H:%M:%S,%f};{v:.0f}"),
    "minutes": "'Elapsed time','II'\n'hh:mm:ss.mmm','mV'\n" + rows("'0:{t:06.3f}',{mv}"),
    "rate in a comment": "# Sampling Rate (Hz):= 250.00\n# Unit: mV\n" + rows("{mv}"),
    "interval": "Sample period: 4 ms\nNotch: 100 Hz\necg (mV)\n" + rows("{mv}"),
    "rate in a column": "voltage (mV),SamplingFrequencyHz\n" + rows("{mv},250"),
    "beside other signals": "t,resp (mV),hr,ECG (mV)\n" + rows("{t},{other},72,{mv}"),
    "beside flags": "millis,lead_status,x (mV),y (mV)\n" + rows("{ms:.0f},0,0.0,{mv}"),
    "one line": "fs=250\nunit=uV\n" + rows("{v:.0f}").replace("\n", ","),
    "timedelta": ",ecg_mV\n" + rows("0 days 00:00:{t:09.6f},{mv}"),
    "shimmer capture": "S\tS\nTimestamp\tECG LL-RA\nCAL\tCAL\nmSecs\tmVolts\n" + rows("{ms}\t{mv}"),
    "shimmer ecg": '"sep=\t"\nS_Timestamp_FormattedUnix_CAL\tS_ECG_EMG_Status1_CAL\t'
    "S_ECG_RESP_24BIT_CAL\tS_ECG_LL-RA_24BIT_CAL\t\nyyyy/mm/dd hh:mm:ss.000\tno_units\tmV\tmV\t\n"
    + rows("{when:%Y/%m/%d %H:%M:%S.%f}\t128\t{other}\t{mv}\t"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_result_as_a_clean_file(load, name):
    assert_clean(load(SAME[name]))


def test_what_was_assumed_is_said(load):
    notes = load(SAME["milliseconds unnamed"]).notes
    assert "took 'voltage (uV)' as the ECG" in notes
    assert "rate 250 Hz, from the span of column 'timestamp' (taken to be in ms)" in notes
    assert "unit uV" in notes
    assert "left out what follows the last sample: line 604" in load(SAME["title and footer"]).notes


def test_settings_override_the_file(load):
    got = load("t,a (mV),b (mV)\n" + rows("{t},{other},{v}"), leads="b", fs=500, unit="uV")
    assert_clean(got, fs=500)
    assert "rate 500 Hz as given, though the span of column 't'" in got.notes
    for lead, name in [(0, "a"), (1, "a"), ("2", "b")]:
        assert load("t,a,b\n" + rows("{t},{other},{v}"), leads=lead).first.leads == (name,)


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "decimal"),
    [
        ("Fréquence d\u2019échantillonnage,512,453\u00a0hertz", "Dérivation I", "µV", ","),
        ('Frecuencia de muestreo,"512,453 hercios"', "Derivación I", "µV", ","),
        ("Частота,512,453 герца", "Отведение I", "мкВ", ","),
        ("サンプルレート,512.453ヘルツ", "第I誘導", "μV", "."),
        ("采样速率,512.453赫兹", "导联I", "微伏", "."),
        ("Näytteenottotaajuus,512,453 hertsiä", "Kytkentä I", "µV", ","),
        ("x,512.453 y", "z", "w", "."),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_apple_watch_in_any_language(load, rate, lead, unit, decimal, quote):
    head = f'a,Jo\nb,"1990"\nc,2024-03-14 08:00:00 +0100\nd,e\nf,\ng,2\nh,"Watch6,1"\n{rate}\n'
    values = (MICROVOLTS * 1.001).round(3)
    body = rows(quote + "{v:g}" + quote, values).replace(".", decimal)
    got = load(f"{head}\n\ni,{lead}\nj,{unit}\n\n{body}")
    assert (got.fs, got.first.leads, got.date) == (512.453, (lead,), "2024-03-14T08:00:00+01:00")
    np.testing.assert_allclose(got.stored, values / 1000, atol=1e-5)


def test_openbci_gui_5_with_bursts_and_lost_samples(load):
    head = (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n%Board = Cyton\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Analog Channel 0, "
        "Timestamp, Timestamp (Formatted)\n"
    )
    values = np.tile(MICROVOLTS, 10)
    kept = [i for i in range(6000) if i not in (1000, 1001, 2559)]
    body = "".join(
        f"{i % 256}.0, -187500.02, {values[i]}, {i % 7 / 9}, 192.0, {i % 5}, "
        f"{1.7e9 + i // 120 * 0.48 + i % 120 * 1e-5:.6f}, "
        f"2023-11-14 23:13:{20 + i // 120 * 0.48:.3f}\n"
        for i in kept
    )
    got = load(head + body)
    assert (got.fs, got.first.leads) == (250, ("EXG Channel 1",))
    assert got.gaps == [(1000, 1002), (2559, 2560)]
    np.testing.assert_allclose(got.stored, values[kept] / 1000)


def test_opensignals_with_two_devices_and_a_lost_frame(load):
    common = {"sampling rate": 100, "date": "2024-3-6", "time": "18:51:36.613"}
    devices = {
        "b": {"position": 1, "column": ["nSeq", "DI", "CH1"], "sensor": ["ECGBIT"], **common},
        "a": {"position": 0, "column": ["nSeq", "I1", "A1"], "sensor": ["EMGBITREV"], **common},
    }
    head = f"# OpenSignals Text File Format. Version 1\n# {json.dumps(devices)}\n# EndOfHeader\n"
    got = load(head + rows("{nibble}\t0\t{other}\t{i}\t0\t{v}\t", skip=(31, 32, 100)))
    assert (got.fs, got.first.leads, got.gaps) == (100, ("CH1",), [(31, 33), (100, 101)])
    np.testing.assert_array_equal(got.stored, np.delete(MICROVOLTS, [31, 32, 100]))


def test_polar_sensor_logger_with_jitter_and_a_lost_packet(load):
    rng = np.random.default_rng(0)
    index = np.delete(np.arange(73 * 100), slice(73 * 40, 73 * 41))
    sensor = index / 130.04 + rng.normal(0, 4e-4, 100)[index // 73]
    phone = index / 130.04 + rng.exponential(0.05, 100)[index // 73]
    body = "".join(
        f"{START + timedelta(seconds=p):%Y-%m-%dT%H:%M:%S.%f};{599616 * 10**12 + round(s * 1e9)};"
        f"{s * 1000:.6f};{i % 97}\n"
        for i, s, p in zip(index, sensor, phone, strict=True)
    )
    got = load("Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n" + body)
    assert got.fs == pytest.approx(130.04, abs=0.01)
    assert got.gaps == [(73 * 40, 73 * 41)]
    assert got.date.startswith("2024-03-14T23:59:59")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda packets: {"data": [{"ecg": packet} for packet in packets]},
        lambda packets: {"Meas": {"Acc": [{"Timestamp": 1, "Samples": [5]}], "ECG": packets}},
    ],
)
def test_movesense_json_with_a_lost_packet(load, wrap):
    values = np.tile(MICROVOLTS, 80)
    packets = [
        {"Samples": values[at : at + 16].tolist(), "Timestamp": 900 + round(at / 0.512)}
        for at in range(0, len(values), 16)
        if at != 160
    ]
    text = json.dumps(wrap(packets), indent=1)
    got = load(text)
    assert (got.fs, got.gaps) == (512, [(160, 176)])
    np.testing.assert_array_equal(got.stored, np.delete(values, slice(160, 176)))
    assert "cut off" in load(text[:-200]).notes
    with pytest.raises(InputError, match="damaged"):
        load(text.replace("Timestamp", 'Time"stamp', 3))


@pytest.mark.parametrize("separator", [" ", ",", ", ", ";", "\t"])
def test_one_line_far_longer_than_the_line_limit(load, separator):
    values = np.tile(MICROVOLTS / 8, 100)
    text = separator.join(map(str, values))
    np.testing.assert_array_equal(load(text + "\n", fs=250).stored, values)
    np.testing.assert_array_equal(load(f"[{text}]", fs=250).stored, values)


def test_missing_values_stay_in_their_place(load):
    got = load('1.5\nnan\n2.5\n!\n""\n3.5\n4.5\n', fs=250)
    np.testing.assert_array_equal(got.stored, [1.5, np.nan, 2.5, np.nan, np.nan, 3.5, 4.5])
    got = load(CLEAN.replace("0.400,", "0.400,\n#"))
    assert np.flatnonzero(np.isnan(got.stored)).tolist() == [100]


@pytest.mark.parametrize("name", ["=1+1", "../x", "<script>"])
def test_a_lead_name_stays_text(load, name):
    assert load(f"{name},time\n" + rows("{v},{t}")).first.leads == (name,)


def test_a_ramp_beside_the_time_is_the_signal(load):
    assert load("time,value\n" + rows("{t},{i}")).stored.tolist() == list(range(COUNT))


@pytest.mark.parametrize("filler", ["(", "[a", "-", "111 ", "sampl"])
def test_a_long_repetitive_line_above_the_values(load, filler):
    assert_clean(load("x," + filler * (60_000 // len(filler)) + "a\n" + CLEAN))


def test_no_samples_is_an_empty_result_with_a_reason(load):
    got = load("Sample Rate,512 hertz\nUnit,µV\n\n")
    assert (got.of(Signal), got.fs) == ([], 512)
    assert "no samples" in got.notes
    assert "no valid sample in column 1" in load("time,ecg\n" + rows("{t},")).notes


REFUSED = {
    "no rate": ("ecg\n" + rows("{v}"), "no sampling rate.*--fs"),
    "only a counter": ("time,ecg\n" + rows("{i},{v}"), "--fs"),
    "a step with no unit": (rows("{ms:.0f},{mv}"), "names no unit of time; give --fs"),
    "two columns": (
        "t,a,b\n" + rows("{t},{v},{other}"),
        r"--lead with one of 1 \('a'\), 2 \('b'\)",
    ),
    "no ecg": ("t,X [mg],Y [mg]\n" + rows("{t},{v},{other}"), "--lead"),
    "rr intervals": ("time;RR-interval [ms]\n" + rows("{t};{v}"), "no column looks like a signal"),
    "only times": ("time\n" + rows("{t}"), "no column looks like a signal"),
    "two rates": ("fs=250\nsample rate: 500\n" + rows("{v}"), "250 and 500"),
    "header against clock": ("# fs = 500\n" + CLEAN, "says 500 Hz, but column 'time' gives 250"),
    "implausible rate": ("Sample rate: 2 Hz\n" + rows("{v}"), "2 Hz is not plausible"),
    "rounded interval": (
        "'sample interval','V5'\n'0.003 sec','mV'\n" + rows("{i},{mv}"),
        "rounded",
    ),
    "a word": (CLEAN.replace("0.400,", "0.400,x"), "line 102: 'x.*' is not a number"),
    "a bad first row": (CLEAN.replace("0.000,0.000", "0.000,#REF!"), "line 2: '#REF!'"),
    "an extra cell": (CLEAN.replace("0.400,", "0.400,5,"), "line 102: .* has 3 cells, not 2"),
    "two files in one": (CLEAN + CLEAN, "line 602: the header comes again"),
    "commas for both": (CLEAN.replace(".", ","), "decimal commas"),
    "a number or a pair": ("512,498\n511,503\n" * 9, "decimal comma"),
    "leads in turn": ("t,lead,mV\n" + rows("{t},I,{mv}\n{t},II,{other}"), "take turns"),
    "leads as rows": (2 * (rows("{v}").replace("\n", " ") + "\n"), "save them as columns"),
    "long line": (CLEAN + "x" * 70_000, "line 602 is longer than the limit of 65,536"),
    "many columns": (("1," * 2000 + "1\n") * 9, "limit is 1,024"),
    "empty": ("", "no samples"),
    "prose": ("Dear colleague,\nplease find\nthe ECG attached.\n", "no rows of numbers"),
    "workbook": (b"PK\x03\x04" + bytes(99), "save the sheet as CSV"),
    "binary": (np.random.default_rng(0).bytes(999), "not text"),
    "other json": ('{"ecg": {"fs": 250}}', "no Movesense ECG packets"),
    "cut-off gzip": (gzip.compress(CLEAN.encode())[:-99], "cut off"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubt_stops_the_run_and_is_named(load, name):
    text, cause = REFUSED[name]
    with pytest.raises(InputError, match=rf"export\.csv: .*({cause})"):
        load(text)


def test_a_wrong_path(tmp_path):
    (tmp_path / "export.csv").touch()
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'export\.csv'"):
        read(tmp_path / "exprt.csv")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)


@pytest.fixture
def stdin(monkeypatch):
    """The end of standard input to write to."""
    reading, writing = os.pipe()
    with open(reading) as ours, open(writing, "wb", buffering=0) as theirs:
        monkeypatch.setattr(sys, "stdin", ours)
        yield theirs


def test_standard_input_equals_the_file(load, stdin):
    text = "time,ecg\n" + rows("{t},{v}", np.tile(MICROVOLTS, 60), skip=range(30_000, 30_100))
    threading.Thread(target=lambda: (stdin.write(text.encode()), stdin.close())).start()
    got, expected = read("-"), load(text)
    assert (got.first.stream, got.fs, got.gaps) == ("stdin", 250, [(30_000, 30_100)])
    np.testing.assert_array_equal(got.whole, expected.whole)


def test_a_single_column_is_passed_on_before_the_pipe_ends(stdin):
    stdin.write(rows("{v}").encode())
    context = Context("source")
    messages = ReadFile(path="-", fs=250).read(context)
    np.testing.assert_array_equal(next(messages).samples[:, 0], MICROVOLTS)
    stdin.write(b"7\n")
    assert next(messages).samples.tolist() == [[7]]
    context.stopping.set()
    assert next(messages).stop == COUNT + 1


def test_a_file_ten_times_as_long_takes_no_more_memory(tmp_path, monkeypatch):
    def peak(count):
        with (tmp_path / "long.csv").open("w") as file:
            file.write("time_ms,ecg\n")
            file.writelines(f"{10**7 + 4 * i},{1000 + i % 977}\n" for i in range(count))
        tracemalloc.start()
        messages = ReadFile(path=tmp_path / "long.csv").read(Context("source"))
        assert sum(len(m) for m in messages if isinstance(m, Signal)) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    monkeypatch.setattr(content, "PIECE", 2**15)
    monkeypatch.setattr(timing, "_PIECE", 2**12)
    monkeypatch.setattr(timing, "_MARGIN", 2**10)
    short = peak(12_000)
    assert peak(120_000) < 1.15 * short


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_decode(encoding):
    assert decode("unit: µV\r\nname: Zoë\r".encode(encoding)) == "unit: µV\nname: Zoë\n"
