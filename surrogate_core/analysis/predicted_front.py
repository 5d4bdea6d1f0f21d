"""The front according to a study's models. Unlike the reported front, none of it has been simulated."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Value
from ..data.history import History
from ..data.ranking import best_first, observed
from ..optimisers.nsga2 import nsga2
from ..sampling.bounds import onto_bounds
from ..sampling.gate import RESOLUTION
from ..surrogates.models import Models, as_posterior
from ..uncertainty.answer import Uncertainty

_SIZE, _GENERATIONS = 100, 60
"""Enough designs to draw a front, and enough generations for them to settle from the simulated one."""


@dataclass(frozen=True)
class Predicted:
    """A design with the mean and the standard deviation of each output, as the models have them. A curve's are NaN."""

    x: dict[str, Value]
    outputs: dict[str, float]
    std: dict[str, float]
    predicted: bool = field(default=True, init=False)
    uncertainty: Uncertainty | None = field(default=None, compare=False, repr=False, kw_only=True)
    """With uncertain variables, how the outputs scatter and how often they break their limits."""


def predicted_front(models: Models, history: History, seed: int = 0) -> list[Predicted]:
    """Up to 100 designs that are predicted to work, to be feasible and to be non-dominated, by the first objective."""
    problem, evaluate = models.problem, as_posterior(models, history).evaluate
    start = history.u[best_first(*observed(problem, history), _SIZE)]
    u, _, broken = nsga2(problem, evaluate, start, np.random.default_rng(seed), _SIZE, _GENERATIONS)
    if len(u := u[broken <= 0]):
        u = onto_bounds(problem, u)
        moved = onto_bounds(problem, u, RESOLUTION)
        u = np.unique(np.where(evaluate(moved)[1][:, None] <= 0, moved, u), axis=0)
        u = u[np.argsort(evaluate(u)[0][:, 0])]
    designs = [problem.space.decode(point) for point in u]
    predictions = replace(models, curves={}).predict(designs) if designs else {}
    predictions |= dict.fromkeys(problem.curves, (np.full(len(designs), np.nan),) * 2)
    return [
        Predicted(x, *({name: float(pair[part][i]) for name, pair in predictions.items()} for part in (0, 1)))
        for i, x in enumerate(designs)
    ]
