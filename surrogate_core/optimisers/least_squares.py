"""Least squares under constraints, by the method of Levenberg (1944) and Marquardt (1963).

Each step solves the linearised problem with its inequalities exactly (Lawson and Hanson 1974, chapter 23).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ..base.arrays import Floats, Mask
from .local import Box


class Linearisation(NamedTuple):
    """At one point: the `residuals` (m,), the `margins` (c,) that must not be negative, and the Jacobians of both."""

    residuals: Floats
    jacobian: Floats
    margins: Floats
    normals: Floats

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def violation(self) -> float:
        return float(np.maximum(-self.margins, 0.0).sum())


STEPS = 40
"""Enough to follow a curved valley across a trust region."""
KEPT = 1e-7
"""A violation of the margins that counts as none."""


def least_squares(linearise: Callable[[Floats], Linearisation], start: Floats, box: Box, free: Mask) -> Floats:
    """The point (d,) in the box, reached from `start` along the `free` coordinates, with the least sum of squares."""
    u, damping = box.clip(start), 1e-4
    here, price = linearise(u), 0.0
    for _ in range(STEPS if free.any() else 0):
        J = here.jacobian[:, free]
        step = np.zeros(len(u))
        step[free] = _step(here, J, damping * ((J**2).sum() + 1e-100), box.lower - u, box.upper - u, free)
        change = here.jacobian @ step
        promise = -float(change @ (2 * here.residuals + change))
        idle = here.violation <= KEPT and promise <= 1e-7 * here.squares
        if (idle and damping <= 1e-7) or abs(step).max() < 1e-10:
            break
        there = linearise(trial := box.clip(u + step))
        if here.violation > KEPT:
            price = max(price, -3 * promise / here.violation)
        pull = float(np.linalg.norm(2 * J.T @ here.residuals) / (np.linalg.norm(here.normals) + 1e-100))
        weight = max(price, pull)
        if there.squares + weight * there.violation < here.squares + weight * here.violation:
            u, here, damping = trial, there, max(damping / 8, 1e-14)
        elif idle:
            break
        else:
            damping *= 6
    return u


def _step(here: Linearisation, J: Floats, damping: float, lower: Floats, upper: Floats, free: Mask) -> Floats:
    """If the margins cannot all be restored within the box, the step restores a share of them."""
    d = J.shape[1]
    damped = np.vstack([np.column_stack([J, here.residuals]), np.sqrt(damping) * np.eye(d, d + 1)])
    R = np.asarray(np.linalg.qr(damped, "r"))
    inverse = solve_triangular(R[:d, :d], np.eye(d), check_finite=False)
    plain = -inverse @ R[:d, d]
    G = np.vstack([np.eye(d), -np.eye(d), here.normals[:, free]])
    for share in (1.0, 0.5, 0.1, 0.01, 0.0):
        wanted = np.concatenate([lower[free], -upper[free], np.minimum(-here.margins, -share * here.margins)])
        if (G @ plain >= wanted).all():
            return np.asarray(plain)
        if (move := _shortest(G @ inverse, wanted - G @ plain)) is not None:
            return np.asarray(plain + inverse @ move)
    return np.zeros(d)


def _shortest(G: Floats, h: Floats) -> Floats | None:
    """The shortest z with G z >= h, if there is one."""
    sizes = np.linalg.norm(G, axis=1) + 1e-100
    unit = float((h / sizes).max())
    E, target = np.vstack([(G / sizes[:, None]).T, h / sizes / unit]), np.eye(G.shape[1] + 1)[-1]
    try:
        residual = E @ nnls(E, target)[0] - target
    except RuntimeError:
        return None
    return np.asarray(-unit * residual[:-1] / residual[-1]) if residual[-1] < -1e-12 else None
