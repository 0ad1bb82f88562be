"""Shared fixtures, and the rule that in CI a skipped test is a failed one."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = (ROOT / os.environ.get("ECGFLOW_DATA", "../shared/data")).resolve()
    if not (folder / "mitdb").is_dir():
        pytest.skip("needs the public recordings: set ECGFLOW_DATA to their folder")
    return folder


def _fail_if_skipped(report):
    if os.environ.get("CI") and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))
