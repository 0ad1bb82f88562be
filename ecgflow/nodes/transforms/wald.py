"""Sequential tests on a column of a table."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ecgflow.core.columns import ColumnTypes
from ecgflow.core.errors import InputError, suggest
from ecgflow.core.messages import Array, Columns, Table
from ecgflow.core.node import Kind, Port
from ecgflow.core.transform import Transform
from ecgflow.dsp.papers import wald

_DIRECTIONS = np.array(["", "up", "down"])


def _first(*values: float | None) -> float:
    return next((value for value in values if value is not None), math.nan)


class WaldTest(Transform):
    """Wald's sequential test for a change in the mean or the variance of a column.

    After Krak et al., IntelITSIS 2020. Each decision is a row: `decision` (h0 or h1), `n`
    (observations used), for h1 the `direction` (up or down), and the `test`. It then starts afresh,
    as it does after a gap. A mean or standard deviation that is not given is learned from the first
    rows, and with no alternative given the test looks both ways. Empty values are skipped.
    """

    inputs: ClassVar[Mapping[str, Port]] = {"beats": Port(Table)}
    output: ClassVar[Kind | None] = Table
    adds: ClassVar[ColumnTypes] = {
        "decision": np.str_,
        "n": np.int64,
        "direction": np.str_,
        "test": np.str_,
    }

    test: Literal["mean", "variance"] = "mean"
    """What may have changed."""
    column: str = "rr_ms"
    """The column to test. The hypotheses are in its unit."""
    mu0: float | None = None
    """The mean under H0. The variance test takes it as the known mean."""
    mu: float | None = None
    """Another name for `mu0`."""
    mu1: float | None = None
    """The mean under H1, for the mean test."""
    sigma0: float | None = Field(None, gt=0)
    """The standard deviation under H0. The mean test takes it as the known one."""
    sigma: float | None = Field(None, gt=0)
    """Another name for `sigma0`."""
    sigma1: float | None = Field(None, gt=0)
    """The standard deviation under H1, for the variance test."""
    alpha: float = Field(0.01, gt=0, lt=1)
    """The accepted chance of deciding h1 when H0 holds."""
    beta: float = Field(0.05, gt=0, lt=1)
    """The accepted chance of deciding h0 when H1 holds."""
    shift: float = Field(1.0, gt=0)
    """Without `mu1`: H1 is a mean this many standard deviations higher or lower."""
    ratio: float = Field(2.0, gt=1)
    """Without `sigma1`: H1 is a standard deviation this many times larger or smaller."""
    learn: int = Field(30, ge=2)
    """How many observations a missing mean or standard deviation is learned from."""
    relearn: bool = False
    """Whether to learn again after each h1, so that a lasting change is flagged only once."""

    @model_validator(mode="after")
    def _check_hypotheses(self) -> Self:
        for name in ("mu", "sigma"):
            if getattr(self, name) is not None and getattr(self, f"{name}0") is not None:
                raise ValueError(f"{name} and {name}0 are the same setting; give one of them")
        if self.test == "mean" and self.sigma1 is not None:
            raise ValueError("sigma1 belongs to the variance test; add test: variance")
        if self.test == "variance" and self.mu1 is not None:
            raise ValueError("mu1 belongs to the mean test; the variance test takes sigma1")
        test = self._test()
        if test.alternative == (test.sigma if test.of_variance else test.mu):
            raise ValueError(f"H0 and H1 have the same {self.test}, so no test can tell them apart")
        if self.alpha + self.beta >= 1:
            raise ValueError("alpha and beta must add up to less than 1")
        return self

    def _test(self) -> wald.Test:
        of_variance = self.test == "variance"
        return wald.Test(
            of_variance,
            _first(self.mu0, self.mu),
            _first(self.sigma0, self.sigma),
            _first(self.mu1, self.sigma1),
            self.ratio if of_variance else self.shift,
            self.alpha,
            self.beta,
            self.learn,
            self.relearn,
        )

    def ports(self) -> Mapping[str, Port]:
        return {"beats": Port(Table, (self.column,))}

    def start(self, block: Table) -> Array:
        return wald.start()

    def resume(self, state: Array, block: Table) -> Array:
        wald.restart(state)
        return state

    def process(self, state: Array, block: Table) -> Columns | None:
        if not len(block):
            return None
        if self.column not in block:
            hint = suggest(self.column, block.columns)
            raise InputError(f"there is no column '{self.column}'. {hint}")
        values = block[self.column]
        if values.ndim != 1 or values.dtype.kind not in "fiub":
            raise InputError(f"column '{self.column}' does not hold one number per row")
        rows, used, verdicts = wald.decide(self._test(), state, values.astype(np.float64)).T
        if not len(rows):
            return None
        return {
            "sample": block["sample"][rows],
            "time": block["time"][rows],
            "decision": np.where(verdicts == 0, "h0", "h1"),
            "n": used,
            "direction": _DIRECTIONS[verdicts],
            "test": np.full(len(rows), self.test),
        }
