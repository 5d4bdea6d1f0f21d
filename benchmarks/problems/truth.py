"""What runs are judged against: true fronts, test points for models, and each problem's scale."""

from functools import cache

import moocore
import numpy as np
from keeping import RESULTS, kept

from .case import Case, Design, Outputs

TEST_POINTS = 2000
SOLVER_POINTS = 300
"""Test points of a problem that runs a real solver. They are kept on disk."""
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


def _by_nsga2(case: Case) -> list[list[float]]:
    """Every feasible result of 60,000 evaluations by pymoo's NSGA-II."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    found = []

    class Wrapped(Problem):
        def _evaluate(self, cube, out):
            results = [case.simulate(case.design(u)) for u in cube]
            out["F"] = np.array([case.costs(result) for result in results])
            out["G"] = np.array([[max(case.violations(result), default=0)] for result in results])
            found.extend(out["F"][out["G"][:, 0] <= 0].tolist())

    # The box overhangs the bounds, so that designs exactly on them are found too.
    wrapped = Wrapped(n_var=case.dimension, n_obj=len(case.signs), n_ieq_constr=1, xl=-0.02, xu=1.02)
    minimize(wrapped, NSGA2(pop_size=300, eliminate_duplicates=False), ("n_gen", 200), seed=0)
    return found


@cache
def true_front(case: Case) -> np.ndarray:
    """The non-dominated objective values, all minimised. A variant, named `problem-kind`, shares its problem's."""
    name = case.name.partition("-")[0]

    def compute() -> list[list[float]]:
        if known := next((points for start, points in PARETO_SETS.items() if name.startswith(start)), None):
            results = (case.simulate(case.named(x)) for x in known(case.dimension))
            values = [case.costs(result) for result in results if case.feasible(result)]
        else:
            values = _by_nsga2(case)
        return moocore.filter_dominated(np.array(values)).tolist()

    return np.array(kept(RESULTS / "fronts" / f"{name}.json", compute))


@cache
def sample(case: Case) -> tuple[list[Design], dict[str, np.ndarray]]:
    """Random designs where the simulator works, and each output's true values there."""

    def compute(count: int) -> list[tuple[Design, Outputs]]:
        designs = map(case.design, np.random.default_rng(2024).random((count, case.dimension)))
        return [(x, outputs) for x in designs if (outputs := case.true(x))]

    path = RESULTS / "samples" / f"{case.key}.json"
    pairs = kept(path, lambda: compute(SOLVER_POINTS)) if case.programs else compute(TEST_POINTS)
    return [x for x, _ in pairs], {name: np.array([y[name] for _, y in pairs]) for name in case.spec["outputs"]}


@cache
def scales(case: Case) -> dict[str, float]:
    """The size of each objective or modelled output, against which gaps, roughness and noise are stated.

    One objective has the optimum's size if there are constraints, and otherwise the optimum's distance to the best
    tenth of random designs. Several have the true front's ranges. A modelled output has its standard deviation.
    """
    if case.goal == "model":
        return {name: float(y.std()) for name, y in sample(case)[1].items()}
    if case.goal == "front":
        return dict(zip(case.signs, np.ptp(true_front(case), axis=0).tolist(), strict=True))
    (name,) = case.signs
    if case.constraints:
        return {name: abs(case.optimum)}
    return {name: float(np.quantile(sample(case)[1][name], 0.1)) - case.optimum}
