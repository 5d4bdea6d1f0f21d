"""Points that keep the rules, however little of the box does.

As in the feasible-only sampling of Lee, Corman, Ewoldt and Allison (2017), a point that breaks a rule is moved the
least distance that mends it, rather than thrown away. All points move at once, by Gauss-Newton steps.
"""

import numpy as np

from ..base.arrays import Floats, Mask
from ..base.errors import InputError
from ..spec.problem import Problem
from ..spec.variables import Integer

_MARGIN = 1e-9
"""How far inside an inequality a mended point lies, as a share of the residual's typical size."""
_STEPS = 40
"""Gauss-Newton needs a few steps on smooth rules. This bounds the time where it does not converge."""
_SWEEPS = 24
"""Steps of the random walk that carries mended points from the region's boundary through its inside."""
_REFLECTIONS = 3
"""One reflection takes a point off a face, and a corner needs several."""
_DRAWS = 20
"""Random points tried for each one wanted, before any is mended."""
_HELD = 2_000_000
"""Numbers in one array, which bounds the memory at some tens of megabytes."""


def repair(problem: Problem, u: Floats, steps: int = _STEPS) -> Floats:
    """Snapped points (k, d), with those that break a rule moved to a near one that does not, where that succeeds."""
    u, d = u.copy(), u.shape[1]
    broken = np.flatnonzero(~problem.obeys(u))
    size = max(_HELD // ((d + 1) * (d + len(problem.rules))), 1)
    for first in range(0, len(broken), size):
        rows = broken[first : first + size]
        u[rows] = _mend(problem, u[rows], steps)
    return u


def sample(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` random snapped points that keep the rules, spread through the region. They may repeat."""
    space = problem.space
    u = space.snap(rng.random((count * (_DRAWS if problem.rules else 1), space.dimension)))
    if (problem.equalities_at(u[:count]) & ~problem.equalities).any():  # No random point would lie on such a branch.
        u[:count] = repair(problem, u[:count])
    kept = u[problem.obeys(u)][:count]
    if len(kept) == count:
        return kept
    moved = repair(problem, _reflect(problem, u[: max(count - len(kept), 20)]))
    found = np.vstack([kept, moved[problem.obeys(moved)]])
    if not len(found):
        return found
    return _walk(problem, np.resize(found, (count, space.dimension)), rng)


def check_rules(problem: Problem) -> None:
    """Raise `InputError`, naming the rules, if no point that keeps them can be found."""
    if not problem.rules:
        return
    u = problem.space.snap(np.random.default_rng(0).random((20_000, problem.space.dimension)))
    if any(problem.obeys(points).any() for points in (u[:200], u)):
        return
    if any(problem.obeys(moved := repair(problem, points)).any() for points in (u[:20], u[20:500])):
        return
    kept = problem.kept(np.vstack([u, moved]))
    never, sometimes = np.flatnonzero(~kept.any(axis=0)), np.flatnonzero(~kept.all(axis=0))
    blamed = (problem.rules[i] for i in (never if len(never) else sometimes))
    texts = ", ".join(dict.fromkeys(repr(text) for rule in blamed for text in (rule.text, *rule.partners)))
    raise InputError("rules", f"no design within the bounds satisfies {texts}", "Loosen a rule or a bound.")


def linearise(problem: Problem, u: Floats, movable: Mask) -> tuple[Floats, Floats]:
    """The residuals (k, r) and their slopes (k, r, d) along the `movable` coordinates; 0 where either is undefined."""
    columns = np.flatnonzero(movable)
    steps = np.where(u > 0.5, -1.0, 1.0) * np.where(problem.space.real, 1e-8, _cells(problem, u))
    probes = np.repeat(u[:, None], len(columns) + 1, axis=1)
    probes[:, np.arange(len(columns)) + 1, columns] += steps[:, columns]
    values = problem.residuals(probes.reshape(-1, u.shape[1])).reshape(len(u), len(columns) + 1, -1)
    values[~np.isfinite(values)] = np.nan
    slopes = np.zeros((len(u), len(problem.rules), u.shape[1]))
    slopes[:, :, columns] = ((values[:, 1:] - values[:, :1]) / steps[:, columns, None]).transpose(0, 2, 1)
    return np.where(np.isnan(values[:, 0]), 0.0, values[:, 0]), np.where(np.isfinite(slopes), slopes, 0.0)


def _mend(problem: Problem, u: Floats, steps: int) -> Floats:
    """Move the real variables; where that is not enough, the discrete ones too, and then those level by level."""
    real = problem.space.real
    u = _project(problem, u, real, steps)
    if real.all():
        return u
    numeric = problem.space.ordered
    u = _project(problem, u, numeric, steps // 4)
    return _project(problem, _step_levels(problem, u, numeric & ~real, steps), real, steps)


def _project(problem: Problem, u: Floats, movable: Mask, steps: int) -> Floats:
    """Take the shortest steps that meet the active rules. A rule stays active for as long as it pushes."""
    u, kept = u.copy(), problem.kept(u)
    rows, pushing = np.flatnonzero(~kept.all(axis=1)), np.zeros(kept.shape, dtype=bool)
    for _ in range(steps if movable.any() else 0):
        if not len(rows):
            break
        points = u[rows]
        residuals, slopes = linearise(problem, points, movable)
        equalities = problem.equalities_at(points)
        active = equalities | ~kept[rows] | pushing[rows]
        wanted = (residuals + _MARGIN * ~equalities) * active
        slopes *= active[:, :, None]
        step, force = _shortest(slopes, wanted)
        if (blocked := ((points <= 0) & (step > 0)) | ((points >= 1) & (step < 0))).any():
            step, force = _shortest(slopes * ~blocked[:, None], wanted)
        pushing[rows] = active & (force > 0)
        u[rows] = problem.space.snap(points - step)
        kept[rows] = problem.kept(u[rows])
        rows = rows[~kept[rows].all(axis=1) & (u[rows] != points).any(axis=1)]
    return u


def _shortest(slopes: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The shortest steps (k, d) that change the residuals by `wanted`, and each rule's multiplier (k, r)."""
    lengths = np.linalg.norm(slopes, axis=2)
    lengths[lengths < 1e-100] = np.inf
    normals = slopes / lengths[:, :, None]
    across = normals.transpose(0, 2, 1)
    if slopes.shape[1] < slopes.shape[2]:  # The same solution from the smaller system, for many variables.
        inverse = np.linalg.inv(normals @ across + 1e-8 * np.eye(slopes.shape[1]))
        force = inverse @ (wanted / lengths)[:, :, None]
        return (across @ force)[:, :, 0], (force - 1e-8 * inverse @ force)[:, :, 0]
    inverse = np.linalg.inv(across @ normals + 1e-8 * np.eye(slopes.shape[2]))
    step = inverse @ (across @ (wanted / lengths)[:, :, None])
    return step[:, :, 0], (normals @ (inverse @ step))[:, :, 0]


def _step_levels(problem: Problem, u: Floats, discrete: Mask, steps: int) -> Floats:
    """Again and again, move the one or two discrete variables by a level that leave the rules least broken."""
    single = np.eye(u.shape[1])[discrete]
    single = np.vstack([single, -single])
    first, second = np.triu_indices(len(single) if len(single) <= 12 else 0, 1)
    moves = np.vstack([np.zeros(u.shape[1]), single, single[first] + single[second]])
    u, rows = u.copy(), np.flatnonzero(~problem.obeys(u))
    for _ in range(steps):
        if not len(rows):
            break
        trials = problem.space.snap(u[rows, None] + moves * _cells(problem, u[rows])[:, None])
        flat = trials.reshape(-1, u.shape[1])
        sizes = np.nan_to_num(np.abs(problem.residuals(flat)), nan=1e9, posinf=1e9) + _MARGIN
        misses = np.where(problem.kept(flat), 0.0, sizes)
        best = misses.sum(axis=1).reshape(len(rows), -1).argmin(axis=1)
        u[rows] = trials[np.arange(len(rows)), best]
        rows = rows[(best > 0) & ~problem.obeys(u[rows])]
    return u


def _cells(problem: Problem, u: Floats) -> Floats:
    """The distance (k, d) to the next level of each discrete variable."""
    cells = np.ones(u.shape) / [max(v.levels, 1) for v in problem.space.free]
    for i, v in enumerate(problem.space.free):
        if isinstance(v, Integer) and v.log:
            cells[:, i] = 1 / (v.numbers(u[:, i]) * np.log((v.upper + 0.5) / (v.lower - 0.5)))
    return cells


def _reflect(problem: Problem, u: Floats) -> Floats:
    """Mirror points that break a rule in the nearest point that does not, which takes them off edges and corners."""
    for _ in range(0 if problem.equalities.any() else _REFLECTIONS):
        u = problem.space.snap(1 - np.abs(1 - np.abs(2 * repair(problem, u) - u)))
    return u


def _walk(problem: Problem, u: Floats, rng: np.random.Generator) -> Floats:
    """Carry mended points, which often lie on the region's boundary, through its inside.

    Each step is along the difference of two other points (ter Braak 2006), so it has the region's own shape.
    """
    tight = problem.equalities.any()
    for sweep in range(_SWEEPS // 2 if tight else _SWEEPS):
        towards, away = u[rng.permutation(len(u))], u if sweep < 3 else u[rng.permutation(len(u))]
        size = 10 ** rng.uniform(-1.2, 0, (len(u), 1))
        jitter = rng.normal(size=u.shape) * 10 ** rng.uniform(-4, -1, (len(u), 1))
        moved = u + size * (towards - away) + jitter
        trials = problem.space.snap(moved)
        if tight:
            trials = _project(problem, trials, problem.space.real, _STEPS // 5)
        taken = problem.obeys(trials) & (tight | (np.abs(moved - 0.5) <= 0.5).all(axis=1))
        u = np.where(taken[:, None], trials, u)
    return u
