"""A repeatable choice of rows from all through a table."""

import numpy as np

from .arrays import Ints

_GOLDEN = 0.6180339887498949
"""Multiples of this, modulo 1, shuffle the ids so that a row stays chosen while the study grows. There is no stride,
which on a grid could stay on one level."""


def thinned(ids: Ints, most: int) -> Ints:
    """At most `most` of the ids, in ascending order."""
    return np.sort(ids[np.argsort(ids * _GOLDEN % 1)[:most]])
