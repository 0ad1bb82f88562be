"""What must be the same of a node, for its saved state to apply."""

import hashlib
import json
from typing import Any

from ecgflow.config.wiring import LINK, NodeSpec, is_recording

_PACING = {"speed", "block"}


def identity(spec: NodeSpec) -> dict[str, Any]:
    """A hash of the node's type and settings, and its inputs."""
    return {"settings": checksum([spec.type, *kept_settings(spec)]), "inputs": dict(spec.inputs)}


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
