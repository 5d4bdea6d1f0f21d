"""Exploration under tight rules (Lee, Corman, Ewoldt and Allison 2017, algorithm 2).

Each point of a Latin hypercube moves to where the rules hold, as short a way as it can and away from stored points.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...base.arrays import Floats
from ...sampling.latin import latin_hypercube
from ...sampling.repair import linearise
from ...sampling.space_filling import candidates, distances
from ...spec.problem import Problem
from ..protocol import Context


def explore(context: Context[Any], count: int, beside: Floats) -> Floats:
    """Up to `count` points that pass the gate, away from every row and from `beside`."""
    space, gate = context.problem.space, context.gate
    chosen = beside
    pool = candidates(gate, 200 + 2 * count, context.rng, beside, count)
    for target in latin_hypercube(count, space.dimension, context.rng) if count else ():
        if not len(pool := pool[gate.opens(pool, chosen)]):
            break
        stored = np.vstack([context.history.u, chosen])
        best = pool[_cost(context.problem, pool, target, stored).argmin()]
        options = gate.filter(np.vstack([best, _refine(context.problem, best, target, stored)]))
        chosen = np.vstack([chosen, options[_cost(context.problem, options, target, stored).argmin()]])
    return chosen[len(beside) :]


def _cost(problem: Problem, u: Floats, target: Floats, stored: Floats) -> Floats:
    """Line 7 of the algorithm: the distance moved, minus the logarithms of the distances to stored points."""
    apart = np.log(np.maximum(distances(problem.space, u, stored), 1e-300)).sum(axis=1)
    return np.asarray(distances(problem.space, u, target[None])[:, 0] - apart)


def _refine(problem: Problem, point: Floats, target: Floats, stored: Floats) -> Floats:
    """Lower the cost by sequential quadratic programming over the real variables."""
    real = problem.space.real
    if not real.any():
        return point

    def whole(part: Floats) -> Floats:
        u = point.copy()
        u[real] = part
        return u[None]

    def cost(part: Floats) -> tuple[float, Floats]:
        u = whole(part)
        weights = 1 / np.maximum(distances(problem.space, u, stored)[0], 1e-9) ** 2
        slope = (u[0] - target) / max(distances(problem.space, u, target[None]).item(), 1e-9) - weights @ (u - stored)
        return _cost(problem, u, target, stored).item() / (len(stored) + 1), slope[real] / (len(stored) + 1)

    equalities = problem.equalities_at(point[None])[0]
    rules = [
        {
            "type": kind,
            "fun": lambda part, rows=rows: -problem.residuals(whole(part))[0, rows],
            "jac": lambda part, rows=rows: -linearise(problem, whole(part), real)[1][0, rows][:, real],
        }
        for kind, rows in (("eq", equalities), ("ineq", ~equalities))
        if rows.any()
    ]
    bounds, limits = [(0, 1)] * int(real.sum()), {"maxiter": 25, "ftol": 1e-5}
    found = minimize(cost, point[real], jac=True, method="SLSQP", bounds=bounds, constraints=rules, options=limits)
    return np.asarray(whole(found.x)[0])
