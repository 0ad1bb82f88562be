"""Reading every ECG lead of a file refuses none that could be read on one."""

import edfio
import numpy as np
import pytest
import wfdb

from ecgflow import InputError
from tests.formats.reading import read

WAVES = np.sin(np.arange(1000)[:, None] / [7, 11, 13]).round(3)


def text(folder, header, columns=WAVES):
    np.savetxt(folder / "ecg.csv", columns, "%.3f", ",", header=header, comments="")
    return folder / "ecg.csv"


@pytest.mark.parametrize(
    ("header", "settings", "leads"),
    [
        ("I,resp,V5", {}, ("I",)),
        ("I,resp,V5", {"named_leads": True}, ("I", "V5")),
        ("I,resp,V5", {"named_leads": True, "leads": "V5"}, ("V5",)),
        ("I,resp,V5", {"leads": "all"}, ("I", "V5")),
        ("I,resp,V5", {"leads": "V5,I"}, ("V5", "I")),
        ("ecg,ch2,ch3", {"named_leads": True}, ("ecg",)),
        ("ch1,ch2,ch3", {"leads": "all"}, ("ch1", "ch2", "ch3")),
    ],
)
def test_which_columns_are_read(header, settings, leads, tmp_path):
    got = read(text(tmp_path, header), fs=250, **settings)
    assert got.first.leads == leads
    np.testing.assert_allclose(got.whole, WAVES[:, [header.split(",").index(n) for n in leads]])


def test_unnamed_columns_are_still_not_guessed(tmp_path):
    with pytest.raises(InputError, match="cannot tell which"):
        read(text(tmp_path, "ch1,ch2,ch3"), fs=250, named_leads=True)


def test_a_lead_with_no_unit_does_not_cost_the_first_its_millivolts(tmp_path):
    got = read(text(tmp_path, "I (mV),II,III (uV)"), fs=250, named_leads=True)
    assert (len(got.first.leads), got.first.unit) == (2, "mV")
    np.testing.assert_allclose(got.whole, WAVES[:, [0, 2]] * [1, 1e-3])
    assert "left out 'II'" in got.notes


def test_an_edf_lead_at_another_rate_is_left_out(tmp_path):
    signals = [
        edfio.EdfSignal(WAVES[::step, k], 250 / step, label=name, physical_dimension="mV")
        for k, (name, step) in enumerate([("ECG I", 1), ("ECG II", 2), ("ECG III", 1)])
    ]
    edfio.Edf(signals).write(tmp_path / "ecg.edf")
    got = read(tmp_path / "ecg.edf", named_leads=True)
    assert (got.first.leads, got.fs) == (("ECG I", "ECG III"), 250)
    assert "left out 'ECG II': its rate differs" in got.notes


def write_wfdb(folder, name, leads, columns):
    count = len(leads)
    options = {"fmt": ["16"] * count, "adc_gain": [1000] * count, "baseline": [0] * count}
    wfdb.wrsamp(name, 250, ["mV"] * count, leads, columns, write_dir=str(folder), **options)


def test_a_wfdb_lead_whose_file_is_missing_is_left_out(tmp_path):
    write_wfdb(tmp_path, "ecg", ["I"], WAVES[:, :1])
    first = (tmp_path / "ecg.hea").read_text().splitlines()[1]
    (tmp_path / "ecg.hea").write_text(
        f"ecg 2 250 1000\n{first}\nlost.dat 16 1000/mV 16 0 0 0 0 II\n"
    )
    got = read(tmp_path / "ecg", named_leads=True)
    assert got.first.leads == ("I",)
    assert "left out 'II'" in got.notes


def test_a_lead_that_a_segment_lacks_is_invalid_there(tmp_path):
    write_wfdb(tmp_path, "one", ["I", "II"], WAVES[:600, :2])
    write_wfdb(tmp_path, "two", ["II"], WAVES[600:, 1:2])
    lines = "".join(f"~ 0 1000/mV 16 0 0 0 0 {name}\n" for name in ("I", "II"))
    (tmp_path / "layout.hea").write_text(f"layout 2 250 0\n{lines}")
    (tmp_path / "ecg.hea").write_text("ecg/3 2 250 1000\nlayout 0\none 600\ntwo 400\n")
    expected = WAVES[:, :2].copy()
    expected[600:, 0] = np.nan
    np.testing.assert_allclose(read(tmp_path / "ecg", named_leads=True).whole, expected)


def test_every_real_file_keeps_its_first_lead(data):
    headers = sorted((data / "wfdb-formats").rglob("*.hea"))
    exports = [p for p in sorted((data / "exports").rglob("*")) if p.suffix.lower() != ".json"]
    compared = 0
    for path in [*headers, *filter(lambda p: p.is_file(), exports)]:
        try:
            alone = read(path)
            first = alone.whole[:, 0]
        except (InputError, IndexError):  # refused, or empty, on one lead too
            continue
        np.testing.assert_array_equal(read(path, named_leads=True).whole[:, 0], first, str(path))
        compared += 1
    assert compared > 20
