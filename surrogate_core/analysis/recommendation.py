"""The design to build. Under noise the best row is also the luckiest, so the models choose in its place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy.special import ndtri

from ..acquisition.feasibility import LogProbabilityOfFeasibility, Margin
from ..acquisition.protocol import Derivatives, Term
from ..base.arrays import Floats, Ints, Value
from ..calibration.answer import Calibration
from ..data.history import History, Row
from ..data.penalties import modellable
from ..data.ranking import ranked
from ..optimisers.local import Box
from ..optimisers.maximise import maximise
from ..sampling.gate import Gate
from ..spec.outputs import Output
from ..spec.problem import Problem
from ..surrogates.failure import FailureClassifier, fit_failure
from ..surrogates.fit import fit
from ..surrogates.models import Models
from ..surrogates.protocol import Surrogate
from ..surrogates.recipe import Recipe
from ..uncertainty.answer import Uncertainty

CONFIDENCE = 0.95
"""The probability with which a recommended design keeps all limits together."""
NEARLY = 0.9
"""If no design reaches that, those with this share of the greatest probability compete by their objective."""
REACH = 0.1
"""How far from a simulated design the search goes, as a share of each range."""
CHOSEN = 1.4
"""The factor on the doubt about a limit that scatters. The design is chosen where its model is most hopeful."""
MOST_ROWS = 1000
"""Simulated designs that are candidates. The standard deviation at each costs the square of the number of rows."""
GLANCE = 200
"""Rows that are enough to tell whether a large study is rough at all, which saves fitting its models."""
_BINDING, _INSIDE = (1, 2, 4, 8), 0.99
"""Among how many limits a search shares the risk, and how much of it, so that it ends just on the safe side."""
_PLACES, _BESIDE = np.arange(1, 7), 3
"""The decimal places below an output's range that count as printed, and the values beside a limit that show it."""
_COUNTS = 100
"""An output of whole numbers below this is a count, and not rounded: no solver prints so few digits."""
_STEP = 1e-5
"""For central differences: far below a length scale, and far above a prediction's rounding."""


@dataclass(frozen=True)
class Recommendation:
    """The design to build, as `Study.recommend` gives it.

    Attributes:
        x: The design, by variable.
        outputs: Each output there. If `predicted`, it is the value without noise or roughness. One that is not
            known is NaN.
        std: The standard deviation of the error in `outputs`. It is 0 for an exact result of the simulator, and NaN
            for a noisy one while there are too few results for a model.
        id: The row that has this design, or None if it has not been simulated.
        predicted: Whether the models chose it. If not, it is the best row.
        probability: The probability that `outputs`, without noise or roughness, truly keep every limit.
        noise: If `predicted`, the standard deviation by which one run of each output scatters, or 0 if it is exact.
        uncertainty: With uncertain variables, how the outputs scatter and how often they break their limits. Then
            `outputs` are the means, and `probability` is that of truly keeping every `risk`.
    """

    x: dict[str, Value]
    outputs: dict[str, Any]
    std: dict[str, float]
    id: int | None
    predicted: bool = False
    probability: float = 1.0
    noise: dict[str, float] = field(default_factory=dict)
    uncertainty: Uncertainty | None = field(default=None, compare=False, repr=False)

    @property
    def confident(self) -> bool:
        """Whether `probability` is at least 95%. If not, no design was found for which it is."""
        return self.probability >= CONFIDENCE

    @classmethod
    def of(cls, problem: Problem, row: Row) -> Self:
        """A row at its face value."""
        std = {o.name: math.nan if o.noisy or o.name not in row.outputs else 0.0 for o in problem.outputs}
        outputs = {name: row.outputs.get(name, math.nan) for name in problem.output_names}
        doubtful = any(problem.outputs[j].noisy for j in problem.constraints)
        return cls(dict(row.x), outputs, std, row.id, probability=math.nan if doubtful else 1.0)


def recommend(
    problem: Problem, history: History, rows: Sequence[Row], best: Row | None, models: Callable[[], Models]
) -> Recommendation | None:
    """The `best` row if the objective and the limits are exact, and otherwise the choice of the `models`."""
    history, plain = modellable(problem, history), Recommendation.of(problem, best) if best else None
    if not may_be_rough(problem, history):
        return plain
    noise = models().noise
    if not any(noise[problem.output_names[j]] for j in problem.objectives + problem.constraints):
        return plain
    choice = _Judge(models(), history).choose()
    if best is None and choice.log_probability[0] < math.log(1 - CONFIDENCE):
        return None
    id, names = int(choice.ids[0]), problem.output_names
    x = dict(rows[id].x) if id >= 0 else problem.space.decode(choice.u[0])
    outputs, std = (dict(zip(names, values[0].tolist(), strict=True)) for values in (choice.mean, choice.std))
    return Recommendation(x, outputs, std, id if id >= 0 else None, True, math.exp(choice.log_probability[0]), noise)


def recommend_fit(
    problem: Problem, best: Row | None, calibration: Calibration | None, models: Callable[[], Models]
) -> Recommendation | None:
    """The `best` row of a calibration or, if the simulator is rough, the calibrated values."""
    if best is None or calibration is None or not calibration.rough:
        return Recommendation.of(problem, best) if best else None
    x = best.x | {name: each.value for name, each in calibration.items()}
    u, log_probability = problem.space.encode(x)[None], 0.0
    outputs, std = dict.fromkeys(problem.output_names, math.nan), dict.fromkeys(problem.output_names, math.nan)
    for output in (output for output in problem.outputs if output.name in models().by_output):
        mean, size = _Sloped(models().by_output[output.name], problem, 0.0, 1.0).predict(u)
        outputs[output.name], std[output.name] = float(mean[0]), float(size[0])
        if output.limited:
            log_probability += float(LogProbabilityOfFeasibility(output.lower, output.upper)(mean, size)[0][0])
    return Recommendation(x, outputs, std, None, True, math.exp(log_probability), models().noise)


def may_be_rough(problem: Problem, history: History) -> bool:
    """False if it takes little to see that the best row is the answer: nothing to judge by, or no noise in a glance."""
    judged, done = tuple(dict.fromkeys(problem.objectives + problem.constraints)), int(history.done.sum())
    if not judged or done < problem.space.dimension + 2 or not (history.done & history.allowed).any():
        return False
    if done * len(problem.outputs) <= 2 * GLANCE * len(judged) or any(problem.outputs[j].noisy for j in judged):
        return True
    glances = (fit(problem, history, replace(Recipe.for_user([j]), most_rows=GLANCE)) for j in problem.sources(judged))
    return any(model.rough for glance in glances for model in glance.models.values())


@dataclass(frozen=True)
class _Candidates:
    """Points (k, d), their rows or -1, their outputs (k, m), and what they are judged by (k,)."""

    u: Floats
    ids: Ints
    mean: Floats
    std: Floats
    cost: Floats
    log_probability: Floats

    def __add__(self, other: Self) -> "_Candidates":
        return _Candidates(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def leader(self, confidence: float) -> "_Candidates":
        """The one of least cost among those that are feasible with this confidence, or else are nearly the safest."""
        safe = self.log_probability >= math.log(confidence)
        if not safe.any():
            safe = self.log_probability >= self.log_probability.max() + math.log(NEARLY)
        i = np.lexsort((-self.log_probability, self.cost, ~safe))[:1]
        return _Candidates(*(values[i] for values in vars(self).values()))


@dataclass(frozen=True)
class _Judge:
    models: Models
    history: History

    @property
    def problem(self) -> Problem:
        return self.models.problem

    @cached_property
    def failure(self) -> FailureClassifier | None:
        return fit_failure(self.problem, self.history)

    @cached_property
    def rounding(self) -> list[float]:
        """For each output, the standard deviation of its rounding beside a limit, which a model seldom notices."""
        values = self.history.y[self.history.done].T
        return [
            _printed_step(y, output) / math.sqrt(12) for y, output in zip(values, self.problem.outputs, strict=True)
        ]

    def choose(self) -> _Candidates:
        """The leader among the simulated designs, and those that a search finds near a safe and a bold one."""
        order = ranked(self.problem, self.history)
        ids = order[self.history.allowed[order]][:MOST_ROWS]
        pool = self._judged(self.history.u[ids], ids)
        starts = np.unique([pool.leader(confidence).u[0] for confidence in (CONFIDENCE, 0.5)], axis=0)
        for start in starts if self.problem.objectives and self.problem.space.ordered.any() else ():
            # How many limits bind shows only at the end of a search.
            for binding in _BINDING:
                if (point := self._search(start, float(ndtri(CONFIDENCE ** (_INSIDE / binding))))) is None:
                    break
                pool += (found := self._judged(point[None], np.array([-1])))
                if found.log_probability[0] >= math.log(CONFIDENCE):
                    break
        return pool.leader(CONFIDENCE)

    def _judged(self, u: Floats, ids: Ints) -> _Candidates:
        """A simulated design has its exact outputs as they came, and the models' values of the others."""
        problem, noise = self.problem, self.models.noise
        mean, std = np.empty((2, len(u), len(problem.outputs)))
        log_probability = np.zeros(len(u))
        for j, output in enumerate(problem.outputs):
            if output.name not in self.models.by_output:
                mean[:, j] = std[:, j] = np.nan
            elif ids[0] >= 0 and not noise[output.name]:
                mean[:, j], std[:, j] = self.history.y[ids, j], self.rounding[j]
            else:
                mean[:, j], std[:, j] = self._model(j).predict(u)
            if not std[:, j].any():
                log_probability[(mean[:, j] < output.lower) | (mean[:, j] > output.upper)] = -np.inf
            elif output.limited:
                log_probability += LogProbabilityOfFeasibility(output.lower, output.upper)(mean[:, j], std[:, j])[0]
        cost = problem.costs(mean).sum(axis=1)
        return _Candidates(
            u, ids, mean, std, cost, np.where(np.isnan(cost + log_probability), -np.inf, log_probability)
        )

    def _search(self, start: Floats, stds: float) -> Floats | None:
        """The new design of least cost near `start` that stays `stds` inside each limit, and is sure to work."""
        problem, constraints = self.problem, []
        for j in problem.constraints:
            output = problem.outputs[j]
            cap, sides = 0.5 * (output.upper - output.lower), ((-1.0, output.lower), (1.0, output.upper))
            margins = (Margin(side, limit, stds, cap=cap) for side, limit in sides if math.isfinite(limit))
            constraints += [Term(self._model(j), margin) for margin in margins]
        if self.failure:
            constraints.append(Term(self.failure, Margin(-1.0, 0.0, float(ndtri(CONFIDENCE**_INSIDE)))))
        model, sign = self._model(problem.objectives[0]), problem.outputs[problem.objectives[0]].sign
        level, unit = (float(values[0]) for values in model.predict(start[None]))

        def gain(mean: Floats, std: Floats) -> Derivatives:
            return sign * (level - mean) / unit, np.full(len(mean), -sign / unit), np.zeros(len(mean))

        gate, box = Gate(problem), Box.around(start, self._reach(start))
        gate.remember(self.history.u[~self.history.pending])
        rng = np.random.default_rng(0)
        found = maximise(
            Term(model, gain),
            gate,
            rng,
            around=start[None],
            beside=self.history.u[:0],
            box=box,
            constraints=constraints,
        )
        if found is None or (
            self.failure and self.failure.log_probability(found.point[None])[0] < math.log(CONFIDENCE)
        ):
            return None
        return gate.finished(found.point)

    def _reach(self, start: Floats) -> float:
        """With limits, half as far as the nearest rows lie. Beyond, a search would find where a model errs its way."""
        if not self.problem.constraints:
            return REACH
        apart = np.sort(abs(self.history.u[self.history.done] - start).max(axis=1))
        return float(np.clip(apart[: 2 * len(start) + 2][-1] / 2, REACH / 10, REACH))

    def _model(self, j: int) -> "_Sloped":
        output = self.problem.outputs[j]
        widening = CHOSEN if output.limited and self.models.noise[output.name] else 1.0
        return _Sloped(self.models.by_output[output.name], self.problem, self.rounding[j], widening)


def _printed_step(values: Floats, output: Output) -> float:
    """The last decimal place that the values beside a limit were printed to, or 0 if they have all their digits."""
    levels, steps = np.unique(values), [0.0]
    if len(levels) <= 2 * _BESIDE or (np.array_equal(levels, np.rint(levels)) and abs(levels).max() < _COUNTS):
        return 0.0
    for limit in (limit for limit in (output.lower, output.upper) if math.isfinite(limit)):
        places = 10.0 ** (math.floor(math.log10(np.ptp(levels))) - _PLACES)
        for side in (levels[levels > limit][:_BESIDE], levels[levels < limit][-_BESIDE:]):
            if len(side) == _BESIDE and np.ptp(levels) > 1e-6 * abs(side).max():
                counts = side[:, None] / places
                whole = (abs(counts - np.rint(counts)) < 1e-4).all(axis=0) & (np.ptp(counts, axis=0) > 1)
                steps += places[whole][:1].tolist()
    return max(steps)


@dataclass(frozen=True)
class _Sloped:
    """Any of a study's models with gradients by differences, and with the doubt that its output's `rounding` adds."""

    model: Surrogate
    problem: Problem
    rounding: float
    widening: float

    def predict(self, X: Floats, return_std: Literal[True] = True) -> tuple[Floats, Floats]:
        mean, std = self.model.predict(X, return_std=True)
        return mean, np.maximum(np.hypot(self.widening * std, self.rounding), 1e-12 * abs(mean) + 1e-150)

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        d, steps = X.shape[1], _STEP * np.diag(self.problem.space.ordered)
        probes = X[:, None] + np.vstack([np.zeros(d), steps, -steps])
        mean, std = (values.reshape(len(X), -1) for values in self.predict(probes.reshape(-1, d)))
        dmean, dstd = ((values[:, 1 : d + 1] - values[:, d + 1 :]) / (2 * _STEP) for values in (mean, std))
        return mean[:, 0], std[:, 0], dmean, dstd
