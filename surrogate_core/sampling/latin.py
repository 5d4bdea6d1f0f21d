"""Latin hypercubes, optimised for the phi_p criterion of Morris and Mitchell (1995) by exchanges within a column."""

import numpy as np

from ..base.arrays import Floats

_POWER = 6
"""Half of p: the criterion sums squared distances to the minus this."""
_TRIALS = 24
"""Swaps compared in each step. They cost little more together than one does alone."""
_LARGEST_OPTIMISED = 1000
"""A larger design is left as drawn, since the exchanges hold all distances in memory."""


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """(count, dimension) points, one in each of `count` slices of every coordinate, and far from each other."""
    cells = np.column_stack([rng.permutation(count) for _ in range(dimension)])
    u = (cells + rng.uniform(0.25, 0.75, cells.shape)) / max(count, 1)
    if dimension > 1 and 2 < count <= _LARGEST_OPTIMISED:
        _exchange(u, rng, steps=min(6 * count * dimension, 1500))
    return u


def _exchange(u: Floats, rng: np.random.Generator, steps: int) -> None:
    """Again and again, give a crowded point the best of some swaps of one coordinate."""
    count, dimension = u.shape
    norms = (u**2).sum(axis=1)
    squares = norms[:, None] + norms - 2 * u @ u.T
    np.fill_diagonal(squares, np.inf)
    energy = squares**-_POWER
    trials = np.arange(min(_TRIALS, count - 1))
    for _ in range(steps):
        crowding = np.sqrt(energy.sum(axis=1)).cumsum()
        i = int(np.searchsorted(crowding, rng.random() * crowding[-1]))
        column = u[:, rng.integers(dimension)]
        others = (i + 1 + rng.permutation(count - 1)[trials]) % count
        shift = (column[others, None] - column) ** 2 - (column[i] - column) ** 2
        shift[:, i] = shift[trials, others] = 0.0
        mine, theirs = squares[i] + shift, squares[others] - shift
        change = (mine**-_POWER + theirs**-_POWER - energy[others]).sum(axis=1) - energy[i].sum()
        if change[best := int(change.argmin())] < 0:
            j = others[best]
            column[[i, j]] = column[[j, i]]
            for point, row in ((i, mine[best]), (j, theirs[best])):
                squares[point] = squares[:, point] = row
                energy[point] = energy[:, point] = row**-_POWER
