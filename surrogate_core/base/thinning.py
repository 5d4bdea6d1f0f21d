"""Repeatable choices of rows: from all through a table, or without its near repeats."""

import numpy as np

from .arrays import Floats, Ints, Mask

_GOLDEN = 0.6180339887498949
"""Multiples of this, modulo 1, shuffle the ids so that a row stays chosen while the study grows. There is no stride,
which on a grid could stay on one level."""


def thinned(ids: Ints, most: int) -> Ints:
    """At most `most` of the ids, in ascending order."""
    return np.sort(ids[np.argsort(ids * _GOLDEN % 1)[:most]])


def near_repeats(points: Floats, dimension: int, share: float) -> Mask:
    """The points (n, k) of a unit cube that lie within this share of the usual spacing of an earlier one."""
    from scipy.spatial import KDTree

    n = len(points)
    crowded = np.zeros(n, bool)
    crowded[KDTree(points).query_pairs(share * n ** (-1 / dimension), output_type="ndarray")[:, 1]] = True
    return crowded
