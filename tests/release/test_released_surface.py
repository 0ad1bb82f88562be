"""What the release offered is still offered. Things may be added, but not removed or reordered."""

import json

import pytest
import release_surface as surface
from release_runs import FIXTURES

RELEASED = json.loads((FIXTURES / "surface.json").read_bytes())


@pytest.mark.parametrize("part", ["names", "nodes", "flags", "routes"])
def test_nothing_public_is_gone_or_changed(part):
    assert list(surface.differences(RELEASED[part], getattr(surface, part)())) == []


@pytest.mark.parametrize("name", RELEASED["pipelines"])
def test_a_shipped_pipeline_keeps_its_params_nodes_files_and_columns(name, tmp_path):
    today = surface.pipeline(name, surface.short_record(tmp_path), tmp_path / "out")
    assert list(surface.differences(RELEASED["pipelines"][name], today)) == []


@pytest.mark.parametrize(
    ("today", "count"),
    [
        ({"columns": ["a", "b", "c"], "order": 2, "new": 1}, 0),
        ({"columns": ["a", "c", "b"], "order": 2}, 1),
        ({"columns": ["a", "b"], "order": 4}, 1),
        ({"columns": ["a", "b"]}, 1),
        ({"columns": ["a", "b"], "order": 2, "new": surface.REQUIRED}, 1),
    ],
)
def test_only_additions_pass(today, count):
    assert len(list(surface.differences({"columns": ["a", "b"], "order": 2}, today))) == count
