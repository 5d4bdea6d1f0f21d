"""Correlation functions, each for a kind of response. A kernel's own parameters follow those of the axes in t."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from ...base.arrays import Floats
from ...kriging.kernels import gaussian, matern32, matern52
from ...sampling.lattice import lattice
from .axes import Axes, Change

Profile = Callable[[Floats], tuple[Floats, Floats]]
PROFILES: dict[str, Profile] = {"gaussian": gaussian, "matern52": matern52, "matern32": matern32}
_DIRECTIONS = 5
"""Of projection pursuit. Each costs a pass over K, and more would have as many parameters as a study has rows."""


@dataclass(frozen=True)
class Radial:
    """A function of the distance: ordinary kriging, on bent axes."""

    axes: Axes
    profile: Profile

    @property
    def prior(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each of the kernel's own parameters."""
        return np.empty(0), np.empty(0)

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        """K (len(a), len(b))."""
        return self.profile(self.squares(t, a, b))[0]

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        """The derivatives of K (n, n), whose nugget is the share exp(t[-1]) of its `scatter`."""
        return self.axes.changes(t, u, [self.profile(self.squares(t, u, u))[1]] * self.axes.d)

    def variance(self, t: Floats, u: Floats) -> Floats:
        """The diagonal of K."""
        return np.ones(len(u))

    def scatter(self, variance: Floats) -> Floats:
        """What the nugget is a share of, at points that have this `variance`."""
        return variance

    @cached_property
    def own(self) -> list[int]:
        """Where the kernel's own parameters are in t."""
        return list(range(2 * self.axes.d, 2 * self.axes.d + len(self.prior[0])))

    def squares(self, t: Floats, a: Floats, b: Floats) -> Floats:
        return self.axes.squares(t, self.axes.place(t, a), self.axes.place(t, b))


class Factorial(Radial):
    """The product of 1 - w + w k over the variables, for a response with few interactions (Durrande et al. 2013).

    Small weights w give a sum of functions of one variable each. The parameters are their logits.
    """

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.full(self.axes.d, -1.0), np.full(self.axes.d, 2.5)

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        K = np.ones((len(a), len(b)))
        for _, factor, _ in self._factors(t, a, b):
            K *= factor
        return K

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        factors = list(self._factors(t, u, u))
        K, slopes = np.prod([factor for _, factor, _ in factors], axis=0), []
        for index, (weight, factor, slope) in zip(self.own, factors, strict=True):
            others = K / factor
            slopes.append(weight * others * slope)
            yield K - others, np.full((len(u), 1), (1 - weight) / 2), [index]
        yield from self.axes.changes(t, u, slopes)

    def _factors(self, t: Floats, a: Floats, b: Floats) -> Iterator[tuple[float, Floats, Floats]]:
        za, zb = self.axes.place(t, a), self.axes.place(t, b)
        for i, weight in enumerate(1 / (1 + np.exp(-t[self.own]))):
            k, slope = self.profile(self.axes.gap(t, za, zb, i) ** 2)
            yield weight, weight * k + (1 - weight), slope


class Ridge(Radial):
    """One more axis, in a fitted direction, for a front or for waves that run across the variables."""

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.axes.numeric)), np.full(len(self.axes.numeric), 4.0)

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        slope = self.profile(self.squares(t, u, u))[1]
        yield -slope * self._across(t, u, u), u[:, self.axes.numeric] - 0.5, self.own
        yield from self.axes.changes(t, u, [slope] * self.axes.d)

    def squares(self, t: Floats, a: Floats, b: Floats) -> Floats:
        return super().squares(t, a, b) + self._across(t, a, b) ** 2

    def _across(self, t: Floats, a: Floats, b: Floats) -> Floats:
        numeric, direction = self.axes.numeric, t[self.own]
        return np.asarray((a[:, numeric] @ direction)[:, None] - b[:, numeric] @ direction)


class Quadratic(Radial):
    """A random quadratic in the unbent variables, plus a radial process for what that leaves (O'Hagan 1978).

    The parameters are the log variances of the squares, the products and the process, over that of the linear part.
    """

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.array([0.0, 0.0, -3.0]), np.full(3, 5.0)

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        return np.asarray(sum(self._terms(t, a, b)) + np.exp(t[self.own[2]]) * super().correlate(t, a, b))

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        size, (k, slope) = np.exp(t[self.own[2]]), self.profile(self.squares(t, u, u))
        for index, term in zip(self.own, (*self._terms(t, u, u)[1:], size * k), strict=True):
            yield term, np.full((len(u), 1), 0.5), [index]
        yield from self.axes.changes(t, u, [size * slope] * self.axes.d)

    def variance(self, t: Floats, u: Floats) -> Floats:
        (squares, products, size), x = np.exp(t[self.own]), self._centred(u) ** 2
        return np.asarray(x.sum(axis=1) + squares * (x**2).sum(axis=1) + products * x.sum(axis=1) ** 2 + size)

    def scatter(self, variance: Floats) -> Floats:
        return np.ones(len(variance))

    def _terms(self, t: Floats, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        (squares, products, _), xa, xb = np.exp(t[self.own]), self._centred(a), self._centred(b)
        linear = xa @ xb.T
        return linear, squares * xa**2 @ xb.T**2, products * linear**2

    def _centred(self, u: Floats) -> Floats:
        """Coordinates whose squared length is 1 on average over the cube."""
        return np.asarray((u[:, self.axes.numeric] - 0.5) * np.sqrt(12 / len(self.axes.numeric)))


class Pursuit(Radial):
    """A factorial kernel along fitted directions, for simple effects of combinations of the leading variables.

    This is projection pursuit (Friedman and Stuetzle 1981). The parameters are the directions, and then the logits.
    """

    @property
    def count(self) -> int:
        """How many directions there are."""
        return min(_DIRECTIONS, len(self.axes.leading))

    @property
    def prior(self) -> tuple[Floats, Floats]:
        sizes = [self.count * len(self.axes.leading), self.count]
        return np.repeat([0.0, -1.0], sizes), np.repeat([2.0, 2.5], sizes)

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        K = super().correlate(t, a, b)
        for _, _, factor, _ in self._factors(t, a, b):
            K *= factor
        return K

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        factors = list(self._factors(t, u, u))
        product = np.prod([factor for _, _, factor, _ in factors], axis=0)
        k, pull = self.profile(self.squares(t, u, u))
        K, directions = k * product, np.reshape(self.own[: -self.count], (self.count, -1)).tolist()
        for own, index, (weight, gap, factor, slope) in zip(directions, self.own[-self.count :], factors, strict=True):
            others = K / factor
            yield K - others, np.full((len(u), 1), (1 - weight) / 2), [index]
            yield -weight * others * slope * gap, u[:, self.axes.leading] - 0.5, own
        yield from self.axes.changes(t, u, [product * pull] * self.axes.d)

    def _factors(self, t: Floats, a: Floats, b: Floats) -> Iterator[tuple[float, Floats, Floats, Floats]]:
        directions, logits = np.split(t[self.own], [-self.count])
        za, zb = (directions.reshape(self.count, -1) @ u[:, self.axes.leading].T for u in (a, b))
        for i, weight in enumerate(1 / (1 + np.exp(-logits))):
            gap = za[i][:, None] - zb[i]
            k, slope = self.profile(gap**2)
            yield weight, gap, weight * k + (1 - weight), slope


class _Varying(Radial):
    """A kernel with a smooth random field over the cube. The parameters are its independent normal coefficients."""

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self._knots)), np.ones(len(self._knots))

    @cached_property
    def _knots(self) -> Floats:
        d = len(self.axes.numeric)
        return lattice(21 if d == 1 else 48, d)

    @cached_property
    def _whitening(self) -> Floats:
        L = np.linalg.cholesky(self._near(self._knots) + 1e-8 * np.eye(len(self._knots)))
        return np.asarray(solve_triangular(L, np.eye(len(L)), lower=True).T)

    def _near(self, points: Floats) -> Floats:
        return matern32(cdist(points, self._knots, "sqeuclidean") / (0.06 * points.shape[1]))[0]

    def _basis(self, u: Floats) -> Floats:
        return self._near(u[:, self.axes.numeric]) @ self._whitening

    def _field(self, t: Floats, u: Floats) -> Floats:
        return self._near(u[:, self.axes.numeric]) @ (self._whitening @ t[self.own])


class Local(_Varying):
    """Length scales that vary from place to place, for a response that is rough in parts (Paciorek 2003)."""

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        _, mean, overlap = self._widths(t, a, b)
        return overlap * self.profile(self.squares(t, a, b) / mean)[0]

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        own, mean, overlap = self._widths(t, u, u)
        squares = self.squares(t, u, u) / mean
        k, slope = self.profile(squares.copy())
        share = own / mean
        yield overlap * (k * self.axes.d * (1 - share) + slope * squares * share) / 2, self._basis(u), self.own
        yield from self.axes.changes(t, u, [overlap * slope / mean] * self.axes.d)

    def _widths(self, t: Floats, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        """The squared width at each of a, its mean with that at each of b, and the factor that keeps K definite."""
        wa, wb = np.exp(self._field(t, a))[:, None], np.exp(self._field(t, b))
        mean = (wa**2 + wb**2) / 2
        return wa**2, mean, np.sqrt(wa * wb / mean) ** self.axes.d


class Peaked(_Varying):
    """An amplitude that varies from place to place, for peaks on a plain."""

    def correlate(self, t: Floats, a: Floats, b: Floats) -> Floats:
        return super().correlate(t, a, b) * np.outer(self._amplitude(t, a), self._amplitude(t, b))

    def changes(self, t: Floats, u: Floats) -> Iterator[Change]:
        k, slope = self.profile(self.squares(t, u, u))
        amplitude = self._amplitude(t, u)
        both = np.outer(amplitude, amplitude)
        yield both * (k + np.exp(t[-1]) * np.eye(len(u))), 2 * self._basis(u), self.own
        yield from self.axes.changes(t, u, [both * slope] * self.axes.d)

    def variance(self, t: Floats, u: Floats) -> Floats:
        return self._amplitude(t, u) ** 2

    def _amplitude(self, t: Floats, u: Floats) -> Floats:
        return np.exp(2 * self._field(t, u))


KERNELS: dict[str, type[Radial]] = {
    "radial": Radial,
    "factorial": Factorial,
    "ridge": Ridge,
    "quadratic": Quadratic,
    "pursuit": Pursuit,
    "local": Local,
    "peaked": Peaked,
}


def kernel_for(name: str, axes: Axes) -> Radial:
    """The kernel for a name like "factorial-gaussian"."""
    kind, profile = name.split("-")
    return KERNELS[kind](axes, PROFILES[profile])
