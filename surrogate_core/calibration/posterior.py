"""The distribution of the parameters given the data, on the model of the residuals.

The prior is even within the bounds, rules and limits. The likelihood counts the model's own doubt as further noise.
All points are in the coordinates z of the model's warp.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..optimisers.least_squares import Linearisation, least_squares
from ..optimisers.local import Box
from . import chains
from .lack_of_fit import LackOfFit
from .residuals import ResidualModel

REACH = 0.25
"""How far from the best row the model's optimum may lie, as a share of each range."""
RANGE = 12**-0.5
"""The standard deviation of an even prior. It stands in for the bounds where the data says nothing."""
STIFF = 1e5
"""An equality counts as a measurement that is precise to one part in so many."""
QUADRATIC = 0.85
"""The share of its draws that the linearised posterior must be worth, as importance samples of the true one."""
WALKERS = 200
"""Markov chains. They all move at once, and so many cost little more than ten."""


@dataclass(frozen=True, eq=False)
class ParameterPosterior:
    """Around `best`, the model's optimum. The `model` is weighted by the noise, widened for any lack of fit."""

    model: ResidualModel
    best: Floats
    noise: Floats
    """The factor (g,) on each group's scale that gives its noise."""
    lacks: tuple[LackOfFit, ...]
    freedom: float
    """The degrees of freedom of the least well estimated noise. They are infinite if all noise is stated."""

    @classmethod
    def around(cls, model: ResidualModel, history: History, row: int, reach: float = REACH) -> Self:
        """The optimum and the groups' noise depend on each other, so they are found in turns."""
        misfit, best = model.misfit, model.warp.forward(history.u[row])
        for _ in range(1 if len(misfit.groups) == 1 else 3):
            best = model.optimum(best, reach)
            model = model.reweighted(misfit.noise(model.squares(best)))
        jacobian = model.linearise(best).jacobian[:, model.free]
        precision = jacobian.T @ jacobian + np.eye(jacobian.shape[1]) / RANGE**2
        fitted = np.bincount(model.groups, (jacobian * np.linalg.solve(precision, jacobian.T).T).sum(axis=1))
        freedom = np.maximum(misfit.counts - fitted, 1.0)
        noise = misfit.noise(model.squares(best) * misfit.counts / freedom)
        groups = zip(misfit.groups, fitted, strict=True)
        lacks = tuple(LackOfFit.of(group, group.residuals(history.outputs[row]), used) for group, used in groups)
        widened = model.reweighted(noise * [lack.widening for lack in lacks])
        return cls(widened, best, noise, lacks, float(freedom[misfit.estimated].min(initial=math.inf)))

    @property
    def scatter(self) -> float:
        """How far the simulator's own roughness shifts the fit of one run, in squared standard deviations."""
        return self._shift * self.model.kriging.nugget

    @cached_property
    def _shift(self) -> float:
        along = self.model.root @ self.linearisation.jacobian
        inverse = np.linalg.pinv(self.precision + np.eye(len(self.best)) / RANGE**2, rcond=1e-30, hermitian=True)
        return float(np.mean(np.sum(along @ inverse * along, axis=0)))

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.model.linearise(self.best)

    @cached_property
    def precision(self) -> Floats:
        """The data's and the equalities' alone (d, d). A variable that cannot move has none."""
        here, equal = self.linearisation, int(self.model.problem.equalities.sum())
        rows = np.vstack([here.jacobian, STIFF * here.normals[len(here.normals) - equal :]]) * self.model.free
        return np.asarray(rows.T @ rows)

    def covariance(self, prior: float = RANGE) -> Floats:
        """That of the linearised fit (d, d), with a normal prior of this deviation. It has the model's doubt too."""
        free = self.model.free
        inverse = np.linalg.pinv(self.precision + np.diag(free / prior**2), rcond=1e-30, hermitian=True)
        shifts = self.model.root @ self.linearisation.jacobian @ inverse
        return np.asarray((inverse + self._at_best[1] * shifts.T @ shifts) * np.outer(free, free))

    def draws(self, count: int, rng: np.random.Generator, widening: float = 1.0) -> Floats:
        """Points (count, d) of the linearised posterior, which may lie outside the cube."""
        sizes, axes = np.linalg.eigh(self.covariance())
        return np.asarray(self.best + widening * rng.normal(size=(count, len(sizes))) * np.sqrt(abs(sizes)) @ axes.T)

    def bent(self, draw: Floats) -> Floats:
        """A draw (d,) moved into the curved valley: the residuals change as linearising said they would at the draw."""
        space, start = self.model.problem.space, np.clip(draw, 0.0, 1.0)
        aim = self.linearisation.residuals + self.linearisation.jacobian @ (draw - self.best)

        def at(z: Floats) -> Linearisation:
            here = self.model.linearise(z)
            residuals = np.append(here.residuals - aim, (z - start) / RANGE)
            return here._replace(residuals=residuals, jacobian=np.vstack([here.jacobian, np.eye(len(z)) / RANGE]))

        return least_squares(at, start, Box.around(start, REACH), space.real)

    def doubt(self, z: Floats) -> Floats:
        """How far the model's error at the nearest designs may shift the fit (k,), in squared standard deviations."""
        warp = self.model.warp
        designs = warp.forward(self.model.problem.space.snap(warp.backward(np.clip(z, 0.0, 1.0))))
        return self._shift * self.model.predict(designs)[1]

    def gain(self, z: Floats) -> float:
        """By how much the optimum fits better than a point (d,), in units of the noise's variance."""
        return float((self.model.predict(z[None])[0] ** 2).sum() - (self._at_best[0] ** 2).sum())

    def deviance(self, z: Floats) -> Floats:
        """Minus twice the log likelihood (k,), over that of the optimum. It is infinite where the prior is 0."""
        problem, u = self.model.problem, self.model.warp.backward(z)
        residuals, variance, margins = self.model.predict(z)
        squares, volume = self._doubted(residuals, variance)
        least, least_volume = self._least
        excess = self._student(squares - least)
        allowed = ((z >= 0) & (z <= 1)).all(axis=1) & (margins >= self._slack).all(axis=1)
        if problem.rules:
            rules = np.nan_to_num(problem.residuals(u), nan=np.inf)
            allowed &= (rules[:, ~problem.equalities] <= 0).all(axis=1)
            excess = excess + ((STIFF * rules[:, problem.equalities]) ** 2).sum(axis=1)
        return np.where(allowed, excess + volume - least_volume, np.inf)

    def is_quadratic(self, rng: np.random.Generator) -> bool:
        """Whether the linearised posterior is the true one, as far as its draws can tell."""
        steps = self.draws(1000, rng) - self.best
        expected = (steps @ np.linalg.pinv(self.covariance(), rcond=1e-30, hermitian=True) * steps).sum(axis=1)
        misses = self.deviance(self.best + steps) - self._student(expected)
        if np.isinf(misses).mean() > 0.01:
            return False
        weights = np.exp((misses.min() - misses) / 2)
        return bool(weights.sum() ** 2 >= QUADRATIC * len(weights) * (weights**2).sum())

    def sample(self, rng: np.random.Generator) -> Floats:
        """Points (k, d) of the true posterior."""
        free = self.model.free

        def placed(moving: Floats) -> Floats:
            z = np.tile(self.best, (len(moving), 1))
            z[:, free] = moving
            return z

        return placed(chains.sample(lambda z: self._cost(placed(z)), self._walkers(rng)[:, free], rng))

    def _walkers(self, rng: np.random.Generator) -> Floats:
        """Draws that the prior forbids are mirrored, or else drawn in towards the optimum."""
        steps = self.draws(max(WALKERS, 4 * len(self.best)), rng) - self.best
        steps = np.clip(self.best + steps, 0.0, 1.0) - self.best
        for factor in (-1.0, -0.5) * 10 + (0.0,):
            if not (outside := np.isinf(self.deviance(self.best + steps))).any():
                break
            steps[outside] *= factor
        return np.asarray(self.best + steps)

    def _cost(self, z: Floats) -> Floats:
        """Minus twice the log density. The prior is even in the user's own scale, not in the warp's."""
        inside = np.clip(z, 0.0, 1.0)
        prior = np.where((inside == z).all(axis=1), -2 * np.log(self.model.warp.rate(inside)).sum(axis=1), np.inf)
        return np.asarray(np.minimum(self.deviance(inside) + prior, 1e300))

    def _student(self, excess: Floats) -> Floats:
        """An excess of the sum of squares as a deviance, with Student's heavier tails if the noise is estimated."""
        if not math.isfinite(self.freedom):
            return excess
        return np.asarray((self.freedom + self.model.free.sum()) * np.log1p(np.maximum(excess / self.freedom, -0.5)))

    @cached_property
    def _least(self) -> tuple[Floats, Floats]:
        return self._doubted(self._at_best[0][None], np.array([self._at_best[1]]))

    @cached_property
    def _at_best(self) -> tuple[Floats, float]:
        residuals, variance, _ = self.model.predict(self.best[None])
        return residuals[0], float(variance[0])

    @cached_property
    def _slack(self) -> Floats:
        """A limit that even the optimum breaks is no part of the prior."""
        return np.where(self.model.predict(self.best[None])[2][0] >= 0, 0.0, -np.inf)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """The variances and the directions of the model's error."""
        _, sizes, axes = np.linalg.svd(self.model.root, full_matrices=False)
        return sizes**2, axes

    def _doubted(self, residuals: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The sum of squares and the log determinant, under the noise and the model's error together."""
        doubts = variance[:, None] * self._axes[0]
        excused = ((residuals @ self._axes[1].T) ** 2 * doubts / (1 + doubts)).sum(axis=1)
        return (residuals**2).sum(axis=1) - excused, np.log1p(doubts).sum(axis=1)
