"""Where a genetic strategy stands. It is the strategy's stored state, so a study resumes with its population."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

import numpy as np
from scipy.spatial.distance import cdist

from ...base.arrays import Floats, Ints
from ...data.history import History
from ...sampling.gate import Gate

_SAME = 1e-7


@dataclass
class Generation:
    """`stage` says what follows once the `queue` has been sent and the rows from `since` on are back."""

    members: Floats
    queue: Floats
    since: int
    origin: str = "start"
    stage: Literal["screen", "breed", "stop"] = "breed"
    shares: list[float] = field(default_factory=list)
    """The non-dominated share of the population, in the last few generations."""
    rows: list[int] = field(default_factory=list)
    """The number of rows at the end of each of those."""
    number: int = 0
    models: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_state(cls, state: Mapping[str, Any], dimension: int) -> Self:
        points = {key: np.reshape(np.array(state[key], float), (-1, dimension)) for key in ("members", "queue")}
        return cls(**{**state, **points, "shares": list(state["shares"]), "rows": list(state["rows"])})

    def to_state(self) -> dict[str, Any]:
        return asdict(self)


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
