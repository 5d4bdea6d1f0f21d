"""The average as a model, and its fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from ...base.arrays import Floats
from ...spec.space import Space
from .forms import factorial, plain, sceptic, tried
from .member import Member

MOST_MEMBERS = 3
"""Each adds to the time of every prediction."""
FEW = 8
"""With fewer rows than this beyond the number of variables, a simple form may fit by chance."""
_LEAST_WEIGHT = 0.02
"""A member with less would have too few of the random versions to move a 95% interval."""
_SCEPTIC, _TEMPERATURE = 0.3, 4.0
"""The sceptic's greatest share of the doubt, and the lead in log evidence that takes a factor of e from it."""
_SCREENED = 100
"""Past this many rows the forms are compared on a part of them, since each fit costs the cube."""


@dataclass(frozen=True, eq=False)
class Averaged:
    """The model of one output over the unit cube, from its values `y` at the points `X`. Members see y over `unit`."""

    X: Floats
    y: Floats
    members: Sequence[Member]
    unit: float

    @classmethod
    def fit(cls, space: Space, u: Floats, y: Floats, noisy: bool = False, limits: Sequence[float] = ()) -> Self:
        """`limits` are values that the output may reach, though no row has."""
        first, n = plain(space, noisy), len(y)
        if is_constant(y):
            unit = float(abs(y[0])) or 1.0
            return cls(u, y, [first.fit(u, np.full(n, y[0] / unit)).member], unit)
        unit = float(np.ptp(y))
        values, part = y / unit, np.arange(n)
        if n > (most := max(_SCREENED, 3 * space.dimension)):
            part = np.unique([*np.random.default_rng(0).permutation(n)[:most], y.argmin(), y.argmax()])
        fits = tried(first, u[part], values[part], [limit / unit for limit in limits])
        if len(part) < n:
            fits = [fit.candidate.fit(u, values) for fit in fits[:2]]
        members = sorted([*(fit.member for fit in fits), *factorial(fits[0], u, values)], key=lambda m: -m.evidence)
        weights = softmax([member.evidence for member in members[:MOST_MEMBERS]])
        weights = weights[weights >= _LEAST_WEIGHT] / weights[weights >= _LEAST_WEIGHT].sum()
        doubter = sceptic(first, u, values)
        behind = max(members[0].evidence - doubter.evidence, 0.0)
        doubt = _SCEPTIC * min(max((space.dimension + FEW - n) / (FEW - 2), math.exp(-behind / _TEMPERATURE)), 1.0)
        doubt *= doubt >= _LEAST_WEIGHT and not (members[0].noise and n >= space.dimension + FEW)
        kept = [replace(m, weight=w, doubt=w * (1 - doubt)) for m, w in zip(members, weights.tolist(), strict=False)]
        return cls(u, y, kept + [replace(doubter, weight=0.0, doubt=doubt)] * (doubt > 0), unit)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of one run at a typical row, or 0 if the output is exact."""
        return float(np.median(self.noise_at(self.X)))

    def noise_at(self, u: Floats) -> Floats:
        rough = [member for member in self.members if member.noise]
        if (weight := sum(member.weight for member in rough)) <= 0.5:
            return np.zeros(len(u))
        return np.asarray(self.unit / weight * sum(member.weight * member.noise_at(u) for member in rough))

    def predict(self, u: Floats, with_std: bool = False) -> tuple[Floats, Floats]:
        """The mean and, if asked for, its standard deviation, which grows where the members disagree."""
        members = [member for member in self.members if with_std or member.weight]
        weights, doubts = np.array([(member.weight, member.doubt) for member in members]).T
        means, stds = np.array([member.predict(u, with_std) for member in members]).transpose(1, 0, 2)
        mean = weights @ means
        return self.unit * mean, self.unit * with_std * np.sqrt(doubts @ (stds**2 + (means - mean) ** 2))

    def versions(self, u: Floats, anchors: Floats, count: int, seed: Sequence[int]) -> Floats:
        """Random versions (k, count) of the output without its noise, from each member by its `doubt`."""
        counts = np.diff(np.round(count * np.cumsum([0.0, *(member.doubt for member in self.members)]))).astype(int)
        pairs = enumerate(zip(self.members, counts.tolist(), strict=True))
        drawn = np.hstack([member.versions(u, anchors, size, [*seed, i]) for i, (member, size) in pairs if size])
        return np.asarray(self.unit * drawn.take(np.random.default_rng(seed).permutation(count), axis=1))


def is_constant(y: Floats) -> bool:
    return bool(np.ptp(y) <= 1e-11 * abs(y).max())
