"""The type of a benchmark problem."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrogate_core import Problem
from surrogate_core.problems import Example

Design = Mapping[str, Any]
Outputs = dict[str, float]


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, its true outputs, and what its simulator reports in their place."""

    name: str
    kind: str
    spec: Mapping[str, Any]
    simulate: Callable[[Design], Outputs]
    """The true outputs. Raises ValueError where the simulator fails."""
    budget: int
    optimum: float | None = None
    solution: Sequence[float] | None = None
    """A design that has the optimum, in the variables' order."""
    report: Callable[[Design, Outputs, np.random.Generator], Outputs] | None = None
    """Turns the true outputs into those that a method sees, if they differ."""
    slots: int = 1
    programs: tuple[str, ...] = ()
    about: str = ""

    @classmethod
    def of(cls, example: Example, kind: str = "exact", **more: Any) -> "Case":
        return cls(example.name, kind, example.spec, example.simulate, example.budget, example.optimum, **more)

    @cached_property
    def problem(self) -> Problem:
        return Problem.from_dict(self.spec)

    @cached_property
    def signs(self) -> dict[str, int]:
        """For each objective, 1 if it is minimised and -1 if it is maximised."""
        signs = {"minimize": 1, "maximize": -1}
        return {
            name: signs[entry["goal"]] for name, entry in self.spec["outputs"].items() if entry.get("goal") in signs
        }

    @property
    def goal(self) -> str:
        return ("model", "best", "front")[min(len(self.signs), 2)]

    @property
    def key(self) -> str:
        """The folder of its kept runs."""
        return f"{self.goal}/{self.name}-{self.budget}" + f"x{self.slots}" * (self.slots > 1)

    @property
    def dimension(self) -> int:
        return len(self.spec["variables"])

    @property
    def constraints(self) -> int:
        return len(self.violations(dict.fromkeys(self.spec["outputs"], 0.0)))

    @property
    def noisy(self) -> bool:
        return any(entry.get("noisy") for entry in self.spec["outputs"].values())

    @property
    def missing(self) -> list[str]:
        """The programs that it needs and that are not installed."""
        return [program for program in self.programs if not shutil.which(program)]

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables' lower bounds, and the widths of their ranges."""
        lower, upper = np.array([(v["lower"], v["upper"]) for v in self.spec["variables"].values()], dtype=float).T
        return lower, upper - lower

    @cached_property
    def integers(self) -> list[int]:
        """The places of the integer variables."""
        return [i for i, entry in enumerate(self.spec["variables"].values()) if entry.get("type") == "integer"]

    def named(self, values: Sequence[float]) -> dict[str, float]:
        """The design with these values, rounded where a variable is an integer."""
        pairs = enumerate(zip(self.spec["variables"], values, strict=True))
        return {name: round(value) if i in self.integers else float(value) for i, (name, value) in pairs}

    def design(self, u: np.ndarray) -> dict[str, float]:
        """The design at a point of the unit cube."""
        return self.named(self.box[0] + np.clip(u, 0, 1) * self.box[1])

    def values(self, x: Design) -> np.ndarray:
        return np.array([x[name] for name in self.spec["variables"]], dtype=float)

    def true(self, x: Design) -> Outputs | None:
        """The true outputs, or None where the simulator fails."""
        try:
            return self.simulate(x)
        except ValueError:
            return None

    def costs(self, outputs: Outputs) -> list[float]:
        """The objectives, all to be minimised."""
        return [sign * outputs[name] for name, sign in self.signs.items()]

    def violations(self, outputs: Outputs) -> list[float]:
        """By how much each limit on an output is broken; negative where it holds."""
        entries = self.spec["outputs"].items()
        above = [outputs[name] - entry["at_most"] for name, entry in entries if "at_most" in entry]
        return above + [entry["at_least"] - outputs[name] for name, entry in entries if "at_least" in entry]

    def feasible(self, outputs: Outputs | None) -> bool:
        return outputs is not None and max(self.violations(outputs), default=0) <= 0
