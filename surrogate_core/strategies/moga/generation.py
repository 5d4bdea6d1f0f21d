"""Where a genetic strategy stands. It is the strategy's stored state, so a study resumes with its population."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.spatial.distance import cdist

from ...base.arrays import Floats, Ints
from ...data.history import History
from ...sampling.gate import Gate
from ..protocol import State

_SAME = 1e-7
"""Points nearer than this are one design. The repair of a rule is exact only to about 1e-8."""


@dataclass
class Generation(State):
    """`stage` says what follows once the `queue` has been sent and the rows from `since` on are back."""

    members: Floats = field(default_factory=lambda: np.empty(0))
    queue: Floats = field(default_factory=lambda: np.empty(0))
    since: int = 0
    origin: str = "start"
    stage: Literal["screen", "breed", "stop"] = "breed"
    shares: list[float] = field(default_factory=list)
    """The non-dominated share of the population, in the last few generations."""
    rows: list[int] = field(default_factory=list)
    """The number of rows at the end of each of those."""
    number: int = 0
    models: dict[str, Any] = field(default_factory=dict)


def unsimulated(gate: Gate, history: History, u: Floats) -> Floats:
    """The points that pass the gate, less the near repeats that it lets by: a rule can move two to one place."""
    u = gate.filter(u)
    repeats = np.tril(cdist(u, u, "chebyshev") < _SAME, -1).any(axis=1)
    return np.asarray(u[~repeats & (rows_of(history, u) < 0)])


def rows_of(history: History, u: Floats) -> Ints:
    """The row that each point (k, d) has, or -1."""
    if not len(history):
        return np.full(len(u), -1)
    apart = cdist(u, history.u, "chebyshev")
    return np.where(apart.min(axis=1) < _SAME, apart.argmin(axis=1), -1)
