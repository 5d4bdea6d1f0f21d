"""The true answers of the problems with uncertain inputs, from their formulas. It uses nothing of the product."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import optimize, special, stats

from .uncertain import Spec, Uncertain


def from_normal(entry: Spec, z: np.ndarray) -> np.ndarray:
    mean, std = entry.get("mean"), entry.get("std")
    match entry["distribution"]:
        case "normal":
            return mean + std * z
        case "lognormal":
            sigma = np.sqrt(np.log(1 + (std / mean) ** 2))
            return mean * np.exp(sigma * z - sigma**2 / 2)
        case "gumbel":
            return mean - std * np.sqrt(6) / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(z)))
        case "exponential":
            return -mean * special.log_ndtr(-z)
        case "weibull":
            shape = optimize.brentq(
                lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - std / mean, 0.5, 99
            )
            return mean / special.gamma(1 + 1 / shape) * (-special.log_ndtr(-z)) ** (1 / shape)
    return entry["lower"] + (entry["upper"] - entry["lower"]) * special.ndtr(z)


def outputs(case: Uncertain, z: np.ndarray, design: Sequence[float] = ()) -> np.ndarray:
    """The outputs (k, outputs) at independent normals (k, variables). The chosen variables come first."""
    matrix = np.eye(len(case.inputs))
    for i, j, value in case.correlations:
        matrix[i, j] = matrix[j, i] = value
    z = z @ np.linalg.cholesky(matrix).T
    columns = [
        design[i] + entry.get("std", 0.0) * z[:, i] if i < len(design) else from_normal(entry, z[:, i])
        for i, entry in enumerate(case.inputs)
    ]
    with np.errstate(all="ignore"):
        return case.values(np.column_stack(columns))


def probability(case: Uncertain, batches: int = 40) -> tuple[float, float]:
    """That of g < 0, and its relative standard error, from a wide normal and one about the failures' mean."""
    rng, d, size = np.random.default_rng(0), len(case.inputs), 100_000
    wide, centre, found = np.sqrt(1 + 16 / d), np.zeros(d), []
    for count in range(-3, batches):
        z = rng.standard_normal((2, size, d))
        z = np.vstack([wide * z[0], centre + z[1]])
        squares = (z**2).sum(axis=1)
        weights = 2 / (np.exp(squares * (1 - wide**-2) / 2) / wide**d + np.exp(z @ centre - centre @ centre / 2))
        weights *= outputs(case, z)[:, 0] + case.roughness * rng.standard_normal(2 * size) < 0
        centre = weights @ z / weights.sum() if count < 0 else centre
        found.append(weights.mean())
    return float(np.mean(found[3:])), float(np.std(found[3:]) / np.mean(found[3:]) / np.sqrt(batches))


@cache
def _normals(d: int, power: int) -> np.ndarray:
    return special.ndtri(stats.qmc.Sobol(d, rng=0).random_base2(power) + 2.0**-31)


def moments(case: Uncertain) -> list[float]:
    """The mean, the standard deviation, and the quantiles at 5% and 95%."""
    y = outputs(case, _normals(len(case.inputs), 21))[:, 0]
    return [float(y.mean()), float(y.std()), *np.quantile(y, [0.05, 0.95]).tolist()]


def judge(case: Uncertain, design: Sequence[float]) -> tuple[float, list[float]]:
    """A design's mean cost, and the probability of breaking each limit."""
    y = outputs(case, _normals(len(case.inputs), 21), design)
    return float(y[:, 0].mean()), (y[:, 1:] < 0).mean(axis=0).tolist()


def least_cost(case: Uncertain) -> float:
    """The least mean cost at the allowed risks, from the best of some starts."""
    chosen = [(entry["lower"], entry["upper"]) for entry in case.inputs if "distribution" not in entry]
    risk, z = case.outputs["g0"]["risk"], _normals(len(case.inputs), 19)

    @cache
    def figures(*design: float) -> np.ndarray:
        y = np.nan_to_num(outputs(case, z, design), nan=-1.0)
        return np.array([y[:, 0].mean(), *np.quantile(y[:, 1:], risk * np.linspace(0.9, 1.1, 9), axis=0).mean(axis=0)])

    limits, costs = {"type": "ineq", "fun": lambda design: figures(*design)[1:]}, []
    for share in (0.45, 0.7):
        start, options = [low + share * (high - low) for low, high in chosen], {"eps": 1e-3, "maxiter": 25}
        found = optimize.minimize(lambda x: figures(*x)[0], start, bounds=chosen, constraints=limits, options=options)
        costs += [float(found.fun)] * bool(figures(*found.x)[1:].min() > -1e-4)
    return min(costs)
