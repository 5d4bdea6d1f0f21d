"""The probability that the parts of one design break their limits, with the models' doubt and the sampling error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from ..base.arrays import Floats, Mask
from ..base.normal import NORMAL_95
from ..spec.outputs import Output
from .rare import Mixture, Sample, descend
from .responses import Responses, Versions

PRECISION = 0.05
"""A probability is settled once its 95% interval lies within this share of it..."""
NEGLIGIBLE = 1e-8
"""...or below this, or below a hundredth of its `risk`. No bound is lower, since few runs reach what is rarer."""
_POINTS, _FINE_POINTS = 4096, 32768
"""Points for the random versions, and for the expected output alone once the sampling error would matter."""
_CLOSE = 0.2
"""The width of an interval, as a share of the probability, under which the models have found the limit."""
_WIDER = 0.3
"""Until then a kernel can be wrong in ways that no version shows. So much is added to the interval's logarithm."""
_ANCHORS = 80
"""Points at which the versions are drawn jointly."""
_WARY = 1.3
"""The factor on the models' doubt in the search for places that may fail."""


@dataclass(frozen=True)
class Side:
    """One limit of an output. Its margin is positive where the limit is kept."""

    output: Output
    sign: float
    limit: float

    @staticmethod
    def of(output: Output) -> list["Side"]:
        sides = [Side(output, 1.0, output.upper), Side(output, -1.0, output.lower)]
        return [side for side in sides if math.isfinite(side.limit)]

    def margin(self, y: Floats) -> Floats:
        """An undefined value breaks it."""
        return np.nan_to_num(self.sign * (self.limit - y), nan=-1e300)


@dataclass(frozen=True)
class Chance:
    """A probability with its 95% interval. If it is a `bound`, the models see no failure, and it is the upper end."""

    probability: float
    interval: tuple[float, float]
    bound: bool
    settled: bool
    assurance: float = 1.0
    """The share of the versions in which it is at most the `risk`."""


@dataclass(frozen=True, eq=False)
class Risks:
    """Of the `design` (d,), for the limited `outputs`. All come from one sample that covers every limit."""

    responses: Responses
    design: Floats
    outputs: Sequence[Output]
    points: int = _POINTS

    @cached_property
    def sample(self) -> Sample:
        return self._mixture.sample(self.points, np.random.default_rng(1))

    @cached_property
    def u(self) -> Floats:
        return self.responses.inputs.points(self.design, self.sample.z)

    @cached_property
    def versions(self) -> dict[str, Versions]:
        found, rng = {}, np.random.default_rng(2)
        for output in self.outputs:
            anchors = self.u[np.unique(self.sample.draw(self.nearness[output.name], _ANCHORS, rng))]
            found[output.name] = self.responses.versions(output.name, self.u, anchors)
        return found

    @cached_property
    def nearness(self) -> dict[str, Floats]:
        """How likely each point is to be on the other side of a limit, with long tails: so it is never 0 everywhere."""
        found = {}
        for output in self.outputs:
            mean, std = self.responses.moments(output.name, self.u)
            gaps = np.min([abs(side.margin(mean)) for side in Side.of(output)], axis=0)
            least = 1e-9 * np.median(gaps) + 1e-300
            deviations = np.minimum(gaps, 1e9 * (std + least)) / (std + least)
            nearest = deviations <= np.quantile(deviations, 0.02)
            found[output.name] = ndtr(-deviations / 2) + 1e-9 * nearest / np.maximum(self.sample.weights, 1e-14) * 1e-14
        return found

    @cached_property
    def broken(self) -> dict[str, Mask]:
        """For each output, which versions break a limit at which point."""
        return {output.name: breaks(output, self.versions[output.name].true) for output in self.outputs}

    @cached_property
    def expected_broken(self) -> dict[str, Mask]:
        return {output.name: breaks(output, self.responses.typical(output.name, self.u)) for output in self.outputs}

    @cached_property
    def crashing(self) -> Mask:
        """The points at which the simulator may well crash, so that nothing is known of the outputs."""
        return self._works(self.sample.z) < 0 if self.responses.crashes else np.zeros(len(self.u), bool)

    @property
    def crash_probability(self) -> float:
        return min(float(self.sample.weights @ self.crashing), 1.0)

    def chance(self, outputs: Sequence[Output]) -> Chance:
        """That of breaking a limit of any of these outputs. The upper end counts every crash as a failure."""
        weights, names = self.sample.weights, [output.name for output in outputs]
        broken = np.logical_or.reduce([self.broken[name] for name in names])
        expected = np.logical_or.reduce([self.expected_broken[name] for name in names])
        # The rarer of failing and not failing is summed, since the weights add up to 1 only roughly.
        turned = bool(weights @ expected > 0.5 * weights.sum())
        drawn, value, error = self._estimates(outputs, broken ^ turned, expected ^ turned, turned)
        low, value, high = _interval(drawn, value, error)
        if turned:
            low, value, high, drawn = 1 - max(high, NEGLIGIBLE), 1 - value, 1 - low, 1 - drawn
        if guess := self._guess(outputs):
            low, high = (min(low, 1 - guess), 1.0) if turned else (0.0, max(high, guess))
        risk, reach = outputs[0].risk if len(outputs) == 1 else None, max(high - value, value - low)
        settled = not guess and (reach <= PRECISION * value or high <= max(NEGLIGIBLE, (risk or 0.0) / 100))
        unknown = float(weights @ (self.crashing & ~expected))
        bound, high = value < NEGLIGIBLE, min(max(high + unknown, NEGLIGIBLE), 1.0)
        kept = float(np.mean(drawn * (1 + error) + unknown + guess <= risk)) if risk else 1.0
        return Chance(high if bound else value, (0.0 if bound else low, high), bound, settled, kept)

    def _estimates(
        self, outputs: Sequence[Output], events: Mask, expected: Mask, turned: bool
    ) -> tuple[Floats, float, float]:
        """The probabilities of an event in each version and as `expected`, and their relative sampling error.

        Once that error matters beside the versions' spread, a far larger sample of the expected event sets the level.
        """
        drawn, value = self.sample.weights @ events.astype(np.float32), float(self.sample.weights @ expected)
        if not value or np.ptp(np.quantile(drawn, [0.025, 0.975])) > _CLOSE * value:
            return drawn, value, self.sample.error(expected) / (value or 1.0)
        rng, responses = np.random.default_rng([3, int(self.responses.history.done.sum())]), self.responses
        fine = Mixture.around([self.sample.z[self.sample.draw(expected, _POINTS // 4, rng)]]).sample(_FINE_POINTS, rng)
        u = responses.inputs.points(self.design, fine.z)
        inside = np.logical_or.reduce([breaks(o, responses.typical(o.name, u)) for o in outputs]) ^ turned
        refined = float(fine.weights @ inside) or value
        return drawn * refined / value, refined, fine.error(inside) / refined

    def _guess(self, outputs: Sequence[Output]) -> float:
        """Where the models cannot know their own error, the bound that so many random runs would give. Otherwise 0."""
        responses, least = self.responses, self.responses.problem.space.dimension + 2
        counts = [(responses.results(o.name), responses.unmoved(o.name)) for o in outputs if responses.parts(o.name)]
        return max((1 - 0.025 ** (1 / n) for n, unmoved in counts if unmoved or n < least), default=0.0)

    @cached_property
    def _mixture(self) -> Mixture:
        """About the places where each limit is expected to be broken, where it may be, and where runs crash."""
        rng, m, events = np.random.default_rng(0), self.responses.inputs.count, []
        for side in (side for output in self.outputs for side in Side.of(output)):
            parts = len(self.responses.parts(side.output.name))
            events += [
                descend(partial(self._margin, side), m + more, rng, count=self.points // 8)[:, :m]
                for more in dict.fromkeys([0, parts])
            ]
        if self.responses.crashes:
            events.append(descend(self._works, m, rng))
        return Mixture.around(events)

    def _margin(self, side: Side, z: Floats) -> Floats:
        """Any columns of z beyond those of the inputs are the models' errors (Dubourg, Sudret and Deheeger 2013)."""
        inputs = self.responses.inputs
        errors = _WARY * z[:, inputs.count :] if z.shape[1] > inputs.count else None
        return side.margin(
            self.responses.expected(side.output.name, inputs.points(self.design, z[:, : inputs.count]), errors)
        )

    def _works(self, z: Floats) -> Floats:
        return self.responses.works(self.responses.inputs.points(self.design, z))


def breaks(output: Output, y: Floats) -> Mask:
    return ~((output.lower <= y) & (y <= output.upper))


def _interval(drawn: Floats, value: float, error: float) -> tuple[float, float, float]:
    """The ends of the 95% interval with the estimate between them, which is kept in the versions' middle half."""
    low, lower_quartile, upper_quartile, high = np.quantile(np.minimum(drawn, 1.0), [0.025, 0.25, 0.75, 0.975]).tolist()
    low, value = min(low, value), min(max(value, lower_quartile), upper_quartile)
    if not value:
        return 0.0, 0.0, high
    spreads = np.array([math.log(value / low) if low else math.inf, math.log(high / value)])
    # The expected output's own errors tend to add to a rare event, and every version shares them.
    spreads[0] = max(spreads[0], min(spreads[1], _CLOSE))
    below, above = np.hypot(spreads * (1 + _WIDER * np.minimum(spreads / _CLOSE, 1.0)), NORMAL_95 * error)
    return value * math.exp(-below), value, min(value * math.exp(above), 1.0)
