"""`auto` for two or more objectives: the design with the greatest log expected hypervolume improvement.

The improvement is weighted by the chance that a design works and keeps its limits. Pending designs count as if they
had come out as predicted.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..acquisition.feasibility import Guarded, margins
from ..base.arrays import Floats
from ..data.history import History
from ..data.penalties import without_penalties
from ..data.ranking import best_first, leading, observed
from ..goals.front import Front
from ..optimisers.maximise import CANDIDATES, maximise
from ..sampling.space_filling import candidates, distances
from ..surrogates.fit import fit
from ..surrogates.posterior import Marginal, Posterior
from ..surrogates.recipe import Recipe
from ..surrogates.transforms import log_growth
from .protocol import Context, Proposal, Strategy, WarmStarts

MOST_ROWS = 600
"""Past this many rows, a refit of every output would take seconds."""
MOST_PARENTS = 300
"""Rows of the front that candidates are drawn around. Their distances are all computed."""
SURE = 2.0
"""Standard deviations by which a polished design stays inside each limit, since an infeasible one adds nothing."""
ROUGH_ROWS = 40
"""Results from which the models look for roughness. With fewer, they would smooth away the response's own shape."""
MOST_ROUGHNESS = 0.05
"""The greatest share of an output's spread that passes for roughness which was not declared."""


@dataclass(frozen=True)
class AutoFront(Strategy[WarmStarts]):
    state_type = WarmStarts

    def propose(self, context: Context[WarmStarts], count: int) -> Proposal:
        context = replace(context, history=without_penalties(context.problem, context.history))
        problem, history = context.problem, context.history
        size = max(problem.space.dimension + 2, 5)
        if context.starting(size, max(3, size // 2)):
            return Proposal(context.first_design(size, count), "start")
        rough = bool(history.done.sum() >= ROUGH_ROWS)
        focus = _middle_row(history) if log_growth(problem.space) is not None else None
        settings = {"transform": "log", "refit": "apart", "composing": True, "gradients": True}
        recipe = Recipe.for_search(problem, MOST_ROWS, rough=rough, focus=focus, **settings)
        posterior = fit(problem, history, recipe, context.state.models)
        if rough and any(_oversmoothed(each) for each in posterior.outputs.values()):
            posterior = fit(problem, history, replace(recipe, rough=False), context.state.models)
        points, values = _choose(context, posterior, count)
        info = {"hyperparameters": posterior.hyperparameters, "criterion": values[0] if values else None}
        origin = "hypervolume" if history.feasible.any() else "feasibility"
        return Proposal(points, origin, WarmStarts(posterior.hyperparameters), info)


def _middle_row(history: History) -> int:
    """A front has no best row to focus on. Its models are focused only so that they try the logarithms of sizes."""
    return int(np.where(history.done, abs(history.u - 0.5).sum(axis=1), np.inf).argmin())


def _oversmoothed(marginal: Marginal) -> bool:
    """Whether what the model takes for roughness is so large that it is more likely a wave that few rows resolve."""
    return not marginal.output.noisy and marginal.model.noise > MOST_ROUGHNESS * float(marginal.model.y.std())


def _choose(context: Context[WarmStarts], posterior: Posterior, count: int) -> tuple[Floats, list[float]]:
    """Points one after another, each as if the ones before it were done, and their values."""
    history, gate, rng, goal = context.history, context.gate, context.rng, Front(context.problem)
    costs, violation = observed(context.problem, history)
    best = history.u[best_first(costs, violation, int(np.clip(leading(costs, violation).sum(), 3, MOST_PARENTS)))]
    chosen, worth, unseen = history.u[:0], [], history.u[history.pending]
    pool = chosen
    while len(chosen) < count:
        pool = np.vstack([pool, _along_front(context, best, CANDIDATES // (3 if len(pool) else 1), chosen)])
        if not len(pool):
            break
        posterior = posterior.condition(unseen)
        acquisition = Guarded(goal.acquisition(posterior, pool, rng), posterior.failure)
        pool = pool[np.argsort(-acquisition.values(pool), kind="stable")[: CANDIDATES // 6]]
        constraints = posterior.constraints if history.feasible.any() else ()
        limits = [term for each in constraints for term in margins(each, SURE, 1e-7)]
        if not (found := maximise(acquisition, gate, rng, around=best, beside=chosen, pool=pool, constraints=limits)):
            break
        unseen = found.point[None]
        chosen, best = np.vstack([chosen, unseen]), np.vstack([best, unseen])
        pool = pool[(pool != unseen).any(axis=1)]
        worth.append(found.value)
    return chosen, worth


def _along_front(context: Context[WarmStarts], best: Floats, size: int, beside: Floats) -> Floats:
    """About `size` new points that pass the gate: all over the cube, and between, beyond and near those of `best`."""
    rng, space, gate = context.rng, context.problem.space, context.gate
    shape = size * 2 // 3, space.dimension
    picks = rng.integers(len(best), size=shape[0])
    nearest = np.argsort(distances(space, best, best), axis=1)
    partners = nearest[picks, np.minimum(rng.geometric(0.35, shape[0]), len(best) - 1)]
    shares = np.where(rng.random((shape[0], 1)) < 0.6, rng.random((shape[0], 1)), rng.uniform(-2, 0, (shape[0], 1)))
    near = best[picks] + shares * (best[partners] - best[picks]) * space.ordered
    shaken = rng.random(shape) < rng.random((shape[0], 1)) * min(1, 4 / space.dimension)
    near += shaken * 10 ** rng.uniform(-2.5, -0.5, (shape[0], 1)) * rng.standard_normal(shape) * space.ordered
    near = np.where(rng.random(shape) < 0.5 / space.dimension, rng.uniform(-0.3, 1.3, shape), near)
    pool = gate.filter(np.vstack([near, rng.uniform(-0.15, 1.15, (size - shape[0], space.dimension))]), beside)
    return pool if len(pool) >= size // 4 else np.vstack([pool, candidates(gate, size, rng, np.vstack([beside, pool]))])
