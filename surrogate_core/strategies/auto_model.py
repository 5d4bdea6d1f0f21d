"""`auto` for outputs that are to be modelled: a blend of Gaussian processes, and points that lower its error most."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.history import History
from ..goals.accuracy import Accuracy
from ..sampling.greedy import greedy
from ..spec.problem import Problem
from ..surrogates.blend.model import Blend
from ..surrogates.curves.fit import hurried
from ..surrogates.fit import fit
from ..surrogates.protocol import Surrogate
from ..surrogates.recipe import Recipe
from .candidates import PoolStrategy, safe_pool, target_curves, targets
from .protocol import Context, Proposal, WarmStarts

START = 0.3
"""The share of the budget for the first design, which has at most 5d + 2 points. The rest can follow the errors."""


@dataclass
class BlendState(WarmStarts):
    last: bool = False
    """Whether the budget is spent. Then the final model tries every kernel again."""


@dataclass(frozen=True)
class AutoModel(PoolStrategy[BlendState]):
    state_type = BlendState

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        known = BlendState.read_or_first(state)
        recipe = Recipe.for_models(problem.sources(problem.modelled))
        if known.last and not history.pending.any():
            starts = {name: {**start, "tuned": 1, "chosen": 1} for name, start in known.models.items()}
            return replace(recipe, hurried=False), starts
        return recipe, known.models

    def propose(self, context: Context[BlendState], count: int) -> Proposal:
        problem, d = context.problem, context.problem.space.dimension
        if context.starting(size := int(np.clip(START * context.budget, d + 2, 5 * d + 2))):
            return Proposal(context.first_design(size, count), "start")
        posterior = fit(problem, context.history, Recipe.for_models(targets(problem)), context.state.models)
        curves = hurried(problem, context.history, target_curves(problem), context.state.models)
        pool = safe_pool(context, 300, count)
        picked, value = greedy(Accuracy(problem).acquisition(posterior, pool, context.rng, [*curves.values()]), count)
        starts = {name: dict(model.hyperparameters) for name, model in curves.items()}
        state = BlendState(posterior.hyperparameters | starts, last=len(picked) >= context.remaining)
        summaries = {name: _summary(model) for name, model in posterior.models.items()}
        summaries |= {name: start["form"] for name, start in starts.items()}
        return Proposal(pool[picked], "accuracy", state, {"hyperparameters": summaries, "criterion": value})


def _summary(model: Surrogate) -> dict[str, Any]:
    if not isinstance(model, Blend):
        return dict(model.hyperparameters)
    return {"weights": {m.name: round(m.weight, 3) for m in model.members}, "lengthscales": model.lengthscales}
