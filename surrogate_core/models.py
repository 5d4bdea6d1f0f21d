"""A study's fitted models, which predict in the user's units."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .arrays import Floats
from .errors import InputError
from .history import History
from .problem import Problem
from .strategy import Strategy
from .surrogates import fit_output


@dataclass(frozen=True)
class Models:
    """One model for each output, over the problem's unit cube."""

    problem: Problem
    by_output: Mapping[str, Any]

    @classmethod
    def fit(cls, problem: Problem, history: History, strategy: Strategy | None = None) -> Self:
        """The strategy's own models where it has some, and kriging for the other outputs."""
        if not history.done.any():
            raise InputError("study", "no evaluation is done, so there is nothing to model", "Run or import some.")
        hook = getattr(strategy, "models", None)
        own = hook(problem, history) if hook else {}
        names = problem.output_names
        return cls(problem, {n: own[n] if n in own else fit_output(problem, history, j) for j, n in enumerate(names)})

    def predict(self, designs: Sequence[Mapping[str, Any]]) -> dict[str, tuple[Floats, Floats]]:
        """The mean and the standard deviation of each output at each design. Warns outside the bounds."""
        space = self.problem.space
        read = [space.read(x, f"designs[{i}]") for i, x in enumerate(designs)]
        if outside := sum(not space.holds(x) for x in read):
            warnings.warn(f"{outside} of {len(read)} designs are outside the bounds: do not trust them.", stacklevel=2)
        u = np.array([space.encode(x) for x in read]).reshape(-1, space.dimension)
        return {name: model.predict(u, return_std=True) for name, model in self.by_output.items()}
