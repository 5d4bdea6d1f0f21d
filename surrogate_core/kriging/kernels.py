"""Correlation functions of coordinates that are already divided by their length scales."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dsymm, dsymv
from scipy.spatial.distance import cdist

from ..base.arrays import Floats

# Correlations are kept above exp(-FAR), because their products would be subnormal numbers, which are very slow.
FAR = 100.0


class Kernel(Protocol):
    """A correlation k(D) of a distance D that is a sum over the columns. The slope G is a multiple of -dk/dD."""

    def correlate(self, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        """The correlations and the slopes, each (len(A), len(B)). They may be the same array."""

    def pull(self, weighted: Floats, A: Floats, B: Floats) -> Floats:
        """sum_j w_ij dk(a_i, b_j)/da_i, shaped like A, given weighted = w * G."""

    def apply(self, G: Floats, Z: Floats, vector: Floats) -> Floats:
        """dK/dt @ vector, a column for each t: the logarithm of each column's length scale, then any exponent."""

    def contract(self, weighted: Floats, Z: Floats) -> Floats:
        """sum(W * dK/dt) for each t, given the symmetric weighted = W * G with a zero diagonal."""


@dataclass(frozen=True)
class Radial:
    """A function of the Euclidean distance. Its derivatives are matrix products, with no (n, n, d) array."""

    profile: Callable[[Floats], tuple[Floats, Floats]]

    def correlate(self, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        return self.profile(cdist(A, B, "sqeuclidean"))

    def pull(self, weighted: Floats, A: Floats, B: Floats) -> Floats:
        return np.asarray(weighted @ B - weighted.sum(axis=1)[:, None] * A)

    def apply(self, G: Floats, Z: Floats, vector: Floats) -> Floats:
        c, column = Z.shape[1], vector[:, None]
        squares = Z * Z
        sums = dsymm(1.0, G, np.concatenate([column * Z, column * squares, column], axis=1), lower=1)
        return np.asarray(squares * sums[:, -1:] - 2 * Z * sums[:, :c] + sums[:, c:-1])

    def contract(self, weighted: Floats, Z: Floats) -> Floats:
        sums = dsymm(1.0, weighted, np.concatenate([Z, np.ones((len(Z), 1))], axis=1), lower=1)
        return np.asarray(2 * (Z * (Z * sums[:, -1:] - sums[:, :-1])).sum(axis=0))


def gaussian(squared: Floats) -> tuple[Floats, Floats]:
    """exp(-r^2 / 2). Like the other profiles it overwrites r^2, and returns k and -2 dk/d(r^2)."""
    squared *= -0.5
    value = np.exp(np.maximum(squared, -FAR, out=squared), out=squared)
    return value, value


def matern32(squared: Floats) -> tuple[Floats, Floats]:
    """(1 + s) exp(-s), with s = sqrt(3) r."""
    s, decay = _decay(squared, 3.0)
    s += 1
    s *= decay
    decay *= 3
    return s, decay


def matern52(squared: Floats) -> tuple[Floats, Floats]:
    """(1 + s + s^2 / 3) exp(-s), with s = sqrt(5) r."""
    s, decay = _decay(squared, 5.0)
    slope = s + 1
    slope *= decay
    s *= s
    s *= decay
    s *= 1 / 3
    s += slope
    slope *= 5 / 3
    return s, slope


def _decay(squared: Floats, factor: float) -> tuple[Floats, Floats]:
    squared *= factor
    s = np.sqrt(np.minimum(squared, FAR**2, out=squared), out=squared)
    decay = np.negative(s)
    return s, np.exp(decay, out=decay)


@dataclass(frozen=True)
class PowerExponential:
    """exp(-sum |a - b|^power), with 1 <= power <= 2 (Sacks et al. 1989)."""

    power: float

    def correlate(self, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        distance = cdist(A, B, "cityblock") if self.power == 1 else sum(abs(g) ** self.power for g in _gaps(A, B))
        value = np.exp(-np.minimum(distance, FAR))
        return value, value

    def pull(self, weighted: Floats, A: Floats, B: Floats) -> Floats:
        sums = [(weighted * np.sign(gap) * abs(gap) ** (self.power - 1)).sum(axis=1) for gap in _gaps(A, B)]
        return np.asarray(-self.power * np.column_stack(sums))

    def apply(self, G: Floats, Z: Floats, vector: Floats) -> Floats:
        return np.column_stack([dsymv(1.0, G * factor, vector, lower=1) for factor in self._factors(Z)])

    def contract(self, weighted: Floats, Z: Floats) -> Floats:
        lower = np.tril(weighted)
        return np.array([2 * np.vdot(lower, factor.T) for factor in self._factors(Z)])

    def _factors(self, Z: Floats) -> Iterator[Floats]:
        """dK/dt over K, for each t in turn."""
        by_power = np.zeros((len(Z), len(Z)))
        for gap in _gaps(Z, Z):
            logarithm = np.log(np.maximum(abs(gap), 1e-50))
            term = np.exp(self.power * logarithm)
            by_power -= term * logarithm
            yield self.power * term.T
        yield by_power.T


def _gaps(A: Floats, B: Floats) -> Iterator[Floats]:
    return (a[:, None] - b for a, b in zip(A.T, B.T, strict=True))


KERNELS: dict[str, Callable[[float], Kernel]] = {
    "gaussian": lambda power: Radial(gaussian),
    "matern32": lambda power: Radial(matern32),
    "matern52": lambda power: Radial(matern52),
    "exponential": lambda power: PowerExponential(1.0),
    "power-exponential": PowerExponential,
}
