"""Rows that repeat the values of their variables: grid sweeps and one-at-a-time studies."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints, Mask

_SAME = 0.05
"""Values are one level within this share of the spacing that as many different values would have."""
_MOST = 0.6
"""The share of the rows that must follow a pattern. The others are enough to check a model between its lines."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `levels` of a variable that several rows share, in order, and the rows (n,) that are `off` all of them."""

    levels: Floats
    off: Mask


def swept(values: Floats) -> Sweep | None:
    """The sweep of one coordinate's values (n,), if most of them lie on shared levels, or all on one."""
    groups = _groups(values)
    counts = np.bincount(groups)
    off = counts[groups] < 2
    beside = (~off).sum() - counts.max()  # the crowd that a search leaves is one level, and no sweep
    if 1 - off.mean() < _MOST or (len(counts) > 1 and beside < _MOST / 2 * len(values)):
        return None
    return Sweep((np.bincount(groups, values) / counts)[counts > 1], off)


def one_at_a_time(u: Floats) -> tuple[Floats, Mask] | None:
    """The baseline (d,) from which most rows differ in at most one variable, and the other rows (n,); or None."""
    groups = np.column_stack([_groups(column) for column in u.T])
    usual = groups == [np.bincount(column).argmax() for column in groups.T]
    off = (~usual).sum(axis=1) > 1
    shared = usual.sum(axis=0).min() > 1  # if no two rows share a value, the variable has no baseline
    if 1 - off.mean() < _MOST or (~usual).any(axis=0).sum() < 2 or not shared:
        return None
    return u[usual.argmax(axis=0), np.arange(u.shape[1])], off


def _groups(values: Floats) -> Ints:
    """For each value, the rank of its level."""
    order, groups = np.argsort(values), np.zeros(len(values), int)
    groups[order[1:]] = np.cumsum(np.diff(values[order]) > _SAME / len(values))
    return groups
