"""From independent standard normals z (k, m), one for each uncertain variable, to points of the unit cube."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Floats, Mask
from ..optimisers.local import Box
from ..spec.distributions import correlation_matrix
from ..spec.problem import Problem
from ..spec.variables import Scattered, Uncertain, middle

_GRID = np.linspace(-8.0, 8.0, 8193)
"""The normals at which each distribution is tabulated, since SciPy's own functions would take most of a proposal."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """A design is a point (d,) of the cube too. Its coordinates for variables with a distribution mean nothing."""

    problem: Problem

    @cached_property
    def names(self) -> list[str]:
        return [v.name for v in self.problem.space.uncertain]

    @property
    def count(self) -> int:
        return len(self.names)

    @cached_property
    def columns(self) -> list[int]:
        """The coordinate of each uncertain variable."""
        return [i for i, v in enumerate(self.problem.space.free) if v.name in self.names]

    @cached_property
    def correlation(self) -> Floats:
        return correlation_matrix(self.problem.correlations, self.names)

    @cached_property
    def root(self) -> Floats:
        """The symmetric root of the correlations, under which no variable's place in the file matters."""
        values, vectors = np.linalg.eigh(self.correlation)
        return np.asarray(vectors * np.sqrt(values) @ vectors.T)

    @cached_property
    def centre(self) -> Floats:
        """The design in the middle of the box."""
        return np.array([v.coordinate(middle(v)) for v in self.problem.space.free])

    @cached_property
    def decided(self) -> Mask:
        """Which coordinates a design sets, (d,)."""
        space = self.problem.space
        return np.array([v in space.decided for v in space.free])

    @cached_property
    def box(self) -> Box:
        """Where the designs lie."""
        lower, upper = np.zeros(len(self.centre)), np.ones(len(self.centre))
        for i, v in enumerate(self.problem.space.free):
            if isinstance(v, Scattered):
                lower[i], upper[i] = v.coordinate(v.nominal.lower), v.coordinate(v.nominal.upper)
        return Box(lower, upper)

    def designs(self, u: Floats) -> Floats:
        """The design that is nearest to each of the points u (k, d)."""
        return self.problem.space.snap(np.where(self.decided, self.box.clip(u), self.centre))

    def points(self, designs: Floats, z: Floats) -> Floats:
        """Where parts of one design (d,), or of one design each (k, d), turn out."""
        return self.at_normals(designs, z @ self.root if self.problem.correlations else z)

    def at_normals(self, designs: Floats, normals: Floats) -> Floats:
        """The same for the variables' own underlying normals, which are correlated."""
        u = np.array(np.broadcast_to(designs, (len(normals), len(self.centre))))
        for column, v, z in zip(self.columns, self.problem.space.uncertain, normals.T, strict=True):
            if isinstance(v, Uncertain):
                table, place = _table(v), (z - _GRID[0]) / (_GRID[1] - _GRID[0])
                cell = np.clip(place.astype(int), 0, len(_GRID) - 2)
                u[:, column] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
            else:
                u[:, column] = v.coordinates(
                    np.maximum(v.amounts(u[:, column]) + v.std * z, v.lower / 2 if v.log else -np.inf)
                )
        return u

    def varied(self, u: Floats) -> int:
        """How many of the points u (k, d) tell of the scatter. Those from before a variable was uncertain may not."""
        near = u[((u[:, self.columns] >= 0) & (u[:, self.columns] <= 1)).all(axis=1)]
        given = [i for i in self.columns if not self.decided[i]]
        # A grid has few values of each variable, but its points differ. Rows that all share one value count as one.
        shared = max((np.unique(near[:, i], return_counts=True)[1].max(initial=1) for i in given), default=1)
        return len(near) - int(shared) + 1


def sobol_normals(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """(count, dimension) standard normals from a scrambled Sobol sequence. The count is a power of two."""
    from scipy.stats import qmc

    return np.asarray(ndtri(qmc.Sobol(dimension, rng=rng).random(count) + 2.0**-31))


@lru_cache(maxsize=512)
def _table(variable: Uncertain) -> Floats:
    return variable.coordinates(variable.distribution.from_normal(_GRID))
