"""Dependent metamodels with the extended maximum entropy design (Li 2007, chapter 6).

Points are spread in the joint space of variables and outputs. A candidate's outputs are the metamodels' fixed point,
so the consistency constraint of eq. 6.10 holds by construction.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..acquisition.entropy import MOST_ROWS, Entropy
from ..base.errors import InputError
from ..data.history import History
from ..spec.problem import Problem
from ..surrogates.dependent import Coupled, CoupledOutput
from ..surrogates.targets import hyperparameters
from .candidates import MOST_POINTS, Region
from .max_entropy import MaxEntropy, entropy_pool
from .protocol import Context, Proposal


@dataclass(frozen=True)
class Dependent:
    def check(self, problem: Problem) -> None:
        if len(problem.modelled) < 2:
            remedy = 'Give two or more outputs goal = "model", or use the strategy "auto".'
            raise InputError("strategy.name", "dependent metamodels need several modelled outputs", remedy)

    def models(self, problem: Problem, history: History, state: Mapping[str, Any]) -> dict[str, CoupledOutput]:
        if not 3 <= history.done.sum() <= MOST_ROWS:
            return {}
        system = Coupled.fit(problem, history, state.get("models", {}))
        return {problem.output_names[j]: CoupledOutput(system, i) for i, j in enumerate(problem.modelled)}

    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        problem, history = context.problem, context.history
        if not (models := self.models(problem, history, context.state)):
            return MaxEntropy().propose(context, count)
        system, pool = next(iter(models.values())).system, entropy_pool(Region(context), count)
        unknown = np.vstack([pool, history.u[~history.done]])
        solved, converged = system.solve(unknown)
        joint = system.join(unknown, solved)
        taken = np.vstack([joint[len(pool) :], system.join(history.u[history.done], system.values)])
        picked, value = Entropy(joint[: len(pool)], taken, problem.space.categorical).best(count)
        fitted = hyperparameters(models)
        info = {"hyperparameters": fitted, "criterion": value, "converged": converged.mean() if len(pool) else 1.0}
        return Proposal(pool[picked], "entropy", {"models": fitted}, info)
