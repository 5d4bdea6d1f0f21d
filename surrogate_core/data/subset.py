"""The rows that a model of bounded size takes."""

import numpy as np

from ..base.arrays import Ints

_GOLDEN = 0.6180339887498949
"""Multiples of this, modulo 1, shuffle the ids so that a row stays chosen while the study grows."""


def representative(order: Ints, most: int) -> Ints:
    """At most `most` ids: the first third of that many in `order`, the latest, and others from all through it."""
    if len(order) <= most:
        return np.sort(order)
    kept = np.union1d(order[: most // 3], np.sort(order)[-(most // 8) :])
    others = np.setdiff1d(order, kept)
    return np.union1d(kept, others[np.argsort(others * _GOLDEN % 1)][: most - len(kept)])
