"""Lets a run that began on one lead finish on it, though its pipeline now uses them all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ecgflow.config.wiring import NodeSpec
from ecgflow.core.leads import ALL
from ecgflow.runtime.identity import identity
from ecgflow.runtime.migration import identity_from

_ONE_LEAD = {("lead", ALL): 0, ("named_leads", True): False}
"""The settings that ask for every lead, with their defaults."""


def as_begun(specs: Mapping[str, NodeSpec], saved: Mapping[str, Any]) -> dict[str, NodeSpec]:
    """The nodes that were saved with one lead where they now take all, as they were."""
    begun = {}
    for name, entry in saved["nodes"].items():
        if (spec := specs.get(name)) is None:
            continue
        update = {
            k: one for (k, every), one in _ONE_LEAD.items() if vars(spec.node).get(k) == every
        }
        if not update:
            continue
        spec = replace(spec, node=spec.node.model_copy(update=update))
        if saved["version"] == 1:
            same = bool(identity_from(entry["print"], name, {**specs, name: spec}, saved["nodes"]))
        else:
            same = entry["identity"]["settings"] == identity(spec)["settings"]
        if same:
            begun[name] = spec
    return begun
