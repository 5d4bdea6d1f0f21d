"""The rows that a model of bounded size takes."""

import numpy as np

from ..base.arrays import Ints
from ..base.thinning import thinned


def representative(order: Ints, most: int) -> Ints:
    """At most `most` ids: the first third of that many in `order`, the latest, and others from all through it."""
    if len(order) <= most:
        return np.sort(order)
    kept = np.union1d(order[: most // 3], np.sort(order)[-(most // 8) :])
    return np.union1d(kept, thinned(np.setdiff1d(order, kept), most - len(kept)))
