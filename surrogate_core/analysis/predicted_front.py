"""The front according to a study's models. Unlike the reported front, none of it has been simulated."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Floats, Value
from ..base.errors import InputError
from ..data.history import History
from ..data.ranking import best_first
from ..optimisers.nsga2 import nsga2
from ..surrogates.estimates import observed, risk, violation
from ..surrogates.failure import fit_viability
from ..surrogates.models import Models

_SIZE = 100
_GENERATIONS = 60


@dataclass(frozen=True)
class Predicted:
    """A design with the mean and the standard deviation of each output, as the models have them."""

    x: dict[str, Value]
    outputs: dict[str, float]
    std: dict[str, float]
    predicted: bool = field(default=True, init=False)


def predicted_front(models: Models, history: History, seed: int = 0) -> list[Predicted]:
    """Up to 100 designs that are predicted to work, to be feasible and to be non-dominated, by the first objective."""
    problem = models.problem
    if len(problem.objectives) < 2:
        raise InputError("predicted front", "it needs two or more objectives", "Use best(), or predict().")
    viability = fit_viability(problem, history)

    def evaluate(u: Floats) -> tuple[Floats, Floats]:
        y = np.zeros((len(u), len(problem.outputs)))
        for j in {*problem.objectives, *problem.constraints}:
            y[:, j] = models.by_output[problem.output_names[j]].predict(u)
        return problem.costs(y), violation(problem, history, y) + risk(viability, u)

    start = history.u[best_first(*observed(problem, history), _SIZE)]
    u, costs, broken = nsga2(problem, evaluate, start, np.random.default_rng(seed), _SIZE, _GENERATIONS)
    designs = [problem.space.decode(u[i]) for i in np.argsort(costs[:, 0]) if broken[i] <= 0]
    predictions = models.predict(designs) if designs else {}
    return [
        Predicted(x, *({name: float(pair[part][i]) for name, pair in predictions.items()} for part in (0, 1)))
        for i, x in enumerate(designs)
    ]
