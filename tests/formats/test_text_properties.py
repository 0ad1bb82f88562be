"""Seeded properties of the text reader: no misread, no traceback."""

import contextlib
import os

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgflow.core.errors import InputError
from ecgflow.formats.decoding import decode, decode_pieces, detect_encoding
from tests.formats.reading import read
from tests.formats.test_text_reading import REFUSED, SAME

EXAMPLES = int(os.environ.get("ECGFLOW_EXAMPLES", "200"))
SEEDS = [
    content if isinstance(content, bytes) else content.encode()
    for content in (*SAME.values(), *(content for content, _ in REFUSED.values()))
]
SEEDS.append(
    b'{"Samples": [' + b'{"MeasECGmV": {"Timestamp": 80, "Samples": [1, 2]}},' * 9 + b"{}]}"
)
TOKENS = [*"\n\r\t,;\"' .-:#%0e[{\0µ²", "1e999", "9" * 400, "nan", "25:61", "fs=", "Hz", "Watch1,1"]


@settings(max_examples=EXAMPLES)
@given(st.integers(0, 2**32))
def test_any_way_to_save_a_table_gives_its_values(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    fs, count, digits = pick(54, 130, 250, 360, 513.625, 1000), pick(150, 700), pick(0, 1, 3, 5)
    values = np.round(rng.normal(pick(0, 0, 512, 32000), pick(1, 30, 900), count), digits)
    delimiter, decimal, quote = (
        pick(",", ";", "\t", " ", "|", ", "),
        pick(".", ","),
        pick("", "", '"'),
    )
    style = pick(f".{digits}f", f".{digits}f", ".10g", ".10e")
    columns = {pick("ecg_uV", "ECG[uV]", "II(µV)"): [format(value, style) for value in values]}
    preamble = pick("", "Patient 7\n\n", "# exported by App 2.1\n")
    if clock := pick(None, ("time", 1), ("t_ms", 1000)):
        columns[clock[0]] = [f"{i / fs * clock[1]:.6f}" for i in range(count)]
    else:
        preamble += pick("Sample rate: {} Hz\n", "# fs={}\n").format(str(fs).replace(".", decimal))
    if pick(0, 1):
        columns["index"] = list(map(str, range(count)))
    if pick(0, 1):
        columns["resp"] = [f"{value:.2f}" for value in rng.normal(size=count)]
    if decimal == "," and "," in delimiter and len(columns) > 1:
        quote = '"'
    names = [str(name) for name in rng.permutation(list(columns))]
    table = [names, *zip(*(columns[name] for name in names), strict=True)]
    lines = [
        delimiter.join(quote + cell.replace(".", decimal) + quote for cell in row) for row in table
    ]
    for at in rng.integers(len(lines), size=pick(0, 0, 5)):
        lines.insert(at, "")
    text = preamble + "\n".join(lines) + pick("", "\n", "\n\n")
    path = tmp_path_factory.getbasetemp() / "table.csv"
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    path.write_bytes(text.replace("\n", pick("\n", "\r\n", "\r")).encode(encoding))

    got = read(path)
    assert (got.gaps, got.first.unit) == ([], "mV")
    assert abs(got.fs / fs - 1) < 1e-5
    np.testing.assert_allclose(got.stored, values / 1000, rtol=1e-8)


@settings(max_examples=EXAMPLES)
@given(st.integers(0, 2**32))
def test_any_damage_gives_a_result_or_a_message(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    content = bytearray(SEEDS[rng.integers(len(SEEDS))][: rng.choice([30, 90, 300, 3000])])
    for _ in range(rng.integers(1, 8)):
        at = int(rng.random() ** 2 * len(content))
        content[at : at + rng.integers(3)] = TOKENS[rng.integers(len(TOKENS))].encode()
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        got = read(path, **[{}, {"fs": 250}, {"fs": 250, "leads": 0}][rng.integers(3)])
        assert got.notes


@given(st.text("a1µ心\r\n"), st.sampled_from(["utf-8", "utf-16"]), st.integers(1, 5))
def test_decoding_is_the_same_for_any_pieces(text, encoding, size):
    data = text.encode(encoding)
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert "".join(decode_pieces(pieces, detect_encoding(data))) == decode(data)
