"""Sobol indices of a fitted model (Sobol 1993), by the estimators of Saltelli et al. (2010) and Jansen (1999).

The variables are independent and uniform over their bounds (over the logarithm where that is their scale), whatever
the rules, or else they follow their stated distributions. An interval covers the sampling error, from independent
scrambles of a Sobol sequence, and the model's error, from smooth random fields of the size of its standard deviation.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.repeats import REPEATS, sampling_reach
from ..spec.problem import Problem
from ..uncertainty.inputs import sobol_normals
from ..uncertainty.statistics import Statistics

CORRELATED = (
    "The variables are correlated. So the first index includes what a variable causes through the others, and the "
    "total one only what they cannot stand in for: it can be the smaller, and the shares do not add up to 1."
)
POINTS = 6000
"""The most predictions for each scramble. With fewer, the intervals are wider."""
_FIELDS = 100
"""Random versions of the model's error: enough for a 95% quantile."""
_WAVES = 48
"""Cosines in each of them: enough for their sum to be nearly normal."""
_WAVE_NUMBER = 6.0
"""The typical radians of a field across the cube."""
_LEAST_Q2 = 0.5
"""A model that predicts less of the variance than this misses more than it explains..."""
_LEAST_SIGNAL, _MOST_ERROR = 0.1, 0.5
"""...unless the rest is noise: it explains this much, and the error of its mean is under this share of its spread."""


@dataclass(frozen=True)
class Indices:
    """A variable's share of an output's variance, alone (`first`) and with its interactions, and 95% intervals."""

    first: float
    first_interval: tuple[float, float]
    total: float
    total_interval: tuple[float, float]


def sobol_indices(problem: Problem, model: Any, seed: int = 0, points: float = POINTS) -> dict[str, Indices]:
    """The indices of each free variable, for a model over the problem's unit cube."""
    rng, d = np.random.default_rng(seed), problem.space.dimension
    waves = rng.standard_normal((d, _WAVES)) * _WAVE_NUMBER / np.sqrt(d) * rng.uniform(0.0, 2.0, _WAVES)
    phases, mixes = rng.uniform(0, 2 * np.pi, _WAVES), rng.normal(0, np.sqrt(2 / _WAVES), (_WAVES, _FIELDS))

    def versions(u: Floats) -> Floats:
        mean, std = model.predict(u, return_std=True)
        return np.column_stack([mean, mean[:, None] + std[:, None] * (np.cos(u @ waves + phases) @ mixes)])

    size = 2 ** int(np.clip(np.log2(points / (d + 2)), 5, 10))
    runs = np.array([_estimate(problem, versions, size, rng) for _ in range(REPEATS)])
    return _indices([v.name for v in problem.space.free], runs[..., 0], runs.mean(axis=0))


def uncertain_indices(statistics: Statistics, seed: int = 0) -> dict[str, Indices]:
    """The indices of each uncertain variable at one design.

    Under correlation, the other variables are drawn anew given one, and one given the others (Kucherenko et al. 2012).
    """
    responses, name, rng = statistics.responses, statistics.name, np.random.default_rng(seed)
    inputs, m = responses.inputs, responses.inputs.count
    precision = np.linalg.inv(inputs.correlation)

    def estimate(size: int, versions: Callable[[Floats], Floats]) -> Floats:
        a, b = (half @ inputs.root for half in np.hsplit(sobol_normals(size, 2 * m, rng), 2))
        own = (b - a) @ precision / precision.diagonal()
        totals = [a + np.outer(own[:, i], np.eye(m)[i]) for i in range(m)]
        firsts = (
            [a + np.outer((b - a)[:, i], inputs.correlation[i]) for i in range(m)]
            if inputs.problem.correlations
            else []
        )
        return _shares(versions(inputs.at_normals(statistics.design, np.vstack([a, b, *firsts, *totals]))), size, m)

    def doubtful(u: Floats) -> Floats:
        drawn = responses.versions(name, u, statistics.u[:_FIELDS]).smooth[:, :_FIELDS]
        return np.column_stack([responses.expected(name, u), drawn])

    size = 2 ** int(np.clip(np.log2(2 * POINTS / (m + 2)), 7, 11))
    runs = [estimate(size, lambda u: responses.expected(name, u)[:, None])[..., 0] for _ in range(REPEATS)]
    return _indices(inputs.names, np.array(runs), estimate(size // 4, doubtful))


def _indices(names: Sequence[str], runs: Floats, versions: Floats) -> dict[str, Indices]:
    """From the model's shares (scrambles, 2, d), and those (2, d, v) of the model and then of its versions."""
    pooled, sampling = runs.mean(axis=0), sampling_reach(runs)
    reach = np.hypot(sampling, np.quantile(abs(versions[..., 1:] - versions[..., :1]), 0.95, axis=-1))
    if not pooled.any():
        reach[:] = 0.0
    value, low, high = (np.clip(pooled + side * reach, 0.0, 1.0).tolist() for side in (0, -1, 1))
    return {
        name: Indices(value[0][i], (low[0][i], high[0][i]), value[1][i], (low[1][i], high[1][i]))
        for i, name in enumerate(names)
    }


def predicts(model: Any, figures: Mapping[str, Any]) -> bool:
    """Whether a model with these `figures` of its accuracy has learnt enough of its output to say what drives it."""
    q2, error = figures["q2"], figures["error"]
    if q2 >= _LEAST_Q2 or q2 < _LEAST_SIGNAL or error is None:
        return bool(q2 >= _LEAST_Q2)
    return bool(error < _MOST_ERROR * np.sqrt(q2) * np.std(model.y / np.ptp(model.y)))


def total_indices(problem: Problem, model: Any) -> Floats:
    """Rough total indices (d,), good enough to rank the variables."""
    return _estimate(problem, lambda u: model.predict(u)[:, None], 256, np.random.default_rng(0))[1, :, 0]


def _estimate(problem: Problem, versions: Callable[[Floats], Floats], size: int, rng: np.random.Generator) -> Floats:
    """First and total indices (2, d, v) of the v versions of a function, from one scramble."""
    from scipy.stats import qmc

    space, d = problem.space, problem.space.dimension
    a, b = np.hsplit(qmc.Sobol(2 * d, rng=rng).random(size), 2)
    values = versions(space.snap(np.vstack([a, b, *(np.where(np.arange(d) == i, b, a) for i in range(d))])))
    return _shares(values, size, d)


def _shares(values: Floats, size: int, d: int) -> Floats:
    """`values` are at the points a, at b, and then at a with each variable from b, for the first and total index."""
    centre, span = values[: 2 * size].mean(axis=0), np.ptp(values[: 2 * size], axis=0)
    unit = np.where(span > 1e-13 * abs(centre), span, np.inf)  # a constant has no variance to share out
    scaled = ((values - centre) / unit).reshape(-1, size, values.shape[1])
    at_a, at_b, changes = scaled[0], scaled[1], scaled[2:] - scaled[0]
    shares = np.array([(at_b * changes[:d]).mean(axis=1), (changes[-d:] ** 2).mean(axis=1) / 2])
    return np.asarray(shares / np.maximum((at_a**2 + at_b**2).mean(axis=0) / 2, 1e-300))
