"""Where the rows cannot check a model: between a grid's levels, off a one-at-a-time study's axes, away from a crowd.

A row that is left out of a grid is predicted from neighbours that share its levels, so its error says nothing of the
values between them. Along each swept variable there are only as many pieces of evidence as levels, and the doubt
between them is that of a Gaussian process in one variable, averaged over kernels and length scales.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, softmax

from ..base.arrays import Floats
from ..data.history import History
from ..data.sweeps import one_at_a_time, swept
from ..kriging.kernels import gaussian, matern32, matern52
from ..sampling.lattice import lattice
from ..sampling.repair import sample
from ..sampling.space_filling import distances
from ..spec.problem import Problem
from ..spec.variables import Uncertain
from .fused import Fused
from .protocol import Surrogate

LEAST_LEVELS = 4
"""Three levels of a step lie on a straight line, so fewer than these say nothing of what is between them."""
WITNESSES = 4
"""Rows off the pattern from which the error counts as measured, and weighs as much as the pattern's own doubt."""
_MOST_LEVELS = 100
"""So many are as good as different values, and their analysis would cost more than the model."""
_LINES = 12
"""Rows through which the model is cut along a swept variable."""
_LENGTHS = 8
"""Length scales that are tried, from the gap between two levels..."""
_LONGEST = 4.0
"""...to this many sides of the cube."""
_INTERACTION = 0.8
"""The size that is presumed for unseen interactions, as a share of the spread that the single effects cause."""
_NEAR, _TOUCHING = 0.1, 1e-3
"""The distance within which a row off the pattern removes the doubt, and that within which any row does."""
_ISOLATED, _LEAST_ISOLATED = 1 / 3, 3
"""So many rows must be this share as far from the others as a random design is, for their errors to speak for it."""


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """A least standard deviation for a model's predictions, in the output's units."""

    rows: Floats
    """The model's points (n, d)."""
    unknown: str = ""
    """A clause on why the model's error cannot be known, or none."""
    rate: float = 0.0
    """In that case, the doubt for each unit of distance from the rows: the slope that the output has across them."""
    between: Mapping[int, Floats] = field(default_factory=dict)
    """For each swept coordinate, places and the doubt there (2, k)."""
    baseline: Floats | None = None
    """The centre (d,) of a one-at-a-time study."""
    interaction: float = 0.0
    """The doubt far off its axes."""
    witnesses: Sequence[int] = ()
    """The indices of the rows that are off the pattern."""
    scale: float = 1.0
    """The factor on all doubts that their errors ask for."""

    @classmethod
    def of(cls, problem: Problem, history: History, model: Surrogate) -> Self:
        """Those of a model that was fitted to rows of this history."""
        u, points, reasons = model.X, everywhere(problem, history), []
        between, off, found = {}, np.zeros(len(u), bool), cls(u)
        active, backed = problem.space.active(u), _backed(problem, history, model)
        for i, variable in enumerate(problem.space.free):
            if not active[:, i].any() and problem.space.active(points)[:, i].any():
                reasons.append(f"no run has a design in which {variable.name} counts")
            counts = active[:, i]
            sweep = swept(u[counts, i]) if problem.space.ordered[i] and counts.any() and not backed else None
            if sweep is None or len(sweep.levels) > _MOST_LEVELS or 0 < variable.levels <= len(np.unique(u[:, i])):
                continue
            if len(sweep.levels) < LEAST_LEVELS and sweep.off.sum() < WITNESSES:
                count = len(sweep.levels)
                reasons.append(f"the variable {variable.name} was run at only {count} level{'s' * (count > 1)}")
            if len(sweep.levels) > 1:
                between[i] = _between(model, i, sweep.levels)
                off[counts] |= sweep.off
        if not backed and (cross := one_at_a_time(u)):
            spread = max(model.predict(points).std(), model.y.std())
            found, off = cls(u, baseline=cross[0], interaction=float(_INTERACTION * spread)), off | cross[1]
            if cross[1].sum() < WITNESSES and len(np.unique(u, axis=0)) < problem.space.size:
                reasons.insert(0, "the variables were changed one at a time, which hides their interactions")
        if not reasons and _crowded(problem, history.finest):
            reasons.append("the results crowd in a small part of the space")
        found = replace(found, between=between)
        if reasons:
            rate = np.ptp(model.y) / (np.linalg.norm(np.ptp(u, axis=0)) or 1.0)
            return replace(found, unknown=reasons[0], rate=float(rate))
        if not off.any() or not (doubt := np.mean(found.std(u[off]) ** 2)):
            return found
        squares = np.mean((model.y - model.leave_one_out()[0])[off] ** 2)
        squares = max(squares - model.noise**2, squares / off.sum())
        scale = float((squares / doubt) ** (0.5 / (1 + WITNESSES / off.sum())))
        return replace(found, witnesses=np.flatnonzero(off).tolist(), scale=scale)

    def std(self, u: Floats) -> Floats:
        """The doubt (k,) at the points u (k, d)."""
        variance = np.zeros(len(u))
        for i, (places, doubts) in self.between.items():
            variance += np.interp(u[:, i], places, doubts) ** 2
        if self.baseline is not None:
            squares = (u - self.baseline) ** 2
            aside = (squares.sum(axis=1) - squares.max(axis=1)) * 12 / (u.shape[1] - 1)  # about 1/2 at a random point
            variance += self.interaction**2 * 2 * aside
        if self.witnesses:
            variance *= -np.expm1(-((KDTree(self.rows[self.witnesses]).query(u)[0] / _NEAR) ** 2))
        if self.rate:
            gaps = KDTree(self.rows).query(u)[0]
            variance = variance * -np.expm1(-((gaps / _TOUCHING) ** 2)) + (self.rate * gaps) ** 2
        return np.asarray(self.scale * np.sqrt(variance))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for JSON, without the rows."""
        sizes = {"rate": self.rate, "interaction": self.interaction, "scale": self.scale}
        between = [[i, table.tolist()] for i, table in self.between.items()]
        baseline = None if self.baseline is None else self.baseline.tolist()
        return {
            "unknown": self.unknown,
            "between": between,
            "baseline": baseline,
            "witnesses": [*self.witnesses],
            **sizes,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], rows: Floats) -> Self:
        rate, interaction, scale = (float(data[key]) for key in ("rate", "interaction", "scale"))
        between = {int(i): np.array(table, float) for i, table in data["between"]}
        baseline = None if data["baseline"] is None else np.array(data["baseline"], float)
        return cls(rows, str(data["unknown"]), rate, between, baseline, interaction, list(data["witnesses"]), scale)


def everywhere(problem: Problem, history: History) -> Floats:
    """Points that stand for the whole space, by any distributions: the same ones for every model of a history."""
    if everywhere not in history.memo:
        history.memo[everywhere] = u = covering(problem, 512, np.random.default_rng(0))
        for i, v in enumerate(problem.space.free):
            if isinstance(v, Uncertain):
                u[:, i] = v.coordinates(v.distribution.from_normal(ndtri(np.clip(u[:, i], 1e-4, 1 - 1e-4))))
    points: Floats = history.memo[everywhere]
    return points


def covering(problem: Problem, size: int, rng: np.random.Generator) -> Floats:
    """Points all over the rules' region, evenly where there are no rules."""
    d = problem.space.dimension
    return sample(problem, size, rng) if problem.rules else problem.space.snap((lattice(size, d) + rng.random(d)) % 1)


def _backed(problem: Problem, history: History, model: Surrogate) -> bool:
    """Whether a coarse level without blind spots shows the shape. A few fine rows often share values, as on corners."""
    if not isinstance(model, Fused) or len(model.y) < problem.space.dimension + 2:
        return False
    low = BlindSpots.of(problem, history.lower[model.level], model.low)
    return not (low.unknown or low.between) and low.baseline is None


def _crowded(problem: Problem, history: History) -> bool:
    """Whether random designs are much farther from the finished rows than any of these is from the others."""
    if _crowded not in history.memo:
        rows = history.u[~history.pending]
        gaps = distances(problem.space, everywhere(problem, history), rows)
        apart = distances(problem.space, rows[np.unique(gaps.argmin(axis=1))], rows)
        isolation = np.where(apart > 0, apart, np.inf).min(axis=1)
        isolated = (isolation >= _ISOLATED * np.median(gaps.min(axis=1))).sum()
        history.memo[_crowded] = isolated < min(_LEAST_ISOLATED, len(isolation))
    return bool(history.memo[_crowded])


def _between(model: Surrogate, i: int, levels: Floats) -> Floats:
    """Places along coordinate i, and the doubt at each (2, k), from the model's own values at the levels."""
    ends, count = np.unique(np.append(levels, [0.0, 1.0])), len(levels)
    places = np.interp(np.arange(4 * len(ends) - 3) / 4, np.arange(len(ends)), ends)
    rows = model.X[np.random.default_rng(0).permutation(len(model.X))[:_LINES]]
    along = np.append(levels, places)
    lines = np.tile(rows, (len(along), 1))
    lines[:, i] = np.repeat(along, len(rows))
    values = model.predict(lines).reshape(len(along), -1)
    values -= values[:count].mean(axis=0)
    unit = abs(values).max() or 1.0
    known, claimed = values[:count] / unit, values[count:] / unit
    losses, variances = [], []
    for length in np.geomspace(np.median(np.diff(levels)), _LONGEST, _LENGTHS):
        for profile in (gaussian, matern52, matern32):
            k = profile(((along[:, None] - levels) / length) ** 2)[0]
            border = np.ones((count, 1))
            system = np.block([[k[:count] + 1e-12 * np.eye(count), border], [border.T, 0.0]])
            right = np.vstack([k[count:].T, np.ones(len(places))])
            weights = np.linalg.solve(system, right)
            alpha = np.linalg.solve(system, np.vstack([known, np.zeros(len(rows))]))[:count]
            size = max(np.mean((known * alpha).sum(axis=0)), 1e-30) / (count - 1)
            losses.append(((count - 1) * np.log(size) + np.linalg.slogdet(system)[1]) / 2)
            share = np.maximum(1 - (weights * right).sum(axis=0), 0.0)
            variances.append(size * share + np.mean((weights[:count].T @ known - claimed) ** 2, axis=1))
    chances = softmax(-np.array(losses) * (count >= LEAST_LEVELS))
    return np.array([places, unit * np.sqrt(chances @ np.array(variances))])
