"""From a study's rows to the answer of its calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..data.history import History, Row
from ..sampling.gate import RESOLUTION
from ..spec.problem import Problem
from ..spec.variables import Choice, Integer, Ordered, Pinned, Real
from .answer import Agreement, Calibration, Parameter
from .lack_of_fit import is_exact
from .notes import on_the_misfit, on_the_parameters, on_the_steps
from .posterior import ParameterPosterior
from .residuals import ResidualModel, plausible, ranking

LEVEL = 0.95
"""The probability with which an interval holds its parameter."""
SETTLED_GAIN, SETTLED_DOUBT = 1.0, 0.25
"""A fit has settled if the model expects to gain less than this on the best row, and if its own error shifts the fit by
less than this. Both are in squared standard deviations."""
ROUGH = 0.01
"""The simulator is rough if its scatter shifts the fit by more than this, in squared standard deviations."""
EVIDENT = 4.0
"""The model's optimum replaces the best row if it gains this many times what the model's error could feign."""
UNDETERMINED, LOOSE, TIED = 0.8, 0.25, 0.8
"""A parameter is not determined if its interval takes the first share of its range. Nor is it if only bounds hold it,
and it takes the second share or has this correlation with another."""
MISLEADING = 2.0
"""The usual standard error is given unless sampling shows it to be off by this factor."""

Numeric = Real | Integer | Ordered


def calibrate(problem: Problem, history: History, rows: Sequence[Row], seed: int) -> Calibration:
    """The answer from the rows so far. Raises `InputError` if they are too few."""
    history, d = plausible(problem, history), problem.space.dimension
    if (usable := int(history.done.sum())) < min(d + 1, problem.space.size):
        failed = [row for row in rows if row.status == "failed"]
        cause = (
            f"; {len(failed)} runs failed, the last as: {failed[-1].message.splitlines()[0]}"
            if failed and failed[-1].message
            else ""
        )
        raise InputError(
            "calibration()", f"it needs at least {d + 1} results, and has {usable}{cause}", "Run or import more."
        )
    order = ranking(problem, history)
    if not history.allowed[order[0]]:
        raise InputError("calibration()", "no result is within the bounds and the rules", "Run or import some.")
    model = ResidualModel.fit(problem, history, int(order[0]), 6 * d + 30)
    posterior = ParameterPosterior.around(model, history, int(order[0]))
    rough = posterior.scatter > ROUGH and usable > 2 * d + 2
    gain = posterior.gain(start := model.warp.forward(history.u[order[0]]))
    exact = all(map(is_exact, model.misfit.groups, history.squares[order[0]]))
    if exact or (not rough and gain < min(EVIDENT * d * posterior.doubt(posterior.best[None])[0], SETTLED_GAIN)):
        posterior = replace(posterior, best=start)
    return _Inference(problem, history, order, posterior, rough, np.random.default_rng(seed)).answer()


@dataclass(frozen=True, eq=False)
class _Inference:
    """Places are in the unit cube, unless they are the posterior's own."""

    problem: Problem
    history: History
    order: Ints
    posterior: ParameterPosterior
    rough: bool
    rng: np.random.Generator

    def answer(self) -> Calibration:
        space = self.problem.space
        parameters = {v.name: self._parameter(i) for i, v in enumerate(space.free) if not isinstance(v, Pinned)}
        numeric = {space.free[i].name: i for i in np.flatnonzero(space.ordered)}
        matrix = {a: {b: float(self.correlations[i, j]) for b, j in numeric.items()} for a, i in numeric.items()}
        agreements, groups = self._agreements(), self.posterior.model.misfit.groups
        lacks = [(g, lack) for g, lack in zip(groups, self.posterior.lacks, strict=True) if not lack.explained]
        notes = [
            *self._on_the_search(),
            *on_the_misfit(lacks if self.settled else [], agreements),
            *on_the_steps(self.history.outputs[self.row], agreements),
            *on_the_parameters(parameters, matrix, fits=not lacks),
        ]
        flags = self.settled, self.samples is not None, self.rough
        return Calibration(parameters, self.row, matrix, agreements, notes, *flags, self.problem.units)

    @property
    def row(self) -> int:
        return int(self.order[0])

    @cached_property
    def settled(self) -> bool:
        posterior = self.posterior
        space, warp, done = self.problem.space, posterior.model.warp, self.history.done.sum()
        if done >= space.size or done < space.dimension + 3:
            return bool(done >= space.size)
        if all(map(is_exact, posterior.model.misfit.groups, self.history.squares[self.row])):
            return True
        row = warp.forward(self.history.u[self.row])
        reached = posterior.gain(row) <= SETTLED_GAIN or abs(posterior.best - row).max() < 2 * RESOLUTION
        near = posterior.draws(100, self.rng, 0.3)
        return bool((reached or self.rough) and np.median(posterior.doubt(near)) <= SETTLED_DOUBT)

    @cached_property
    def best(self) -> Floats:
        """The model's optimum, unless the model cannot be trusted that far."""
        u = self.problem.space.snap(self.posterior.model.warp.backward(self.posterior.best))
        return u if self.settled or self.rough else self.history.u[self.row]

    @cached_property
    def samples(self) -> Floats | None:
        """Those of the posterior, or None if linearising will do."""
        if not self.problem.space.ordered.any() or (self.settled and self.posterior.is_quadratic(self.rng)):
            return None
        return self.posterior.model.warp.backward(self.posterior.sample(self.rng))

    @cached_property
    def covariance(self) -> Floats:
        """That of the linearised fit, without any prior."""
        return self.posterior.covariance(prior=1e3)

    @cached_property
    def correlations(self) -> Floats:
        covariance = self.covariance if self.samples is None else np.atleast_2d(np.cov(self.samples.T))
        sizes = np.sqrt(covariance.diagonal()) + 1e-150
        return np.where(np.eye(len(sizes), dtype=bool), 1.0, np.clip(covariance / np.outer(sizes, sizes), -1.0, 1.0))

    @cached_property
    def quantile(self) -> float:
        freedom = self.posterior.freedom
        return float(stdtrit(freedom, (1 + LEVEL) / 2) if math.isfinite(freedom) else ndtri((1 + LEVEL) / 2))

    @cached_property
    def peers(self) -> Ints:
        """The rows that fit so nearly as well as the best one that every interval must hold them."""
        model, squares = self.posterior.model, self.history.squares
        rows = self.order[self.history.feasible[self.order]]
        least = np.minimum(model.squares(self.posterior.best), squares[self.row]) if self.settled else squares[self.row]
        return np.extract(((squares[rows] - least) / model.noise**2).sum(axis=1) <= self.quantile**2, rows)

    @cached_property
    def ends(self) -> Floats:
        """The interval (2, d) that the posterior gives.

        From samples it is the shortest, and then grown to hold all that a likelihood ratio test would not reject.
        """
        if self.samples is not None:
            ordered, count = np.sort(self.samples, axis=0), math.ceil(LEVEL * len(self.samples))
            first = (ordered[count - 1 :] - ordered[: len(ordered) - count + 1]).argmin(axis=0)
            shortest = np.take_along_axis(ordered, np.array([first, first + count - 1]), axis=0)
            deviance = self.posterior.deviance(self.posterior.model.warp.forward(self.samples))
            likely = self.samples[deviance <= ndtri((1 + LEVEL) / 2) ** 2]
            return np.quantile(np.vstack([shortest, likely]), [0, 1], axis=0)
        reach = self.quantile * np.sqrt(self.covariance.diagonal())
        return self.posterior.model.warp.backward(np.clip(self.posterior.best + np.outer([-1, 1], reach), 0.0, 1.0))

    @cached_property
    def rivals(self) -> Ints:
        """Those of the `peers` that belong to another solution."""
        gaps = abs(self.history.u[self.peers] - self.best)
        width = np.where(self.problem.space.ordered, self.ends[1] - self.ends[0], 0.0)
        return np.extract((gaps > 2 * width + 1e-3).any(axis=1), self.peers)

    def _parameter(self, i: int) -> Parameter:
        """A choice is determined once every other has had the runs of a short descent, and has fitted worse."""
        variable = self.problem.space.free[i]
        value = variable.value(self.best[i])
        if isinstance(variable, Choice | Pinned):
            counts = np.unique(self.history.u[self.history.done & self.history.allowed, i], return_counts=True)[1]
            tried = (counts >= min(self.problem.space.ordered.sum() + 3, self._per_level(i))).sum() >= variable.levels
            alone = np.ptp([self.best[i], *self.history.u[self.peers, i]]) < 1e-9
            return Parameter(value, math.nan, None, bool(tried and alone))
        held = np.concatenate([self.ends[:, i], self.history.u[self.peers, i], [self.best[i]]])
        width, unbounded = float(np.ptp(self.ends[:, i])), 2 * self.quantile * math.sqrt(self.covariance[i, i])
        tied = np.delete(abs(self.correlations[i]), i).max(initial=0.0) > TIED
        determined = not (width > UNDETERMINED or (unbounded > 1 and (width > LOOSE or tied)))
        low, high = variable.numbers(np.array([0.0, 1.0] if width > UNDETERMINED else [held.min(), held.max()]))
        at_bound = bool(min(self.best[i], 1 - self.best[i]) <= (0.5 / variable.levels if variable.levels else 0) + 1e-6)
        return Parameter(value, self._std(variable, i), (float(low), float(high)), determined, at_bound)

    def _per_level(self, i: int) -> float:
        """The number of designs that have one value of a discrete variable."""
        return self.problem.space.size / self.problem.space.free[i].levels

    def _std(self, variable: Numeric, i: int) -> float:
        z = self.posterior.best
        u, rate = self.posterior.model.warp.backward(z)[i], self.posterior.model.warp.rate(z)[i]
        slope = np.diff(variable.amounts(u + np.array([-1e-6, 1e-6])))[0] / 2e-6
        usual = float(slope * rate * math.sqrt(self.covariance[i, i]))
        if self.samples is None:
            return usual
        sampled = float(variable.amounts(self.samples[:, i]).std())
        return usual if self.settled and sampled / MISLEADING < usual < sampled * MISLEADING else sampled

    def _agreements(self) -> dict[str, Agreement]:
        posterior, found = self.posterior, {}
        for group, factor, lack in zip(posterior.model.misfit.groups, posterior.noise, posterior.lacks, strict=True):
            scales = np.split(factor * group.scale, len(group.data))
            for (name, data), noise in zip(group.data.items(), scales, strict=True):
                simulated = data.simulated(self.history.outputs[self.row][name])
                found[name] = Agreement(data.abscissae, data.values, simulated, noise, group.noise, lack.explained)
        return {name: found[name] for name in self.problem.measured}

    def _on_the_search(self) -> Iterator[str]:
        if not self.settled:
            yield "The fit has not settled, so more runs may move it. The intervals are only a guide until then."
        if not self.history.feasible[self.row]:
            yield "No run keeps every limit yet, so the answer may break one."
        elif (margins := self.posterior.linearisation.margins).size:
            equal = self.problem.equalities
            strict = np.append(np.ones(len(margins) - len(equal) - equal.sum(), bool), ~equal)
            if (margins[: len(strict)][strict] < 1e-5).any():
                yield "A limit or a rule holds the fit back: the data would be met better beyond it."
        if len(self.rivals):
            yield f"Evaluation {self.rivals[0]} fits as well with other values, so the intervals hold both solutions."
