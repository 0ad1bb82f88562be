"""Pipeline files: what is read, and how a mistake is reported."""

import codecs
import tracemalloc

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgflow
from ecgflow import PipelineError
from ecgflow.cli import reference
from ecgflow.config import document
from ecgflow.config.params import from_pairs, stand_ins
from ecgflow.config.spec import build

SAMPLE = """\
version: 1
params:
  record: null
  out: résultats
max_latency: 1.5s
nodes:
  ecg:   {type: read_wfdb, path: "${record}", leads: [0]}
  clean: {type: butterworth, input: ecg, low: 0.5, high: 40}
  beats: {type: detect_beats, input: clean}
  waves: {type: delineate, input: {signal: ecg, beats: beats}}
  wald:  {type: wald_test, input: beats, test: mean, mu0: 800, mu1: 900, sigma: 50}
  table: {type: write_csv, input: waves, path: "${out}/beats.csv"}
"""


def checked(text, **params):
    return build(document.parse(text, "p.yaml"), {"record": "100", **params})


def refusal(text, **params):
    with pytest.raises(PipelineError) as caught:
        checked(text, **params)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("butterworth", "buterworth", 8, "Did you mean 'butterworth'?"),
        ("high:", "hihg:", 8, "unknown key 'hihg'. Did you mean 'high'?"),
        ("input: clean", "inptu: clean", 9, "Did you mean 'input'?"),
        ("input: clean", "input: claen", 9, "no node 'claen'. Did you mean 'clean'?"),
        ("signal: ecg", "singal: ecg", 10, "no port 'singal'. Did you mean 'signal'?"),
        ("{signal: ecg, beats: beats}", "beats", 10, "port 'signal' has no input"),
        ("input: beats,", "input: clean,", 11, "takes a table, but 'clean' gives a signal"),
        ("input: beats,", "input: table,", 11, "'table' is a sink"),
        ("test: mean", "test: mean, column: rr", 11, "no column 'rr'"),
        ("input: waves", "input: [waves, wald]", 12, "different columns"),
        ("input: ecg,", "input: clean,", 8, "a cycle, clean -> clean"),
        ("leads: [0]", "input: clean", 7, "takes no input"),
        ("1.5s", "200ms", 5, "over max_latency of 0.2 s, along ecg -> "),
        ("1.5s", "soon", 5, "ms, s, min or h"),
        ("1.5s", "1,5s", 5, "decimal point"),
        ("0.5", "0,5", 8, "decimal point"),
        ("0.5", '"0,5"', 8, "decimal point"),
        ("0.5", "50", 8, "low (50 Hz) must be below high (40 Hz)"),
        ("0.5", "nan", 8, "low is 'nan'"),
        ("type: butterworth", "type:butterworth", 8, "a space after its colon"),
        ("résultats", '""', 12, "'out' is empty"),
        ("${out}", "${ot}", 12, "Did you mean 'out'?"),
        ("${out}", "${env:ECGFLOW_UNSET}", 12, "ECGFLOW_UNSET is not set"),
        ('"${record}"', "${record}", 7, "put quotes"),
        ('"${out}/beats.csv"', '"C:\\Users\\me"', 12, "Windows path"),
        ('"${out}/beats.csv"', "\u201cbeats.csv\u201d", 12, "typographic quotes"),
        (', path: "${out}/beats.csv"', "", 12, "'path' is missing"),
        ("  beats:", "\tbeats:", 9, "tab"),
        ("  beats:", "\u00a0 beats:", 9, "no-break space"),
        ("  wald: ", "  beats: ", 11, "'beats' is already on line 9"),
        ("version: 1", "version: 2", 1, "reads version 1"),
        ("nodes:", "ndoes:", 6, "Did you mean 'nodes'?"),
        ("0.5", "!!python/name:os.system", 8, "tag"),
        ("butterworth", "'no.such:Node'", 8, "cannot import 'no.such'"),
    ],
)
def test_a_mistake_is_reported_with_its_line(old, new, line, words):
    assert old in SAMPLE
    message = refusal(SAMPLE.replace(old, new, 1))
    assert message.startswith(f"p.yaml:{line}: ")
    assert words in message


def test_a_longer_cycle_is_spelled_out():
    text = (
        SAMPLE.replace("input: ecg,", "input: b,")
        + "  b: {type: notch, input: clean, frequency: 50}"
    )
    assert "clean -> b -> clean" in refusal(text)


def test_params_are_checked():
    assert "'record' is required" in refusal(SAMPLE, record=None)
    assert "Did you mean 'record'?" in refusal(SAMPLE, recrod="100")


def test_latency_adds_up_along_each_path():
    nodes = checked(SAMPLE).nodes
    own = {name: nodes[name].node.latency() for name in ("clean", "beats", "waves")}
    assert nodes["beats"].latency == own["clean"] + own["beats"] > own["beats"]
    assert nodes["table"].latency == max(own["waves"], nodes["beats"].latency)


@pytest.mark.parametrize(
    "text", ["04015", "1.10", "1e3", "no", "a: b, #c", "${out}", "100", "null"]
)
def test_a_param_is_never_syntax_and_keeps_its_spelling(text):
    spec = checked(SAMPLE, **from_pairs((f"record={text}",)))
    assert spec.nodes["ecg"].node.path == text


def test_the_environment_and_earlier_params_fill_in(monkeypatch):
    monkeypatch.setenv("ECGFLOW_HOME", "/data")
    text = SAMPLE.replace("résultats", '"${env:ECGFLOW_HOME}/${record}/$${x}"')
    assert checked(text).nodes["table"].node.path == "/data/100/${x}/beats.csv"


def test_no_is_a_name_and_a_yes_or_no():
    text = SAMPLE.replace("  waves:", "  no:").replace("input: waves", "input: no")
    spec = checked(text + "  on: {type: write_wfdb, input: no, path: off, waves: no}")
    assert spec.nodes["on"].inputs == {"beats": "no"}
    assert (spec.nodes["on"].node.path, spec.nodes["on"].node.waves) == ("off", False)


def test_aliases_and_merges_work():
    text = SAMPLE.replace("clean: {", "clean: &band {") + "  other: {<<: *band, high: 25}"
    node = checked(text).nodes["other"].node
    assert (node.low, node.high) == (0.5, 25)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + SAMPLE.encode(),
        SAMPLE.encode("utf-16"),
        codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
        SAMPLE.replace("\n", "\r\n").encode(),
        SAMPLE.replace("\n", "\r").encode(),
        SAMPLE.replace("\n", "  \n\n").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "crlf", "cr", "blank lines"],
)
def test_the_way_a_file_was_saved_makes_no_difference(raw, tmp_path):
    (tmp_path / "p.yaml").write_bytes(raw)
    spec = build(document.read(tmp_path / "p.yaml"), {"record": "100"})
    assert spec.resolved() == checked(SAMPLE).resolved()


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "mac-roman"])
def test_a_legacy_code_page_is_refused_not_guessed(encoding, tmp_path):
    (tmp_path / "p.yaml").write_bytes(SAMPLE.encode(encoding))
    with pytest.raises(PipelineError, match=r"p\.yaml:4: .* save the file as UTF-8"):
        document.read(tmp_path / "p.yaml")


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1},' * 9}]\n" for i in range(1, 12))
GROWING = "params:\n  record: x\n  p0: xxxxxxxx\n" + "".join(
    f"  p{i}: '{('${p' + str(i - 1) + '}') * 9}'\n" for i in range(1, 15)
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * 300_000, "256 KiB"),
        ("[" * 100_000, "20 levels"),
        (LAUGHS, "100,000 values"),
        ("a: &a 1\nb: [" + "*a, " * 2000 + "]", "1,000 aliases"),
        ("a: &a [*a]", "finished &a"),
        (GROWING, "4 MiB"),
    ],
    ids=["size", "nesting", "laughs", "aliases", "recursion", "params"],
)
def test_past_a_limit_is_refused_in_little_memory(text, limit, tmp_path):
    (tmp_path / "p.yaml").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(PipelineError, match=limit):
            ecgflow.load(tmp_path / "p.yaml")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


PIECES = [*"{}[]:,-&*!|>'\"#%@\n\t \0\\?", "${", "null", "<<", "1e999", "input", "ecg", "é", "---"]


@given(st.lists(st.tuples(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.sampled_from(PIECES))))
def test_any_damage_to_the_text_is_read_or_refused(edits):
    text = SAMPLE
    for at, length, piece in edits[:3]:
        text = text[:at] + piece + text[at + length :]
    try:
        outcome = checked(text).latency >= 0
    except PipelineError as error:
        outcome = str(error).startswith("p.yaml")
    assert outcome


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["ecg", "", "${out}"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["signal", "type", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from(list(document.parse(SAMPLE, "").lines)[1:]), VALUES)
def test_any_value_anywhere_is_read_or_refused(key, value):
    data = holder = document.parse(SAMPLE, "").data
    for step in key[:-1]:
        holder = holder[step]
    holder[key[-1]] = value
    try:
        outcome = ecgflow.load(data, record="100").latency >= 0
    except PipelineError as error:
        outcome = str(error).startswith("pipeline: ")
    assert outcome


@pytest.mark.parametrize("name", document.shipped())
def test_shipped_pipelines_are_valid_and_fit_the_schema(name):
    written = document.read(name)
    spec = build(written, stand_ins(written) | ({"fs": 250} if name == "serial" else {}))
    jsonschema.validate(written.data, reference.json_schema())
    assert build(document.Document(spec.resolved()), {}).latency == spec.latency


@pytest.mark.parametrize(("old", "new"), [("high:", "hihg:"), ("0.5", "-1"), ("butter", "but")])
def test_the_schema_finds_mistakes(old, new):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            document.parse(SAMPLE.replace(old, new), "").data, reference.json_schema()
        )
