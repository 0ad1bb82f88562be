"""The package as pip builds it, used from outside the checkout.

The dependencies and the build back end are this environment's, so the tests need no network.
"""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, read_csv

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def from_wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("ecgflow-*.whl"))


def from_git(folder):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs git, and a checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("package", [from_wheel, from_git])
def test_demo_and_holter_work_once_installed(package, tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package(tmp_path)], check=True)

    def run(*words):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    assert str(site) in run(sys.executable, "-c", "import ecgflow; print(ecgflow.__file__)").stdout
    assert "Compiling" in run(site / "bin/ecgflow", "demo").stderr
    again = run(site / "bin/ecgflow", "run", "holter", "record=out/demo", "out=again")
    assert "Compiling" not in again.stderr
    beats = json.loads((tmp_path / "out/summary.json").read_text())["beats"]
    assert len(read_csv(tmp_path / "again/beats.csv")) == beats > 700
    assert "<svg" in (tmp_path / "again/report.html").read_text()
    sources = {
        p.relative_to(ROOT) for p in (ROOT / "ecgflow").rglob("*.*") if "__pycache__" not in p.parts
    }
    assert package is from_git or [path for path in sources if not (site / path).exists()] == []
