"""A node of your own. Run it with: ecgflow run examples/custom_node.yaml"""

import numpy as np

import ecgflow


class SmoothRate(ecgflow.Transform):
    """Add a heart rate that follows the beats smoothly."""

    inputs = {"beats": ecgflow.Port(ecgflow.Table, columns=("rr_ms",))}
    output = ecgflow.Table
    extends = True
    adds = {"bpm": float}

    weight: float = 0.2
    """How much each new beat counts."""

    def start(self, block: ecgflow.Table) -> dict[str, float]:
        return {"bpm": np.nan}

    def process(self, state: dict[str, float], block: ecgflow.Table) -> dict[str, np.ndarray]:
        smooth = np.empty(len(block))
        for row, bpm in enumerate(60_000 / block["rr_ms"]):
            known = bpm if np.isnan(state["bpm"]) else state["bpm"]
            smooth[row] = state["bpm"] = known + self.weight * (bpm - known)
        return {"bpm": smooth}
