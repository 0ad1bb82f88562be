"""Every public name says what it takes and gives, and has an example that runs."""

import ast
import doctest
import inspect
import itertools
from pathlib import Path

import numpy as np
import pytest

import ecgflow

BASES = ("Device", "Sink", "Source", "Transform", "Writer")
"""Their methods are there to be overridden, which the example of the class shows."""
NAMES = [name for name in ecgflow.__all__ if name != "__version__"]
METHODS = [
    f"{name}.{method}"
    for name in NAMES
    if inspect.isclass(getattr(ecgflow, name))
    for method, function in inspect.getmembers(getattr(ecgflow, name), inspect.isroutine)
    if not method.startswith(("_", "model_")) and "ecgflow" in getattr(function, "__module__", "")
]


def find(path):
    name, _, method = path.partition(".")
    return getattr(getattr(ecgflow, name), method) if method else getattr(ecgflow, name)


def docstring(path):
    if callable(value := find(path)) and value.__module__.startswith("ecgflow"):
        return inspect.getdoc(value) or ""
    for file in Path(ecgflow.__file__).parent.glob("core/*.py"):  # a type alias
        for first, second in itertools.pairwise(ast.parse(file.read_text("utf-8")).body):
            if ast.unparse(first).startswith(f"{path} = "):
                return second.value.value
    return ""


@pytest.mark.parametrize("path", NAMES + [m for m in METHODS if m.partition(".")[0] not in BASES])
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    given = {"ecgflow": ecgflow, "np": np, "__name__": __name__}
    example = doctest.DocTestParser().get_doctest(docstring(path), given, path, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    "path", [path for path in NAMES + METHODS if inspect.isroutine(find(path))]
)
def test_parameters_and_results_are_described(path):
    text, signature = docstring(path), inspect.signature(find(path))
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    lines = [line for line in section.splitlines() if not line.startswith(" ")]
    described = [name.strip("* ") for line in lines for name in line.split(",")]
    assert text
    assert described == [name for name in signature.parameters if name != "self"]
    assert ("Returns\n-------\n" in text) == (signature.return_annotation not in (None, "None"))
