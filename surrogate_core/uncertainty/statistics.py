"""The mean, the standard deviation and the quantiles of an output over the parts of one design, with intervals."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from ..base.normal import NORMAL_95
from ..base.repeats import REPEATS, sampling_reach
from .inputs import sobol_normals
from .rare import Mixture, descend
from .responses import Responses, Versions

PRECISION = 0.01
"""The mean and the standard deviation are settled once their intervals lie within this share of the latter."""
_POINTS, _FINE_POINTS = 1024, 32768
"""Points for the random versions, and for the expected output alone, whose blocks show the sampling error."""
_ANCHORS = 128
"""Points at which the versions are drawn jointly."""
_TAIL = 0.02
"""A quantile that is farther out than this gets an importance sample of its own."""

Estimate = tuple[float, tuple[float, float]]
"""A value and its 95% interval."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """Of the output `name` at the `design` (d,). Parts for which a formula is undefined are left out."""

    responses: Responses
    design: Floats
    name: str

    @cached_property
    def u(self) -> Floats:
        return self._points(_POINTS)

    @cached_property
    def versions(self) -> Versions:
        return self.responses.versions(self.name, self.u, self.u[:_ANCHORS])

    @cached_property
    def values(self) -> Floats:
        """The expected output of many parts, of which the first are those of the versions. NaN where undefined."""
        return self.responses.typical(self.name, self._points(_FINE_POINTS))

    @cached_property
    def moments(self) -> tuple[Estimate, Estimate]:
        """The mean and the standard deviation."""
        if np.isfinite(self.values[:_POINTS]).sum() < 2:
            return ((math.nan, (math.nan, math.nan)),) * 2
        centre = float(np.nanmedian(self.values))
        unit = float(np.nanmax(abs(self.values - centre))) or abs(centre) or 1.0
        fine, drawn = (np.ma.masked_invalid((each - centre) / unit) for each in (self.values, self.versions.true))
        found = []
        for moment, origin in ((np.ma.mean, centre), (np.ma.std, 0.0)):
            error = float(sampling_reach(moment(fine.reshape(REPEATS, -1), axis=1)))
            shifts = moment(drawn, axis=0).compressed() - moment(fine[:_POINTS])
            value, (low, high) = _estimate(float(moment(fine)), shifts, error, error)
            least = -math.inf if moment is np.ma.mean else 0.0
            found.append((origin + unit * value, (origin + unit * max(low, least), origin + unit * high)))
        return found[0], found[1]

    @property
    def undefined(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def settled(self) -> bool:
        size = self.moments[1][0]
        exact = size <= 1e-12 * abs(self.moments[0][0]) and not self.responses.unmoved(self.name)
        return exact or all(max(high - value, value - low) <= PRECISION * size for value, (low, high) in self.moments)

    def quantile(self, q: float) -> Estimate:
        if min(q, 1 - q) < _TAIL:
            return self._far_quantile(min(q, 1 - q), 1.0 if q < 0.5 else -1.0)
        if math.isnan(self.moments[0][0]):
            return self.moments[0]
        reach = NORMAL_95 * math.sqrt(q * (1 - q) / _FINE_POINTS)
        low, value, high = np.nanquantile(self.values, [q - reach, q, q + reach]).tolist()
        drawn = self.versions.true
        quantiles = np.quantile(drawn, q, axis=0) if np.isfinite(drawn).all() else np.nanquantile(drawn, q, axis=0)
        return _estimate(value, quantiles - np.nanquantile(self.values[:_POINTS], q), value - low, high - value)

    def _far_quantile(self, level: float, sign: float) -> Estimate:
        """The value below which `sign` times the output lies with this probability, times `sign`."""
        responses, inputs, rng = self.responses, self.responses.inputs, np.random.default_rng(0)

        def signed(y: Floats) -> Floats:
            return np.nan_to_num(sign * y, nan=1e300)

        def margin(z: Floats) -> Floats:
            u, errors = inputs.points(self.design, z[:, : inputs.count]), z[:, inputs.count :]
            return signed(responses.expected(self.name, u, errors))

        tail = descend(margin, inputs.count + len(responses.parts(self.name)), rng, level, -math.inf)
        sample = Mixture.around([tail[:, : inputs.count]]).sample(4 * _POINTS, rng)
        values, levels = (
            signed(responses.typical(self.name, u := inputs.points(self.design, sample.z))),
            np.array([level]),
        )
        reach = NORMAL_95 * sample.error(values <= sample.quantile(values, levels)[0])
        low, value, high = sample.quantile(values, level + np.array([-reach, 0.0, reach])).tolist()
        drawn = signed(responses.versions(self.name, u, u[:: len(u) // _ANCHORS]).true)
        shifts = np.array([sample.quantile(version, levels)[0] for version in drawn.T]) - value
        value, (low, high) = _estimate(value, shifts, value - low, high - value)
        return (value, (low, high)) if sign > 0 else (-value, (-high, -low))

    def _points(self, count: int) -> Floats:
        inputs = self.responses.inputs
        return inputs.points(self.design, sobol_normals(count, inputs.count, np.random.default_rng(0)))


def _estimate(value: float, shifts: Floats, below: float, above: float) -> Estimate:
    """`shifts` are the versions' differences from the value, and the sampling error reaches `below` and `above` it."""
    low, middle, high = np.nanquantile(shifts, [0.025, 0.5, 0.975]).tolist()
    # Doubt makes every version scatter more than the mean does, which must not rule out that the truth scatters less.
    return value, (
        value - math.hypot(max(middle, 0.0) - low, below),
        value + math.hypot(high - min(middle, 0.0), above),
    )
