"""The type of a built-in test problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Example:
    """A problem and its simulator. Calling it runs the simulator.

    `spec` has the study file's keys `variables`, `outputs` and, if any, `rules`. `budget` is a sensible number
    of evaluations, and `optimum` the best feasible value of a single objective, where it is known.
    """

    name: str
    summary: str
    spec: Mapping[str, Any]
    simulate: Callable[[Mapping[str, Any]], dict[str, float]]
    budget: int
    optimum: float | None = None

    def __call__(self, x: Mapping[str, Any]) -> dict[str, float]:
        return self.simulate(x)
