import gzip

import edfio
import numpy as np
import pytest

from ecgflow.core.errors import InputError
from ecgflow.formats import edf, npy
from tests.formats.reading import read

ECG = 900 * np.sin(np.arange(2000) / 7)


@pytest.fixture(autouse=True)
def small_lots(monkeypatch):
    monkeypatch.setattr(edf, "_LOT", 2000)
    monkeypatch.setattr(npy, "_LOT", 1000)


def make_edf(bdf=False, labels=("Resp", "EKG")):
    """Ten records of a second: a slow signal, the ECG at 200 Hz in microvolts, and annotations."""
    signal, whole = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(np.cos(np.arange(500.0)), 50, label=labels[0], physical_dimension="mV"),
        signal(ECG, 200, label=labels[1], physical_dimension="uV"),
    ]
    return bytearray(whole(signals, annotations=[]).to_bytes())


def field(offset, width, signal):
    start = 256 + 3 * offset + width * signal
    return slice(start, start + width)


def read_bytes(tmp_path, content, **settings):
    (tmp_path / "file").write_bytes(content)
    return read(tmp_path / "file", **settings)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("bdf", [False, True])
def test_the_ecg_is_read_in_millivolts_at_its_own_rate(tmp_path, bdf, pack):
    got = read_bytes(tmp_path, pack(make_edf(bdf)))
    assert (got.fs, got.first.leads, got.first.unit) == (200, ("EKG",), "mV")
    assert len(got.first) < len(ECG)
    np.testing.assert_allclose(got.whole[:, 0], ECG / 1000, atol=2e-5)


def test_real_files_equal_a_whole_read(data):
    for name, load in [
        ("holter_2ch_edfplus.edf", edfio.read_edf),
        ("generator_24bit.bdf", edfio.read_bdf),
    ]:
        got = read(data / "exports/edf" / name)
        whole = load(data / "exports/edf" / name).get_signal(got.first.leads[0]).data
        np.testing.assert_array_equal(got.stored, whole * 1e-3)


def test_discontinuities_are_gaps(data):
    got = read(data / "exports/edf/generator_discontinuous.edf")
    assert (np.array(got.gaps) / 200).tolist() == [[1, 2], [3, 4], [10, 12], [13, 15], [16, 19]]
    assert len(got.whole) == 20 * 200


def test_overlapping_records_are_refused(tmp_path):
    content = make_edf().replace(b"EDF+C", b"EDF+D").replace(b"+5\x14\x14", b"+3\x14\x14")
    with pytest.raises(InputError, match="record 6 overlaps"):
        read_bytes(tmp_path, content)


def test_a_record_count_of_minus_one(tmp_path):
    content = make_edf()
    content[236:244] = b"-1      "
    got = read_bytes(tmp_path, content)
    assert len(got.stored) == 2000
    assert "read the 10 in the file" in got.notes


@pytest.mark.parametrize("bdf", [False, True])
def test_a_cut_off_file_gives_what_is_sound(tmp_path, bdf):
    got = read_bytes(tmp_path, make_edf(bdf)[:-100])
    np.testing.assert_allclose(got.stored, ECG[:1800] / 1000, atol=2e-5)
    assert "cut off: read 9 of its 10" in got.notes
    assert "no samples" in read_bytes(tmp_path, make_edf(bdf)[:1030]).notes
    with pytest.raises(InputError, match="cut off within its header"):
        read_bytes(tmp_path, make_edf(bdf)[:700])


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_header_that_is_not_ascii(tmp_path, encoding):
    content = make_edf()
    content[8:88] = "X F X Müller".encode(encoding).ljust(80)
    content[field(0, 16, 1)] = "EKG Ä".encode(encoding).ljust(16)
    content[field(96, 8, 1)] = "µV".encode(encoding).ljust(8)
    got = read_bytes(tmp_path, content)
    assert got.first.leads == ("EKG Ä",)
    np.testing.assert_allclose(got.stored, ECG / 1000, atol=2e-5)


@pytest.mark.parametrize("digital_max", [b"-32768  ", b"oops    "])
def test_a_broken_channel_matters_only_if_it_is_used(tmp_path, digital_max):
    content = make_edf()
    content[field(128, 8, 0)] = digital_max
    got = read_bytes(tmp_path, content)
    assert len(got.stored) == 2000
    assert "unused signal 'Resp' is broken" in got.notes
    with pytest.raises(InputError, match="'Resp' cannot be read"):
        read_bytes(tmp_path, content, leads="Resp")


def test_unnamed_channels_ask_for_a_lead(tmp_path):
    with pytest.raises(InputError, match="--lead"):
        read_bytes(tmp_path, make_edf(labels=("Fp1", "Fp2")))


def test_any_damage_to_an_edf_header_gives_a_result_or_a_message(tmp_path):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(300):
        content = make_edf().replace(b"EDF+C", b"EDF+D" if rng.integers(2) else b"EDF+C")
        for at in rng.integers(160, 1024, 12):
            content[at] = rng.choice(list(b"-0199e., x\0\xff"))
        try:
            read_bytes(tmp_path, content, leads=1)
        except InputError:
            refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("across", [False, True])
def test_arrays_in_any_orientation(tmp_path, order, across):
    array = np.column_stack([-ECG, ECG, ECG / 2]).astype(">i2")
    np.save(tmp_path / "a.npy", np.asarray(array.T if across else array, order=order))
    np.testing.assert_array_equal(
        read(tmp_path / "a.npy", fs=250, leads=[2, 1]).whole, array[:, [2, 1]]
    )
    with pytest.raises(InputError, match="--lead"):
        read(tmp_path / "a.npy", fs=250)


def test_one_lead_needs_a_rate_unless_a_column_holds_times(tmp_path):
    np.save(tmp_path / "a.npy", ECG)
    np.testing.assert_allclose(read(tmp_path / "a.npy", fs=250, unit="uV").stored, ECG / 1000)
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path / "a.npy")
    np.save(
        tmp_path / "b.npy", np.rec.fromarrays([np.arange(2000) / 128, ECG], names="time,ecg_uV")
    )
    got = read(tmp_path / "b.npy")
    assert (got.fs, got.first.unit) == (128, "mV")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, {}]), "holds object"),
        (np.zeros(9, complex), "not real numbers"),
        (np.zeros((9, 4, 2)), "shape"),
        (np.zeros((1100, 1100), np.int8), "limit is 1,024"),
    ],
)
def test_arrays_that_are_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.npy", fs=250)


def test_a_cut_off_or_empty_array(tmp_path):
    np.save(tmp_path / "a.npy", ECG)
    with pytest.raises(InputError, match="cut off"):
        read_bytes(tmp_path, (tmp_path / "a.npy").read_bytes()[:-3], fs=250)
    np.save(tmp_path / "a.npy", ECG[:0])
    assert "no samples" in read(tmp_path / "a.npy", fs=250).notes
