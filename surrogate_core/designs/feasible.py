"""Points that keep the rules, however little of the box does."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..problem import Problem

_MARGIN = 1e-9
_STEPS = 30


def repair(problem: Problem, u: Floats) -> Floats:
    """Snapped points (k, d), with those that break a rule moved to a near one that does not, where that succeeds."""
    u = u.copy()
    real = np.flatnonzero(problem.space.real)
    broken = np.flatnonzero(~problem.obeys(u))
    for _ in range(_STEPS if len(real) else 0):
        if not len(broken):
            break
        points = u[broken]
        residuals = np.nan_to_num(problem.residuals(points), nan=0.0, posinf=0.0, neginf=0.0)
        active = problem.equalities | (residuals > -_MARGIN / 2)
        jacobian = np.empty((*residuals.shape, len(real)))
        for column, i in enumerate(real):
            moved = points.copy()
            step = np.where(points[:, i] > 0.5, -1e-7, 1e-7)
            moved[:, i] += step
            jacobian[:, :, column] = (problem.residuals(moved) - residuals) / step[:, None]
        jacobian = np.nan_to_num(jacobian, nan=0.0, posinf=0.0, neginf=0.0) * active[:, :, None]
        wanted = (residuals + _MARGIN * ~problem.equalities) * active
        points[:, real] -= (np.linalg.pinv(jacobian) @ wanted[:, :, None])[:, :, 0]
        u[broken] = np.clip(points, 0.0, 1.0)
        broken = broken[~problem.obeys(u[broken])]
    return u


def sample(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` random snapped points that keep the rules. They may repeat."""
    space = problem.space
    u = space.snap(rng.random((count * (20 if problem.rules else 1), space.dimension)))
    kept = u[problem.obeys(u)][:count]
    if len(kept) < count:
        moved = repair(problem, u[: 2 * count])
        kept = np.vstack([kept, moved[problem.obeys(moved)]])[:count]
    return kept


def check_rules(problem: Problem) -> None:
    """Raise `InputError`, naming the rules, if no point that keeps them can be found."""
    if problem.rules and not any(len(sample(problem, n, np.random.default_rng(0))) for n in (20, 2000)):
        texts = ", ".join(dict.fromkeys(repr(rule.text) for rule in problem.rules))
        raise InputError("rules", f"no design within the bounds satisfies {texts}", "Loosen a rule or a bound.")
