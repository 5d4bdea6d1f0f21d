"""Samples of rare events of a cheap function, in the space of independent standard normals.

Subset simulation (Au and Beck 2001) finds the regions. A mixture of normals around what it found then gives an
importance sample, whose error is far smaller and is known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats, Ints, Mask
from .inputs import sobol_normals

RAREST = 1e-10
"""Subset simulation goes no further. The runs do not reach beyond it either."""
_PARTICLES, _KEPT, _MOVES = 600, 0.15, 3
"""The points of a level, the share of them that starts the next one, and the Markov steps that set them apart."""
_CLUSTERS = 32
"""The most normals that stand for the points of one event."""
_NARROW, _RARE = 0.5, 1.5
"""The least deviation in the direction away from the origin, in which an event is thin once it is this far out."""
_EVEN = 0.7
"""A cluster's share goes with this power of its points, since subset simulation can leave a region with too few."""
_DEFENSIVE = 0.08
"""The share of a sample that is drawn about the origin, once plainly and once widely, in case a region was missed."""


def descend(
    margin: Callable[[Floats], Floats],
    dimension: int,
    rng: np.random.Generator,
    least: float = RAREST,
    limit: float = 0.0,
    count: int = _PARTICLES,
) -> Floats:
    """Points (k, dimension) with a `margin` below `limit`. If that is rarer than `least`, those that are as rare."""
    z, probability, step = rng.standard_normal((count, dimension)), 1.0, 0.7
    values = margin(z)
    while True:
        level = float(np.quantile(values, max(_KEPT, least / probability), method="lower"))
        last = level <= limit or least / probability >= _KEPT or level == values.max()
        if not len(seeds := np.flatnonzero(values <= max(level, limit))):
            return z
        level, probability = max(level, limit), probability * len(seeds) / count
        if last and len(seeds) > count / 2:
            return z[seeds]
        z, values = z[chains := np.resize(seeds, count)], values[chains]
        for _ in range(_MOVES):
            trial = math.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
            taken = (found := margin(trial)) <= level
            z[taken], values[taken] = trial[taken], found[taken]
            step = min(step * math.exp(taken.mean() - 0.4), 0.95)
        if last or len(seeds) > 0.9 * count:
            return z


@dataclass(frozen=True, eq=False)
class Sample:
    """Points z (k, m) whose `weights` (k,) add up to the probability of any set of them."""

    z: Floats
    weights: Floats

    def error(self, inside: Mask) -> float:
        """The standard error of the probability of the points `inside`, if they were independent. It is smaller."""
        return float(np.std(self.weights * inside) * math.sqrt(len(inside)))

    def quantile(self, values: Floats, levels: Floats) -> Floats:
        """The values below which the probabilities `levels` lie."""
        order = np.argsort(values)
        weights = self.weights[order]
        return np.asarray(np.interp(levels, np.cumsum(weights) - weights / 2, values[order]))

    def draw(self, shares: Floats | Mask, count: int, rng: np.random.Generator) -> Ints:
        """The indices of `count` points, by systematic resampling in proportion to their weights times `shares`."""
        total = np.cumsum(self.weights * shares)
        places = (np.arange(count) + rng.random()) / count * total[-1]
        return np.asarray(np.minimum(np.searchsorted(total, places), len(total) - 1))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normals about the `centres` (c, m), with the deviation `along` (c,) each centre's direction and `across` it."""

    centres: Floats
    along: Floats
    across: Floats
    shares: Floats

    @classmethod
    def around(cls, events: Sequence[Floats]) -> Self:
        """The mixture that covers the points (k, m) of each event alike, and the bulk."""
        m, normals = events[0].shape[1], list[tuple[Floats, float, float, float]]()
        for groups in map(_clusters, events):
            sizes = np.array([len(group) for group in groups]) ** _EVEN
            shares = (1 - 2 * _DEFENSIVE) * sizes / sizes.sum() / len(events)
            normals += [(*_normal(group), share) for group, share in zip(groups, shares.tolist(), strict=True)]
        wide = math.sqrt(1 + max(centre @ centre for centre, *_ in normals) / m)
        normals += [(np.zeros(m), size, size, _DEFENSIVE) for size in (1.0, wide)]
        return cls(*(np.array(each) for each in zip(*normals, strict=True)))

    def sample(self, count: int, rng: np.random.Generator) -> Sample:
        """Each normal gets a stretch of a Sobol sequence, whose best coordinate is turned along its centre."""
        m, radii = self.centres.shape[1], np.linalg.norm(self.centres, axis=1)
        axes = np.where(radii[:, None] > 0, self.centres / np.maximum(radii, 1e-300)[:, None], np.eye(m)[0])
        z, ends = sobol_normals(count, m, rng), np.round(count * np.cumsum([0.0, *self.shares])).astype(int)
        for c, (axis, block) in enumerate(zip(axes, np.split(z, ends[1:-1]), strict=True)):
            block[:, 0] = radii[c] + self.along[c] * block[:, 0]
            block[:, 1:] *= self.across[c]
            mirror = np.eye(m)[0] - axis
            block -= np.outer(block @ mirror, 2 * mirror / max(mirror @ mirror, 1e-300))
        squares, on = np.einsum("ij,ij->i", z, z)[:, None], z @ axes.T
        exponents = squares - ((on - radii) / self.along) ** 2 - (squares - on**2) / self.across**2
        densities = exponents / 2 - np.log(self.along) - (m - 1) * np.log(self.across)
        return Sample(z, 1 / (np.exp(np.minimum(densities, 600.0)) @ np.diff(ends) + 1e-300))


def _normal(z: Floats) -> tuple[Floats, float, float]:
    """The centre of a cluster, and the deviations along it and across it with which to sample there.

    They are wider than the cluster, since too narrow a normal gives wild weights. In many variables little is enough.
    """
    centre = z.mean(axis=0)
    if (radius := float(np.linalg.norm(centre))) < _RARE:
        return centre, 1.0, 1.0
    along = float(np.var(z @ centre / radius))
    others = max(len(centre) - 1, 1)
    across = math.sqrt(max(float(z.var(axis=0).sum()) - along, 0.0) / others) * (1 + 0.6 / others)
    return centre, float(np.clip(1.3 * along**0.5, _NARROW, 1.0)), float(np.clip(across, 0.9, 1 + 1 / others**0.5))


def _clusters(z: Floats) -> list[Floats]:
    """The points in groups. One is split while it is clearly wider than a standard normal."""
    groups, done = [z], list[Floats]()
    while groups:
        group = groups.pop(0)
        offsets = group - group.mean(axis=0)
        variances, directions = np.linalg.eigh(offsets.T @ offsets / len(group))
        by_chance = (1 + math.sqrt(4 * z.shape[1] / len(np.unique(group[:, 0])))) ** 2
        if variances[-1] > by_chance and len(groups) + len(done) + 2 <= _CLUSTERS:
            side = offsets @ directions[:, -1] > 0
            for _ in range(4):
                first, second = group[side].mean(axis=0), group[~side].mean(axis=0)
                side = (group - (first + second) / 2) @ (first - second) > 0
            groups += [group[side], group[~side]]
        else:
            done.append(group)
    return done
