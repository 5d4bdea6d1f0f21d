"""Which run would remove the most doubt about an answer.

The models' random versions say how the error at a candidate goes together with the errors that matter. A run removes
the square of that correlation from each, as in the targeted variance of Picheny et al. (2010). As this needs only the
versions, it serves formulas, noise and mixtures of models alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from .responses import Responses
from .risk import NEGLIGIBLE, Risks
from .statistics import Statistics

_TARGETS = 300
"""Points that stand for the doubt about one output."""
_ANCHORS = 100
"""Those of them at which the versions are drawn jointly."""
_APART = 0.1
"""The share of the pool's variance within which a picked point leaves others little worth. Once the shared doubt is
used up, the versions alone would let a batch pile up."""
_HEAVIEST = 0.2
"""If one point has more of the doubt, as under a model that is all but exact, the next most doubtful ones get as much
again. A batch would otherwise have too few places to go."""
_CLIP = 2.5
"""A few versions from another member or with a huge variance would otherwise set every correlation."""


@dataclass(frozen=True, eq=False)
class Doubt:
    """The points u (k, d) at which the output `name` needs to be known better, and how much that matters in all."""

    name: str
    u: Floats
    size: float
    moments: bool = False
    """Whether u is a plain sample of the parts, whose mean and standard deviation are wanted."""


def about_risks(risks: Risks, rng: np.random.Generator) -> list[Doubt]:
    """The points that the versions disagree on, by their probability. The size is a share of that of failing."""
    doubts, sample = [], risks.sample
    for output in risks.outputs:
        failing = risks.broken[output.name].mean(axis=1)
        shares = (failing * (1 - failing) + 1e-3 * risks.nearness[output.name]) * (~risks.crashing + 1e-9)
        size = sample.weights @ shares / max(sample.weights @ failing, output.risk or NEGLIGIBLE)
        if (mass := sample.weights * shares).max() > _HEAVIEST * mass.sum():
            near = (mass >= np.quantile(mass, 0.98)) / np.sqrt(sample.weights + 1e-100)
            shares = shares + near * mass.sum() / (sample.weights @ near)
        doubts.append(Doubt(output.name, risks.u[sample.draw(shares, _TARGETS, rng)], float(size) + 1e-9))
    return doubts


def about_statistics(statistics: Statistics, unit: float | None = None) -> Doubt:
    """The size is a share of `unit`, or else of the output's standard deviation."""
    u = statistics.u[: 2 * _TARGETS]
    mean, std = statistics.responses.moments(statistics.name, u)
    known = np.isfinite(mean)
    size = np.mean(std[known]) / ((unit or np.std(mean[known])) + 1e-300) if known.any() else 0.0
    return Doubt(statistics.name, u, min(float(size), 10.0), moments=True)


class DoubtReduction:
    """The share of each doubt that a point of the `pool` would remove, by the doubt's size, times its weight."""

    def __init__(self, responses: Responses, doubts: Sequence[Doubt], pool: Floats, weights: Floats) -> None:
        self._places = pool / (pool.std(axis=0) + 1e-9) / math.sqrt(_APART * pool.shape[1])
        self._weights, self._parts = weights, list[tuple[Floats, Floats]]()
        for doubt in doubts:
            k = len(doubt.u)
            anchors = np.unique(doubt.u[:_ANCHORS] if doubt.moments else doubt.u[:: max(k // _ANCHORS, 1)], axis=0)
            versions = responses.versions(doubt.name, np.vstack([doubt.u, pool]), anchors)
            targets = _of_moments(versions.smooth[:k]) if doubt.moments else _directions(versions.smooth[:k]) / k**0.5
            self._parts.append((np.sqrt(doubt.size) * targets, _directions(versions.run[k:])))

    def values(self) -> Floats:
        total = np.zeros(len(self._weights))
        for targets, runs in self._parts:
            total += ((runs @ (targets.T @ targets)) * runs).sum(axis=1) / ((runs**2).sum(axis=1) + 1e-3)
        return (total + 1e-12) * self._weights

    def pick(self, i: int) -> None:
        self._weights = self._weights * -np.expm1(-((self._places - self._places[i]) ** 2).sum(axis=1))
        for targets, runs in self._parts:
            known = runs[i] / (np.linalg.norm(runs[i]) + 1e-9)
            targets -= np.outer(targets @ known, known)
            runs -= np.outer(runs @ known, known)


def _directions(versions: Floats) -> Floats:
    """Each row's errors as a vector of length 1, or 0 if it has none. Scalar products are then correlations."""
    errors = np.nan_to_num(versions - np.median(np.nan_to_num(versions), axis=1, keepdims=True))
    typical = 1.5 * np.median(abs(errors), axis=1, keepdims=True) + 1e-300
    errors = np.clip(errors, -_CLIP * typical, _CLIP * typical) / typical
    return np.asarray(errors / (np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300))


def _of_moments(versions: Floats) -> Floats:
    """The errors of the mean and of the standard deviation, and those at each point by their size and leverage."""
    versions = versions[np.isfinite(versions).all(axis=1)]
    if len(versions) < 2:
        return versions[:0]
    middle = np.median(versions, axis=1)
    unit = float(abs(versions - middle.mean()).max()) + 1e-300
    versions, middle = (versions - middle.mean()) / unit, (middle - middle.mean()) / unit
    sizes = np.median(abs(versions - middle[:, None]), axis=1) * np.hypot(1, middle / (middle.std() + 1e-300))
    pointwise = _directions(versions) * (sizes / (np.linalg.norm(sizes) + 1e-300))[:, None]
    moments = np.array([versions.mean(axis=0), versions.std(axis=0)])
    spreads = np.median(abs(moments - np.median(moments, axis=1, keepdims=True)), axis=1)
    whole = _directions(moments) * (spreads / (np.linalg.norm(spreads) + 1e-300))[:, None]
    return np.asarray(np.vstack([pointwise, whole]) / np.sqrt(2))
