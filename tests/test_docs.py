"""Every snippet in the manual is run or checked."""

import re
import shlex
import subprocess
import sys

import click
import pytest

from ecgflow.cli import commands, reference
from ecgflow.config import document
from ecgflow.config.params import from_pairs, stand_ins
from ecgflow.config.spec import build
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "sensor/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python")
def test_python_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pages_with("yaml")
def test_pipelines_are_valid(page, monkeypatch):
    for text in blocks(page, "yaml"):
        for name in re.findall(r"\$\{env:(\w+)", text):
            monkeypatch.setenv(name, "a-value-long-enough-for-a-token")
        written = document.parse(text, page.name, ROOT / "examples")
        assert build(written, stand_ins(written)).nodes


@pages_with("sh")
def test_commands_exist_and_take_their_arguments(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        for command in re.split(r" \| | && ", line):
            words = shlex.split(re.split(r" [<>] | &$", command)[0], comments=True)
            if words and words[0].endswith("ecgflow"):
                check_ecgflow(*words[1:])
            elif words[:1] == ["make"]:
                assert subprocess.run(["make", "-n", *words[1:]], cwd=ROOT).returncode == 0
            elif words[:2] == ["python", "-m"] and words[2].startswith(("benchmarks", "training")):
                assert (ROOT / f"{words[2].replace('.', '/')}.py").is_file()


def check_ecgflow(name, *arguments):
    given = commands.commands[name].make_context(name, list(arguments), click.Context(commands))
    pipeline = given.params.get("pipeline")
    if pipeline in document.shipped():
        written = document.read(pipeline)
        pairs = given.params.get("params") or given.params.get("param") or ()
        dummies = stand_ins(written) if name in ("graph", "batch") else {}
        build(written, {**dummies, **from_pairs(pairs)})
    else:
        assert pipeline is None or pipeline.endswith(".yaml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_node_reference_is_current():
    written = (ROOT / "docs/nodes.md").read_text("utf-8")
    assert written == reference.markdown() + "\n", "run: ecgflow nodes --markdown > docs/nodes.md"
