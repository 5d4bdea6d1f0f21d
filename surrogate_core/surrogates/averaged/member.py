"""One Gaussian process of an average, how it sees the rows, and its random versions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, overload

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import gammaincinv

from ...base.arrays import Floats
from ...kriging.factor import solve
from ...spec.space import Space
from ..transforms import Transform

_KNEE = 0.15
"""Below this share of a variable's low end its logarithm goes on straight, since a normal variable can reach 0."""
_RESOLVED = 1e-4
"""The share of the greatest variance at the anchors down to which versions are drawn jointly..."""
_ROUNDING = 3e-14
"""...and the share of the process's variance under which a covariance is rounding."""


class Process(Protocol):
    @overload
    def predict(self, X: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """The covariance (len(A), len(B)) between predictions."""


@dataclass(frozen=True, eq=False)
class Form:
    """How a member sees the rows. `sizes` has the low end of each variable whose logarithm it takes, and else 0."""

    space: Space
    sizes: Floats
    transform: Transform

    def features(self, u: Floats) -> Floats:
        if not len(logged := np.flatnonzero(self.sizes)):
            return u
        lower, width = self._ranges
        shares, features = (lower + width * u[:, logged]) / (_KNEE * self.sizes[logged]), u.copy()
        features[:, logged] = np.log(np.maximum(shares, 1.0)) + np.minimum(shares - 1, 0.0)
        return features

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        ends = np.array([self.space.free[i].amounts(np.array([0.0, 1.0])) for i in np.flatnonzero(self.sizes)])
        return ends[:, 0], ends[:, 1] - ends[:, 0]


@dataclass(frozen=True, eq=False)
class Member:
    """`size` and `noise` are the standard deviations of the process and of a run, after the form's transform."""

    form: Form
    process: Process
    evidence: float
    size: float
    noise: float
    caution: float
    """The factor on the process's deviation."""
    freedom: int
    """The degrees of freedom of its variance."""
    weight: float = 1.0
    doubt: float = 1.0
    """Its share in the deviation and in the random versions. `weight` is that in the mean."""

    def predict(self, u: Floats, with_std: bool) -> tuple[Floats, Floats]:
        """The median and the deviation in the output's units."""
        features, transform = self.form.features(u), self.form.transform
        if not with_std:
            return transform.backward(self.process.predict(features)), np.zeros(len(u))
        mean, std = self.process.predict(features, return_std=True)
        return transform.backward(mean), self.caution * std * transform.slope(mean)

    def noise_at(self, u: Floats) -> Floats:
        """In the output's units. After a logarithm it grows with the value."""
        transform = self.form.transform
        latent = self.process.predict(self.form.features(u)) if transform.side else np.zeros(len(u))
        return self.noise * transform.slope(latent)

    def versions(self, u: Floats, anchors: Floats, count: int, seed: Sequence[int]) -> Floats:
        """Random versions (k, count) of the output.

        They are drawn jointly at the `anchors` and carried to u. The doubt that this leaves at a point is drawn by
        itself. The variance is in doubt too, so each version has its own, which makes them Student's.
        """
        rng, process = np.random.default_rng(seed), self.process
        features, anchors = self.form.features(u), self.form.features(anchors)
        covariance = process.covariance(anchors, anchors) / self.size**2
        root, order, rank, _ = dpstrf(covariance, tol=max(_RESOLVED * covariance.diagonal().max(), _ROUNDING), lower=1)
        (mean, std), shapes = process.predict(features, return_std=True), np.zeros((len(u), 0))
        if rank:
            across = process.covariance(anchors[order[:rank] - 1], features) / self.size
            shapes = solve(np.asfortranarray(root[:rank, :rank]), across).T
        explained = np.einsum("ij,ij->i", shapes, shapes)
        shapes *= np.minimum(1.0, std / np.sqrt(explained + 1e-300))[:, None]
        half, nu = (count + 1) // 2, self.freedom / 2
        errors = shapes @ rng.standard_normal((shapes.shape[1], half))
        errors += np.sqrt(np.maximum(std**2 - explained, 0.0))[:, None] * white_noise(len(u), half, rng)
        errors *= self.caution * np.sqrt(nu / gammaincinv(nu, (np.arange(half) + 0.5) / half))
        return self.form.transform.backward(mean[:, None] + np.hstack([errors, -errors])[:, :count])


def white_noise(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    """Standard normals (rows, columns). Each row is a stretch of one long draw, which saves most of the time."""
    line = rng.standard_normal(1 << 15)
    return np.lib.stride_tricks.sliding_window_view(line, columns)[rng.integers(len(line) - columns, size=rows)]
