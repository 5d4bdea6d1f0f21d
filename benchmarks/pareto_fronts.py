"""True fronts, and the share of their hypervolume that a run has found.

Objectives are scaled to the true front's range, with the reference point at 1.1. Where no formula or enumeration
gives the Pareto set, the front is the best of 60,000 evaluations by pymoo's NSGA-II.
"""

import functools

import moocore
import numpy as np
from pareto_problems import RESULTS, problems, record, signs, violations

LINE = np.linspace(0, 1, 20_001)


def _zdt(size):
    return np.column_stack([LINE, np.zeros((len(LINE), size - 1))])


def _osyczka_kundu(size):
    """The five pieces given by Deb (2001)."""
    pieces = [
        ((5, 1, 1, 0, 5, 0), (5, 1, 5, 0, 5, 0)),
        ((5, 1, 1, 0, 1, 0), (5, 1, 5, 0, 1, 0)),
        ((4.056, 2.056 / 3, 1, 0, 1, 0), (5, 1, 1, 0, 1, 0)),
        ((0, 2, 1, 0, 1, 0), (0, 2, 3.732, 0, 1, 0)),
        ((0, 2, 1, 0, 1, 0), (1, 1, 1, 0, 1, 0)),
    ]
    return np.vstack([np.linspace(start, end, 2000) for start, end in pieces])


def _valley(size):
    radius, angle = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 2 * np.pi, 8000))
    x1 = 1 + (radius * np.cos(angle)).ravel()
    return np.column_stack([x1, x1**2 + (radius * np.sin(angle)).ravel() / 10])


def _gear_train(size):
    teeth = np.array(np.triu_indices(49)).T + 12
    error = np.abs(1 / 6.931 - teeth.prod(1)[:, None] / teeth.prod(1))
    largest = np.maximum.outer(teeth[:, 1], teeth[:, 1])
    best = [np.unravel_index(np.where(largest <= most, error, 9).argmin(), error.shape) for most in range(12, 61)]
    return np.array([[*teeth[i], *teeth[j]] for i, j in best])


def _dtlz2(size):
    free = 2 if size == 4 else 4
    angles = np.random.default_rng(0).uniform(-0.02, 1.02, (20_000 if free == 2 else 1500, free)).clip(0, 1)
    return np.column_stack([angles, np.full((len(angles), 2), 0.5)])


PARETO_SETS = {"zdt": _zdt, "osyczka_kundu": _osyczka_kundu, "valley": _valley, "gear": _gear_train, "dtlz2": _dtlz2}


def _by_nsga2(example):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    variables, found = example.spec["variables"], []
    lower, upper = (np.array([v[key] for v in variables.values()], dtype=float) for key in ("lower", "upper"))

    class Wrapped(Problem):
        def _evaluate(self, cube, out):
            points = lower + cube.clip(0, 1) * (upper - lower)
            results = [example(dict(zip(variables, x, strict=True))) for x in points]
            out["F"] = [[sign * result[name] for name, sign in signs(example).items()] for result in results]
            out["G"] = [[max(violations(example, result), default=0)] for result in results]
            out["F"], out["G"] = np.array(out["F"]), np.array(out["G"])
            found.append(out["F"][out["G"][:, 0] <= 0])

    # The box overhangs the bounds, so that designs exactly on them are found too.
    wrapped = Wrapped(n_var=len(variables), n_obj=len(signs(example)), n_ieq_constr=1, xl=-0.02, xu=1.02)
    minimize(wrapped, NSGA2(pop_size=300, eliminate_duplicates=False), ("n_gen", 200), seed=0)
    return np.vstack(found)


@functools.cache
def true_front(name):
    """The non-dominated objective values of a problem, all minimised."""
    path = RESULTS / f"{name}.front.npy"
    if not path.exists():
        example = problems()[name]
        variables = example.spec["variables"]
        if known := next((points for start, points in PARETO_SETS.items() if name.startswith(start)), None):
            results = (example(dict(zip(variables, x, strict=True))) for x in known(len(variables)).tolist())
            values = np.array([row for result in results if (row := record(example, result))])
        else:
            values = _by_nsga2(example)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, moocore.filter_dominated(values))
    return np.load(path)


def _volume(name, values):
    front = true_front(name)
    scaled = (np.reshape(values, (-1, front.shape[1])) - front.min(0)) / np.ptp(front, axis=0)
    return moocore.hypervolume(scaled, ref=1.1) if len(scaled) else 0.0


@functools.cache
def _true_volume(name):
    return _volume(name, true_front(name))


def shares(name, rows):
    """The share of the true hypervolume after each evaluation. Rows that are infeasible or failed are None."""
    front, volumes = [], [0.0]
    for row in rows:
        if row is not None:
            front = moocore.filter_dominated(np.array([*front, row])).tolist()
        volumes.append(_volume(name, front) if row in front else volumes[-1])
    return np.array(volumes[1:]) / _true_volume(name)
