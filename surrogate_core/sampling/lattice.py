"""Evenly spread points from an additive recurrence: multiples of the powers of a generalised golden ratio, modulo 1."""

import numpy as np

from ..base.arrays import Floats


def lattice(count: int, dimension: int) -> Floats:
    """(count, dimension) points in the unit cube, the first at its centre."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return np.asarray((np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1)) + 0.5) % 1)
