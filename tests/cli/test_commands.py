"""The command line, as a user runs it."""

import json
import resource
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
import wfdb

from tests.support import COMMAND, ROOT, cli, free_port, read_csv, simulated, wait_until


@pytest.fixture
def record(tmp_path):
    samples = simulated(duration=120)[0][:, None]
    wfdb.wrsamp("rec", 360, ["mV"], ["II"], samples, fmt=["16"], write_dir=str(tmp_path))
    return tmp_path / "rec"


def test_help_imports_nothing_heavy():
    code = "import sys, ecgflow.cli; print({'numpy', 'pydantic', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_demo(tmp_path):
    done = cli("demo", cwd=tmp_path)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert f"{summary['beats']} beats" in done.stdout
    assert summary["beats"] == len(read_csv(tmp_path / "out/beats.csv")) > 700
    assert {"af", "pause", "tachycardia", "bigeminy"} <= set(summary["findings"])


def test_holter_on_a_real_record(data, tmp_path):
    record = data / "mitdb/100"
    done = cli("run", ROOT / "pipelines/holter.yaml", f"record={record}", "out=out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    beats = read_csv(tmp_path / "out/beats.csv")
    for column in ("p_on", "qrs_on", "t_off", "pr_ms", "qtc_ms", "st_mv"):
        assert sum(row[column] != "" for row in beats) > 0.95 * len(beats)
    assert {row["decision"] for row in read_csv(tmp_path / "out/wald.csv")} == {"h0", "h1"}
    scores = {cli("score", record, tmp_path / found).stdout for found in ("out", "out/100.qrs")}
    (score,) = scores
    assert float(score.partition("F1 ")[2].partition("%")[0]) >= 99.9


def test_score_judges_boundaries(data, tmp_path):
    record = data / "qtdb/sel100"
    assert cli("analyze", record, "--out", tmp_path).returncode == 0
    lines = cli("score", record, tmp_path, "--annotator", "q1c").stdout.splitlines()
    _, matched, _, spread = next(line for line in lines if line.startswith("qrs_on")).split()
    assert int(matched) == 30
    assert 0 < float(spread) < 15
    itself = cli("score", data / "ludb/1.ii", data / "ludb/1.ii").stdout
    assert "P waves: 5 matched, 0 missed, 0 false, F1 100.00%" in itself


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "holtr"], "Did you mean 'holter'?"),
        (["run", "holter"], "'record' is required"),
        (["run", "holter", "rec"], "name=value"),
        (["run", "holter", "record=missing"], "missing"),
        (["analyze", "rec", "--fs", "3"], "3 Hz is not plausible"),
        (["analyze", "rec", "--out", "rec.hea/below"], "rec.hea"),
        (["score", "rec", "out"], "no annotation file"),
        (["nodes", "detect_beat"], "Did you mean 'detect_beats'?"),
    ],
)
def test_a_users_mistake_exits_with_2_and_writes_nothing(record, arguments, words):
    done = cli(*arguments, cwd=record.parent)
    assert done.returncode == 2
    assert words in done.stderr
    assert not (record.parent / "out").exists()


def test_a_cut_off_record_is_named(record):
    data = record.with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:5001])
    done = cli("run", "holter", "record=rec", cwd=record.parent)
    assert done.returncode == 2
    assert "rec.dat" in done.stderr


def test_no_command_overwrites_its_input(tmp_path):
    np.savetxt(tmp_path / "beats.csv", simulated(duration=10)[0])
    before = (tmp_path / "beats.csv").read_bytes()
    done = cli("analyze", "beats.csv", "--fs", 360, "--out", ".", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "beats.csv").read_bytes()) == (2, before)
    assert "is an input of this run" in done.stderr


def test_a_full_disk_leaves_earlier_results_and_whole_rows(record):
    folder = record.parent / "out"
    assert cli("analyze", record, "--out", folder).returncode == 0
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    done = cli("analyze", record, "--out", folder, preexec_fn=little_room)
    assert done.returncode == 1
    assert "File too large" in done.stderr
    assert {path.name: path.read_bytes() for path in folder.glob("*.*")} == before
    for path in (folder / "partial").glob("*.csv"):
        assert path.read_bytes().endswith(b"\n")


ENDLESS = """
nodes:
  ecg:   {type: simulate, duration: null, speed: 30}
  beats: {type: detect_beats, input: ecg}
  table: {type: write_csv, input: beats, path: beats.csv}
  saved: {type: write_wfdb, input: {signal: ecg, beats: beats}, path: rec}
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("library", [False, True], ids=["command", "python"])
def test_a_signal_flushes_and_closes_every_sink(tmp_path, number, library):
    (tmp_path / "p.yaml").write_text(ENDLESS)
    code = "import ecgflow; ecgflow.load('p.yaml').run()"
    process = subprocess.Popen(
        [sys.executable, "-c", code] if library else [*COMMAND, "run", "p.yaml"],
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(
            lambda: (tmp_path / "rec.qrs").exists() and len(read_csv(tmp_path / "beats.csv")) > 9
        )
        process.send_signal(number)
        assert process.wait(60) == (-number if library else 0)
    finally:
        process.kill()
    beats = [int(row["sample"]) for row in read_csv(tmp_path / "beats.csv")]
    assert wfdb.rdann(str(tmp_path / "rec"), "qrs").sample.tolist() == beats
    assert wfdb.rdrecord(str(tmp_path / "rec")).sig_len - beats[-1] < 1.1 * 360


def test_metrics_are_served_to_prometheus(tmp_path):
    (tmp_path / "p.yaml").write_text(ENDLESS)
    port = free_port()
    process = subprocess.Popen([*COMMAND, "run", "p.yaml", "--metrics", str(port)], cwd=tmp_path)
    try:
        wait_until((tmp_path / "rec.qrs").exists)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}/metrics") as reply:
            lines = reply.read().decode().splitlines()
    finally:
        process.terminate()
    assert process.wait(60) == 0
    figures = dict(line.split() for line in lines if not line.startswith("#"))
    assert float(figures['ecgflow_items_total{node="ecg"}']) >= 36
    assert float(figures['ecgflow_streams{node="ecg"}']) == 1
    assert float(figures['ecgflow_lag_seconds{statistic="p99"}']) > 0


def test_check_graph_and_nodes_describe_without_opening_anything(tmp_path):
    checked = cli("check", "holter", "record=absent", cwd=tmp_path)
    assert "OK. The latency is" in checked.stdout
    graph = cli("graph", "holter", cwd=tmp_path).stdout
    assert graph.startswith('flowchart LR\n    n0(["ecg<br/>read_file"])')
    assert "-->|beats|" in graph
    assert "write_csv" in cli("nodes").stdout
    assert "Frequencies below" in cli("nodes", "butterworth").stdout
    assert "butterworth" in json.loads(cli("schema").stdout)["$defs"]
    assert not list(tmp_path.iterdir())
