"""The best design under scatter, according to the models.

The search alternates with the sampling, as in Du and Chen (2004). At the current design each limit gets scenarios:
parts that lie just at its allowed risk. How their margins change with the design tells how the risk does, since a tail
falls off exponentially. So the search sees smooth functions, and several failure regions count as they should.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from ..acquisition.protocol import Acquisition
from ..base.arrays import Floats, Ints
from ..data.ranking import leading
from ..optimisers.maximise import maximise
from ..sampling.gate import Gate
from ..sampling.repair import repair, sample
from ..spec.outputs import Output
from .inputs import sobol_normals
from .rare import Mixture, descend
from .responses import Responses
from .risk import Side

_SCENARIOS, _BULK = 16, 64
"""Parts that stand for the tail at one limit, and for all parts in a mean or a standard deviation."""
_BAND = 1.4
"""Scenarios lie between the allowed risk over and times this."""
_CANDIDATES, _ROWS = 80, 20
"""Random designs, and those of the latest rows, from whose best a climb starts."""
_UNSTATED = 0.02
"""The first guess at the risk of the safest design, where none is stated."""
_POINTS = 1024
"""Of an importance sample at a design that is only a guess so far."""
_NEARLY = 3.0
"""A design that a pass leaves within so many factors of e of its risks is a better start than any random one."""
_FAR = 10.0
"""A limit whose risk is this many factors of e under the allowed one needs no fresh scenarios, and no runs."""
_STEP = 1e-4
"""For differences: far below a length scale, and far above a prediction's rounding."""
_SHARP = 30.0
"""How closely a smooth maximum of the objectives follows the greatest."""

Function = Callable[[Floats], Floats]


class Choice(NamedTuple):
    design: Floats
    far: set[str]
    """The outputs whose risk is far below the allowed one."""


@dataclass(frozen=True, eq=False)
class Tail:
    """Parts z (k, m) whose margins, plus their `offsets`, are all that of the probability `level` at one design."""

    side: Side
    z: Floats
    offsets: Floats
    errors: Floats
    scale: float
    """The change of the margin that changes the probability by a factor of e."""
    level: float


@dataclass(frozen=True, eq=False)
class Search:
    """The models' values count as worse by `caution` times their deviation, or as better if that is negative."""

    responses: Responses
    caution: float
    points: int = _POINTS
    """Of each importance sample."""
    shares: Mapping[str, float] = field(default_factory=dict)
    """For some outputs, the share of their `risk` to aim at."""
    climbs: int = 2
    """The most sets of labels that a pass climbs from. Each climb gets more steps, too."""
    tolerance: float = 0.3
    """The logarithm of the factor by which a climb may end above a risk."""

    def best(
        self,
        passes: int,
        rng: np.random.Generator,
        weights: Floats | None = None,
        start: Floats | None = None,
        frame: Floats | None = None,
    ) -> Choice:
        """The best design that keeps the risks, or the one that comes nearest. With no objective, the safest.

        Several objectives are weighed by their `weights`, each from its ideal to its worst value in the `frame`.
        Without a `start`, the first two passes also look at designs from all over the box.
        """
        pool = self._pool(rng)
        design, optimising = pool[0] if start is None else start, bool(self.responses.problem.objectives)
        tails, far, levels = dict[str, list[Tail]](), set[str](), dict[str, float]()
        for count in range(passes):
            search = self if count >= passes - 2 else replace(self, points=_POINTS)
            for output in (output for output in self._risky if output.name not in far or count == 2):
                tails[output.name] = [search._tail(side, design, levels) for side in Side.of(output)]
            starts = np.vstack([design, pool]) if count < 2 and start is None else design[None]
            if optimising:
                limits: list[Function] = [partial(self._slack, each) for each in tails.values()]
                limits += [*self._on_means, *self._on_crashes]
                excess, costs = _excess(limits, starts), self.costs(starts)
                cost = partial(self._weighed, weights, _frame(costs, excess) if frame is None else frame)
                values = cost(starts, costs)
                excess[0] *= count == 0 or excess[0] > _NEARLY
            else:
                limits, cost = self._on_crashes, partial(self._danger, [*tails.values()])
                excess, values = _excess(limits, starts), cost(starts)
            design = self._climb(cost, limits, starts[np.lexsort((values, excess))], rng)
            slacks = {name: float(self._slack(each, design[None])[0]) for name, each in tails.items()}
            far = {name for name, slack in slacks.items() if slack > _FAR and optimising}
            risks = {name: tails[name][0].level * math.exp(min(-slack, 20.0)) for name, slack in slacks.items()}
            levels = {name: min(max(risk, 1e-7), 0.3) for name, risk in risks.items()}
        return Choice(design, far)

    def costs(self, designs: Floats) -> Floats:
        """The objectives (k, objectives) with their `spread`, signed so that less is better."""
        problem = self.responses.problem
        return np.column_stack([self._cost(problem.outputs[j], designs) for j in problem.objectives])

    @cached_property
    def _risky(self) -> list[Output]:
        problem = self.responses.problem
        return [o for o in problem.outputs if o.limited and (o.risk or not problem.objectives)]

    @cached_property
    def _on_means(self) -> list[Function]:
        """Beside an objective, a limit without a `risk` is one on the mean."""
        outputs = (o for o in self.responses.problem.outputs if o.limited and o not in self._risky)
        return [partial(self._mean_margin, side) for output in outputs for side in Side.of(output)]

    @cached_property
    def _on_crashes(self) -> list[Function]:
        """Parts that are as rare as the least risk must not crash. A hopeful search tries the border."""
        if self.responses.crashes is None:
            return []
        z, rarest = self._bulk[: 2 * _SCENARIOS], min((o.risk for o in self._risky if o.risk), default=_UNSTATED)
        z = z * (math.sqrt(z.shape[1] - 1 + ndtri(rarest) ** 2) / np.linalg.norm(z, axis=1, keepdims=True))

        def works(designs: Floats) -> Floats:
            margins = self.responses.works(self._parts(designs, z)).reshape(len(designs), -1)
            return np.asarray((math.log(len(z)) - logsumexp(-_SHARP * margins, axis=1)) / _SHARP - 0.2 * self.caution)

        return [works]

    @cached_property
    def _bulk(self) -> Floats:
        """Normals whose mean and variances are exact, and also their covariances if there are enough of them."""
        m = self.responses.inputs.count
        z = sobol_normals(max(_BULK, self.points // 32) // 2, m, np.random.default_rng(0))
        z = (
            np.linalg.solve(np.linalg.cholesky(z.T @ z / len(z)), z.T).T
            if 2 * m <= len(z)
            else z / np.sqrt((z**2).mean(axis=0))
        )
        return np.stack([z, -z], axis=1).reshape(-1, m)

    def _parts(self, designs: Floats, z: Floats) -> Floats:
        return self.responses.inputs.points(np.repeat(designs, len(z), axis=0), np.tile(z, (len(designs), 1)))

    def _over(self, name: str, designs: Floats, z: Floats) -> tuple[Floats, Floats]:
        """An output and its deviation (designs, parts)."""
        mean, std = self.responses.moments(name, self._parts(designs, z))
        return mean.reshape(len(designs), -1), std.reshape(len(designs), -1)

    def _cost(self, output: Output, designs: Floats) -> Floats:
        mean, std = self._over(output.name, designs, self._bulk)
        unit = self.responses.unit(output.name)
        spread = unit * np.sqrt(
            (mean / unit).var(axis=1) + (self.responses.roughness(output.name, designs) / unit) ** 2
        )
        cost = output.sign * mean.mean(axis=1) + output.spread * spread + min(self.caution, 1.0) * std.mean(axis=1)
        return np.asarray(np.nan_to_num(cost, nan=1e6 * unit))

    def _mean_margin(self, side: Side, designs: Floats) -> Floats:
        mean, std = self._over(side.output.name, designs, self._bulk)
        margin = (side.margin(mean.mean(axis=1)) - self.caution * std.mean(axis=1)) / self.responses.unit(
            side.output.name
        )
        return np.asarray(30 * np.maximum(margin, -1e6) - 1e-3)

    def _margins(self, side: Side, u: Floats, errors: Floats | float = 0.0) -> Floats:
        """`errors` are standard normal draws of any roughness."""
        name = side.output.name
        mean, std = self.responses.moments(name, u)
        margin = side.margin(mean) - self.caution * std + errors * self.responses.roughness(name, u)
        return np.asarray(np.maximum(margin, -1e6 * self.responses.unit(name)))

    def _tail(self, side: Side, design: Floats, levels: Mapping[str, float]) -> Tail:
        output, inputs, rng = side.output, self.responses.inputs, np.random.default_rng(0)
        level = output.risk * self.shares.get(output.name, 1.0) if output.risk else levels.get(output.name, _UNSTATED)
        m, rough = inputs.count, self.responses.is_rough(output.name)

        def margin(z: Floats) -> Floats:
            return self._margins(side, inputs.points(design, z[:, :m]), z[:, m] if rough else 0.0)

        found = Mixture.around([descend(margin, m + rough, rng, level, -math.inf, 300)]).sample(self.points, rng)
        band = level * np.array([1 / _BAND, 1.0, min(_BAND, (1 + level) / 2 / level)])
        low, value, high = found.quantile(margins := margin(found.z), band).tolist()
        near = abs(margins - value) <= max(high - value, value - low, abs(margins - value).min())
        picked = found.draw(near, _SCENARIOS, rng)
        scale = max((high - low) / math.log(band[2] / band[0]), 1e-5 * self.responses.unit(output.name))
        errors = found.z[picked, m] if rough else np.zeros(_SCENARIOS)
        return Tail(side, found.z[picked, :m], value - margins[picked], errors, scale, level)

    def _slack(self, tails: Sequence[Tail], designs: Floats) -> Floats:
        """The logarithm of the allowed risk over that of each design, at all limits of one output."""
        exponents = []
        for tail in tails:
            margins = self._margins(tail.side, self._parts(designs, tail.z), np.tile(tail.errors, len(designs)))
            exponents.append(-(margins.reshape(len(designs), -1) + tail.offsets) / tail.scale)
        return np.asarray(math.log(_SCENARIOS) - logsumexp(np.hstack(exponents), axis=1))

    def _danger(self, tails: Sequence[Sequence[Tail]], designs: Floats) -> Floats:
        """The logarithm of the sum of the risks, each over the allowed one if that is stated."""
        terms = [
            math.log(1.0 if each[0].side.output.risk else each[0].level) - self._slack(each, designs) for each in tails
        ]
        return np.asarray(logsumexp(terms, axis=0))

    def _weighed(self, weights: Floats | None, frame: Floats, designs: Floats, costs: Floats | None = None) -> Floats:
        """With `weights`, the augmented Chebyshev distance from the ideal."""
        shares = ((self.costs(designs) if costs is None else costs) - frame[0]) / (frame[1] - frame[0])
        if weights is None:
            return np.asarray(shares[:, 0])
        return np.asarray(
            logsumexp(_SHARP * shares * weights, b=weights > 0, axis=1) / _SHARP + 0.01 * shares.sum(axis=1)
        )

    def _pool(self, rng: np.random.Generator) -> Floats:
        """Designs that keep the rules, those of the latest rows first."""
        problem, history, inputs = self.responses.problem, self.responses.history, self.responses.inputs
        drawn = np.vstack([history.u[history.done][::-1][:_ROWS], sample(problem, _CANDIDATES, rng)])
        designs = inputs.designs(repair(problem, inputs.designs(drawn)) if problem.rules else drawn)
        return designs[kept] if (kept := problem.obeys(designs)).any() else designs

    def _climb(self, cost: Function, limits: Sequence[Function], starts: Floats, rng: np.random.Generator) -> Floats:
        """The best end of a climb from the first of the `starts`, and from the first with some other labels."""
        problem, inputs = self.responses.problem, self.responses.inputs
        moving, labels = np.flatnonzero(inputs.decided & problem.space.ordered), list(problem.space.categorical)
        firsts = np.sort(np.unique(starts[:, labels], axis=0, return_index=True)[1]) if labels else np.zeros(1, int)
        ends, kept = [starts[0]], [_Differenced(limit, moving) for limit in limits]
        for start in starts[firsts[: self.climbs], None] if len(moving) else ():
            gain, gate = _Differenced(cost, moving, -1.0, float(cost(start)[0])), Gate(problem)
            found = maximise(
                gain, gate, rng, around=start, beside=start[:0], box=inputs.box, constraints=kept, calls=8 * self.climbs
            )
            ends += [found.point] if found else []
        designs = inputs.designs(np.array(ends))
        excess = np.maximum(_excess(limits, designs) - self.tolerance, 0.0)
        return np.asarray(designs[np.lexsort((cost(designs), excess, ~problem.obeys(designs)))[0]])


@dataclass(frozen=True, eq=False)
class _Differenced(Acquisition):
    """`sign` times a function of designs less its `origin`, with differences along the `moving` coordinates."""

    function: Function
    moving: Ints
    sign: float = 1.0
    origin: float = 0.0

    def values(self, u: Floats) -> Floats:
        return self.sign * (self.function(u) - self.origin)

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        steps = np.vstack([np.zeros(u.shape[1]), _STEP * np.eye(u.shape[1])[self.moving]])
        values, slopes = (
            self.values((u[:, None] + steps).reshape(-1, u.shape[1])).reshape(len(u), -1),
            np.zeros(u.shape),
        )
        slopes[:, self.moving] = (values[:, 1:] - values[:, :1]) / _STEP
        return values[:, 0], slopes


def _excess(limits: Sequence[Function], designs: Floats) -> Floats:
    return sum((np.maximum(-limit(designs), 0.0) for limit in limits), np.zeros(len(designs)))


def _frame(costs: Floats, excess: Floats) -> Floats:
    """The least and the greatest costs (2, objectives) of the designs that none beats, or of all if those are alike."""
    best = costs[leading(costs, np.maximum(excess - np.quantile(excess, 0.2), 0.0))]
    spans = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), np.ptp(costs, axis=0))
    return np.array([best.min(axis=0), best.min(axis=0) + np.where(spans > 0, spans, abs(costs[0]) + 1e-300)])
