"""Local searches in a box: quasi-Newton ascent from many starts at once, and SLSQP under constraints."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..acquisition.protocol import Acquisition
from ..base.arrays import Floats, Mask
from ..spec.problem import Problem

RULE_MARGIN = 1e-9
"""How far inside an inequality a search ends, so that rounding does not carry it over."""
MANY_VARIABLES = 12
"""From here on a climb without constraints uses L-BFGS-B, since a step of SLSQP costs the cube of their number."""


@dataclass(frozen=True, eq=False)
class Box:
    """A part of the unit cube."""

    lower: Floats
    upper: Floats

    @classmethod
    def cube(cls, dimension: int) -> "Box":
        return cls(np.zeros(dimension), np.ones(dimension))

    @classmethod
    def around(cls, centre: Floats, reach: Floats | float) -> "Box":
        return cls(np.clip(centre - reach, 0.0, 1.0), np.clip(centre + reach, 0.0, 1.0))

    def clip(self, u: Floats) -> Floats:
        return np.minimum(np.maximum(u, self.lower), self.upper)


def ascend(acquisition: Acquisition, starts: Floats, box: Box, free: Mask, reach: Floats, steps: int = 20) -> Floats:
    """The starts (k, d), each moved uphill in the `free` coordinates by projected BFGS with a trust radius.

    All starts share each call of the acquisition, which costs little more for ten points than for one. `reach` (k,)
    is the length of the first steps. The search ends when the best start has less than 0.001 left to gain.
    """
    u, radius = starts.copy(), reach.copy()
    value, slope = acquisition.gradients(u)
    slope = slope * free
    inverse: Floats = np.eye(u.shape[1]) * (radius / (_norms(slope) + 1e-100))[:, None, None]
    for count in range(steps):
        moving = ~(((u <= box.lower) & (slope < 0)) | ((u >= box.upper) & (slope > 0))) & free
        step = (inverse @ (slope * moving)[:, :, None])[:, :, 0] * moving
        step *= np.minimum(1.0, radius / (_norms(step) + 1e-100))[:, None]
        promise = (step * slope).sum(axis=1)
        if count > 2 and (value + 5 * promise).max() < value.max() + 5e-3:
            break
        trial = box.clip(u + step)
        new_value, new_slope = acquisition.gradients(trial)
        new_slope, step = new_slope * free, trial - u
        inverse = _updated(inverse, step, (slope - new_slope) * moving, first=count == 0)
        better = new_value > value
        radius = np.where(better, np.maximum(radius, 2.5 * _norms(step)), 0.35 * _norms(step))
        u[better], value[better], slope[better] = trial[better], new_value[better], new_slope[better]
    return u


def _norms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def _updated(inverse: Floats, step: Floats, change: Floats, first: bool) -> Floats:
    """The BFGS update of the inverse Hessians (k, d, d). Where the surface is not concave they grow instead."""
    bend = (step * change).sum(axis=1)
    concave = bend > 1e-8 * _norms(step) * _norms(change) + 1e-100
    weight = concave / np.where(concave, bend, 1.0)
    if first:
        size = np.where(concave, bend / (_norms(change) ** 2 + 1e-100), inverse[:, 0, 0])
        inverse = np.eye(step.shape[1]) * size[:, None, None]
    pushed, scaled = (inverse @ change[:, :, None])[:, :, 0], step * weight[:, None]
    half = scaled[:, :, None] * ((bend + (change * pushed).sum(axis=1))[:, None] * scaled / 2 - pushed)[:, None, :]
    return np.asarray((inverse + half + half.transpose(0, 2, 1)) * np.where(concave, 1.0, 2.0)[:, None, None])


def climb(
    acquisition: Acquisition,
    constraints: Sequence[Acquisition],
    problem: Problem,
    start: Floats,
    box: Box,
    free: Mask,
    least: float,
    calls: float = math.inf,
) -> Floats:
    """The path (k, d) of SLSQP from `start` to the greatest value that keeps the rules, with `constraints` >= 0.

    Each function is scaled by how much it changes across the box, and the acquisition by at least `least`. The search
    is cut short after `calls` evaluations.
    """
    if not free.any():
        return start[None]
    width, path, equalities = (box.upper - box.lower)[free], [], problem.equalities_at(start[None])[0]

    def place(z: Floats) -> Floats:
        u = start.copy()
        u[free] += z * width
        return box.clip(u)

    @lru_cache(maxsize=1)
    def unscaled(key: bytes) -> tuple[Floats, Floats]:
        path.append(u := place(np.frombuffer(key)))
        if len(path) > calls:
            raise _Enough
        values, slopes = zip(*(each.gradients(u[None]) for each in (acquisition, *constraints)), strict=True)
        residuals, jacobian = _rules(problem, u, free, equalities)
        return np.concatenate([*values, -residuals]), np.concatenate([np.vstack(slopes)[:, free], -jacobian]) * width

    origin, count = np.zeros(len(width)), 1 + len(constraints)
    values, slopes = unscaled(origin.tobytes())
    sizes = np.ones(len(values))
    sizes[:count] = np.maximum(_norms(slopes[:count]), np.append(least, 1e-3 * abs(values[1:count]))) + 1e-30

    def part(rows: Sequence[int] | int, kind: int, sign: float = 1.0) -> Callable[[Floats], Floats]:
        return lambda z: sign * (unscaled(z.tobytes())[kind][rows].T / sizes[rows]).T

    equal = (count + np.flatnonzero(equalities)).tolist()
    kinds = {"eq": equal, "ineq": [i for i in range(1, len(values)) if i not in equal]}
    with warnings.catch_warnings(), suppress(_Enough):
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP reports steps that it had to clip
        found = minimize(
            part(0, 0, -1.0),
            origin,
            jac=part(0, 1, -1.0),
            method="SLSQP" if len(values) > 1 or len(width) < MANY_VARIABLES else "L-BFGS-B",
            bounds=np.column_stack([(box.lower - start)[free] / width, (box.upper - start)[free] / width]),
            constraints=[{"type": kind, "fun": part(i, 0), "jac": part(i, 1)} for kind, i in kinds.items() if i],
            options={"maxiter": 25 + min(len(width), 15), "ftol": 1e-9},
        )
        path.append(place(np.nan_to_num(found.x)))
    return np.array(path)


class _Enough(Exception):
    """Ends a search whose last digits are not worth their time."""


def _rules(problem: Problem, u: Floats, free: Mask, equalities: Mask) -> tuple[Floats, Floats]:
    """The rules' residuals (r,), and their differences (r, free) over a short step, or over a level of a variable."""
    if not problem.rules:
        return np.empty(0), np.empty((0, int(free.sum())))
    steps = np.array([1 / v.levels if v.levels else 1e-7 for v in problem.space.free]) * np.where(u > 0.5, -1, 1)
    residuals = np.nan_to_num(
        problem.residuals(np.vstack([u, u + np.diag(steps)[free]])), nan=1.0, posinf=1.0, neginf=-1.0
    )
    return residuals[0] + RULE_MARGIN * ~equalities, (residuals[1:] - residuals[0]).T / steps[free]
