"""What a strategy is: a frozen dataclass whose fields are its options, with one method.

`propose` is a function of its context alone, so a resumed study is the same study and a retry is harmless.
Options are checked against their annotations (int, float, bool, str, Literal, tuple, dict, None); anything finer
raises `InputError` from `__post_init__`. A strategy may also have:

- `check(problem) -> None`, which raises `InputError` for a problem that it cannot serve;
- `models(problem, history, state) -> {output name: model}`, to have `Study.predict` use its own models.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..sampling.gate import Gate
from ..spec.problem import Problem
from .stopping import Stop


@dataclass(frozen=True)
class Context:
    """All that a strategy may know."""

    problem: Problem
    history: History
    state: Mapping[str, Any]
    """The state of this strategy's last proposal. It is empty at first, and again after the problem was edited."""
    budget: int
    """Evaluations in all; imported rows are not counted."""
    seed: int
    rng: np.random.Generator
    """Seeded by `seed` and the number of rows."""
    gate: Gate
    stop: Stop

    @property
    def remaining(self) -> int:
        """How many more points the budget allows."""
        return self.budget - int((~self.history.imported).sum())


@dataclass(frozen=True)
class Proposal:
    """A strategy's answer.

    Point i becomes row `len(history) + i`; one that the gate rejects is replaced, in place, by a space-filling one.
    Fewer points than asked for means "wait for the pending rows". With no points and none pending, the study fills
    the space instead, unless `stop` is given. A proposal without points changes no state.
    """

    points: Floats
    """(k, d) in the unit cube, with k at most the count asked for."""
    origins: Sequence[str] | str = "proposed"
    """A word for each point, or one for all, that says why it was chosen, such as "start" or "validation"."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """Small plain data for the next call. It passes through JSON, so arrays and tuples come back as lists."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """Plain data for the record: `hyperparameters`, the `criterion` value, a `fallback` that was needed."""
    stop: str | None = None
    """Why the strategy's own rule ends the study, if it does; then there are no points."""


class Strategy(Protocol):
    def propose(self, context: Context, count: int) -> Proposal:
        """Up to `count` new points."""
        ...
