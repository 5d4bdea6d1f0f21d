"""The Cholesky factor of the correlations, and the generalised least squares that follows from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dpotri, dtrtri

from ..base.arrays import Floats
from .kernels import Kernel

BLOCK = 32_768  # elements at a time, so that a kernel's passes over them stay in the cache


def solve(L: Floats, B: Floats, transposed: bool = False) -> Floats:
    """L^-1 B, or L^-T B, for a lower triangular L and a matrix B of either order."""
    if B.flags.f_contiguous:
        return np.asarray(dtrsm(1.0, L, B, lower=1, trans_a=transposed))
    return np.asarray(dtrsm(1.0, L, B.T, side=1, lower=1, trans_a=not transposed).T)


def correlations(kernel: Kernel, Z: Floats, slopes: bool) -> tuple[Floats, Floats]:
    """The lower triangles of the correlations and, if asked for, of the kernel's slopes."""
    n = len(Z)
    if n * n <= BLOCK:
        K, G = kernel.correlate(Z, Z)
        return K.T, (G.copy() if slopes and G is K else G).T
    K = np.zeros((n, n))
    G = np.zeros((n, n)) if slopes else K
    first = 0
    while first < n:
        rows = slice(first, first + max(BLOCK // (n - first), 8))
        K[rows, first:], slope = kernel.correlate(Z[rows], Z[first:])
        if slopes:
            G[rows, first:] = slope
        first = rows.stop
    return K.T, G.T


def cholesky(kernel: Kernel, Z: Floats, nugget: float, slopes: bool = False) -> tuple[Floats, Floats, float]:
    """L, the slopes, and the nugget that was used: it is raised until K is positive definite."""
    while nugget < 1e6:
        K, G = correlations(kernel, Z, slopes)
        np.fill_diagonal(K, 1 + nugget)
        L, failed = dpotrf(K, lower=1, overwrite_a=1)
        if not failed:
            return L, G, nugget
        nugget *= 10
    raise np.linalg.LinAlgError("the correlations are not finite")


def extend(L: Floats, kernel: Kernel, Z: Floats, nugget: float) -> Floats:
    """The factor for all rows of Z, from the factor L of the first ones, in O(n^2) for each new row."""
    old, new = Z[: len(L)], Z[len(L) :]
    cross = solve(L, kernel.correlate(new, old)[0].T)
    remainder = kernel.correlate(new, new)[0] - cross.T @ cross
    for boost in 10.0 ** np.arange(16):
        corner, failed = dpotrf(remainder + nugget * boost * np.eye(len(new)), lower=1)
        if not failed:
            break
    whole = np.zeros((len(Z), len(Z)), order="F")
    whole[: len(L), : len(L)], whole[len(L) :, : len(L)], whole[len(L) :, len(L) :] = L, cross.T, corner
    return whole


def doubt_share(known: Floats, trend: Floats) -> Floats:
    """A prediction's standard deviation (m,) as a share of the process's, from what `Factor.whiten` gives."""
    share = 1 - np.einsum("ij,ij->j", known, known) + np.einsum("ij,ij->j", trend, trend)
    return np.asarray(np.sqrt(np.maximum(share, 1e-16)))


@dataclass(frozen=True, eq=False)
class Factor:
    """The data seen through L: L^-1 F = Q R, and `residual` is L^-1 (y - F beta)."""

    L: Floats
    Q: Floats
    R: Floats
    beta: Floats
    residual: Floats

    @classmethod
    def of(cls, L: Floats, F: Floats, y: Floats) -> Self:
        white = solve(L, np.concatenate([F.T, y[None]]).T)
        packed, tau, _, _ = dgeqrf(white[:, :-1])
        R = packed[: F.shape[1]].copy()  # only its upper triangle is ever read
        Q = dorgqr(packed, tau, overwrite_a=1)[0]
        along = Q.T @ white[:, -1]
        return cls(L, Q, R, solve(R.T, along[:, None], transposed=True)[:, 0], white[:, -1] - Q @ along)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the trend leaves."""
        return max(self.Q.shape[0] - self.Q.shape[1], 1)

    @cached_property
    def variance(self) -> float:
        """The process variance of greatest restricted likelihood."""
        return max(float(self.residual @ self.residual) / self.freedom, 1e-26)

    @cached_property
    def alpha(self) -> Floats:
        return solve(self.L, self.residual[:, None], transposed=True)[:, 0]

    def whiten(self, k: Floats, F: Floats) -> tuple[Floats, Floats]:
        """Roots of the variance that the data explains (n, m), and of what the estimated trend adds (p, m)."""
        known = solve(self.L, k.T)
        return known, solve(self.R.T, F.T) - self.Q.T @ known

    def precision(self) -> Floats:
        """The lower triangle of P."""
        inverse = dpotri(self.L, lower=1)[0]
        trend = solve(self.L, self.Q, transposed=True)
        return np.asarray(dsyrk(-1.0, trend, beta=1.0, c=inverse, lower=1, overwrite_c=1))

    def precision_diagonal(self) -> Floats:
        """The diagonal of P, at half the cost of all of it."""
        inverse = dtrtri(self.L, lower=1)[0]
        return np.asarray(np.einsum("ij,ij->j", inverse, inverse) - self.trend_diagonal())

    def trend_diagonal(self) -> Floats:
        """What the estimated trend takes from the diagonal of K^-1 to leave that of P."""
        trend = solve(self.L, self.Q, transposed=True)
        return np.asarray(np.einsum("ij,ij->i", trend, trend))

    def cross_errors(self, values: Floats) -> tuple[Floats, Floats]:
        """The leave-one-out errors (n, k) of other values (n, k) at the same rows, and the diagonal of P."""
        white = solve(self.L, values - values.mean(axis=0))
        white -= self.Q @ (self.Q.T @ white)
        diagonal = np.maximum(self.precision_diagonal(), 1e-12)
        return solve(self.L, white, transposed=True) / diagonal[:, None], diagonal
