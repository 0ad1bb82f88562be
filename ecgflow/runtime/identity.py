"""What must be the same of a node, for its saved state to apply."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

from ecgflow.config.wiring import LINK, NodeSpec, is_recording
from ecgflow.core.messages import Table

_PACING = {"speed", "block"}


def identity(spec: NodeSpec) -> dict[str, Any]:
    """A hash of the node's type and settings, and its inputs."""
    return {"settings": checksum([spec.type, *kept_settings(spec)]), "inputs": dict(spec.inputs)}


def continues(saved: Any, name: str, specs: Mapping[str, NodeSpec], known: Collection[str]) -> bool:
    """Whether a node goes on from the `saved` identity, among the nodes that were `known` then.

    Its settings must be the same. It may have gained inputs, and a table may now reach it through
    new nodes or in a longer list, since no row is then lost or repeated.
    """
    spec = specs[name]
    if spec.type == "merge":  # its name lists its inputs
        return True
    return (
        saved is not None
        and saved["settings"] == identity(spec)["settings"]
        and all(
            port in spec.inputs and before in earlier_inputs(spec.inputs[port], specs, known)
            for port, before in saved["inputs"].items()
        )
        and list(saved["inputs"])[:1] == list(spec.inputs)[:1]  # gaps and time follow the first
    )


def earlier_inputs(name: str, specs: Mapping[str, NodeSpec], known: Collection[str]) -> list[str]:
    """The `known` nodes whose output now comes by way of the node `name`."""
    spec = specs[name]
    if name in known:
        return [name]
    if spec.node.output_kind() is not Table or not spec.inputs:
        return []
    if spec.type == "merge":
        lists = [" + ".join(list(spec.inputs.values())[:n]) for n in range(len(spec.inputs), 1, -1)]
        if shorter := [other for other in lists if other in known]:
            return shorter[:1]
    elif not getattr(spec.node, "extends", False):
        return []
    tables = [up for up in spec.inputs.values() if specs[up].node.output_kind() is Table]
    return earlier_inputs(tables[0], specs, known) if tables else []


def with_longer_lists(entries: dict[str, Any], specs: Mapping[str, NodeSpec]) -> dict[str, Any]:
    """A checkpoint's entries, where a list that has grown at its end has that of the shorter."""
    grown = {
        name: entries[shorter]
        for name, spec in specs.items()
        if spec.type == "merge"
        for shorter in earlier_inputs(name, specs, entries)
        if " + " in shorter and name.startswith(shorter)
    }
    return entries | grown


def kept_settings(spec: NodeSpec) -> tuple[dict[str, Any] | None, bool]:
    """The settings that count, and whether the node is a lossy link.

    Those at their defaults are left out, so that a release may add one. A link or a sensor may be
    given another address, and a recording another pace.
    """
    node = spec.node
    free = spec.type in (LINK, "write_zmq") or not (spec.inputs or is_recording(node))
    left_out = _PACING if is_recording(node) else set()
    settings = None if free else node.model_dump(exclude=left_out, exclude_defaults=True)
    return settings, getattr(node, "lossy", False)


def checksum(facts: Any) -> str:
    """A short hash of plain data."""
    return hashlib.sha256(json.dumps(facts, default=str, sort_keys=True).encode()).hexdigest()[:16]
