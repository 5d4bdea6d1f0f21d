"""The distributions of uncertain variables, and the correlations between them.

Each variable is a rising function of an underlying standard normal, and correlations are those of the normals.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, number, one_of, suggest

KEYS = ("mean", "std", "lower", "upper", "mode")
_NEEDS = {
    **dict.fromkeys(("normal", "lognormal", "gumbel", "weibull"), ("mean", "std")),
    "exponential": ("mean",),
    "uniform": ("lower", "upper"),
    "triangular": ("lower", "mode", "upper"),
}
_POSITIVE = ("lognormal", "weibull", "exponential")
_SHAPES = (0.2, 1e5)
"""The Weibull shapes that are searched. Their `std` is from 16 times the mean to about 1e-5 of it."""
_LEAST_KEPT = 1e-9
"""A truncation that leaves less of the probability is a slip, and would leave no digits to compute with."""
_LEAST_EIGENVALUE = 1e-8
"""Under this, correlations make one variable a function of the others."""

Correlation = tuple[str, str, float]


@dataclass(frozen=True)
class Distribution:
    """`mean` and `std` are the variable's own, before any truncation by `lower` and `upper`."""

    kind: str
    mean: float | None = None
    std: float | None = None
    lower: float | None = None
    upper: float | None = None
    mode: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.kind} | {key: v for key in KEYS if (v := getattr(self, key)) is not None}

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that it can take."""
        least = 0.0 if self.kind in _POSITIVE else -math.inf
        return least if self.lower is None else max(self.lower, least), math.inf if self.upper is None else self.upper

    @cached_property
    def middle(self) -> float:
        """The stated mean or mode if the variable can take it, and otherwise the median."""
        stated = self.mean if self.mode is None else self.mode
        inside = stated is not None and self.support[0] <= stated <= self.support[1]
        return float(stated if stated is not None and inside else self.from_normal(np.zeros(1))[0])

    @cached_property
    def low(self) -> float:
        """The value below which about one in a thousand lies."""
        return float(self.from_normal(np.array([-3.0]))[0])

    @cached_property
    def kept(self) -> float:
        """The probability that the truncation leaves."""
        (lower, upper), whole = self.support, self._whole()
        with np.errstate(all="ignore"):
            return float(max(whole.cdf(upper) - whole.cdf(lower), whole.sf(lower) - whole.sf(upper)))

    def from_normal(self, z: Floats) -> Floats:
        """The values at the underlying normals z. Each tail is computed from its own end, to keep its digits."""
        from scipy.special import ndtr

        (lower, upper), whole = self.support, self._whole()
        with np.errstate(all="ignore"):
            below, above = whole.cdf(lower) + self.kept * ndtr(z), whole.sf(upper) + self.kept * ndtr(-z)
            return np.asarray(np.clip(np.where(below < above, whole.ppf(below), whole.isf(above)), lower, upper))

    def _whole(self) -> Any:
        """SciPy's distribution, without the truncation."""
        from scipy import stats

        mean, std, lower, upper, mode = (float(getattr(self, key) or 0.0) for key in KEYS)
        match self.kind:
            case "normal":
                return stats.norm(mean, std)
            case "lognormal":
                variance = math.log1p((std / mean) ** 2)
                return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))
            case "gumbel":
                scale = std * math.sqrt(6) / math.pi
                return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
            case "weibull":
                shape = _weibull_shape(std / mean)
                return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))
            case "exponential":
                return stats.expon(scale=mean)
            case "uniform":
                return stats.uniform(lower, upper - lower)
        return stats.triang((mode - lower) / (upper - lower), lower, upper - lower)


def parse_distribution(spec: Mapping[str, Any], place: str) -> Distribution:
    """The distribution in an entry of `[variables]`, which has only the keys that describe its values."""
    kind = one_of(spec["distribution"], f"{place}.distribution", _NEEDS)
    needs = " and ".join(f"`{key}`" for key in _NEEDS[kind])
    if other := next((key for key in spec if key not in ("distribution", "lower", "upper", *_NEEDS[kind])), None):
        raise InputError(f"{place}.{other}", f"the {kind} distribution has no {other!r}", f"Give it by {needs}.")
    if missing := next((key for key in _NEEDS[kind] if key not in spec), None):
        raise InputError(place, f"{missing!r} is missing", f"Give the {kind} distribution by {needs}.")
    given = {key: number(spec[key], f"{place}.{key}") for key in KEYS if key in spec}
    if "std" in given:
        parse_std(given["std"], f"{place}.std")
    if kind in _POSITIVE and given["mean"] <= 0:
        fault = f"the {kind} distribution is positive, so its mean cannot be {given['mean']:g}"
        raise InputError(f"{place}.mean", fault, "Give the mean of the variable itself, not that of its logarithm.")
    lower, upper = given.get("lower", -math.inf), given.get("upper", math.inf)
    if lower >= upper:
        raise InputError(place, f"lower ({lower:g}) is not below upper ({upper:g})", "Put `lower` below `upper`.")
    if "mode" in given and not lower <= given["mode"] <= upper:
        raise InputError(f"{place}.mode", f"{given['mode']:g} lies outside the range", "Put it between the bounds.")
    if kind in ("weibull", "lognormal") and not _ratio(_SHAPES[1]) < given["std"] / given["mean"] < _ratio(_SHAPES[0]):
        raise InputError(
            f"{place}.std", "it is out of all proportion to the mean", "Give 0.00002 to 15 times the mean."
        )
    distribution = Distribution(kind, **given)
    if "mean" in given and not distribution.kept >= _LEAST_KEPT:
        remedy = "They cut the distribution off: put them around the mean, or leave them out."
        raise InputError(place, "`lower` and `upper` leave next to none of the probability", remedy)
    return distribution


def parse_std(value: object, place: str) -> float:
    if (std := number(value, place)) <= 0:
        raise InputError(place, f"a standard deviation must be positive, got {std:g}", "Correct it, or leave it out.")
    return std


def parse_correlations(
    entries: object, uncertain: Sequence[str], variables: Collection[str]
) -> tuple[Correlation, ...]:
    """The pairs in a list of `correlations`, checked to be possible together."""
    example = 'Write correlations = [["load", "torque", 0.5]].'
    if not isinstance(entries, list | tuple):
        raise InputError("correlations", f"expected a list, got {entries!r:.60}", example)
    pairs: dict[frozenset[str], Correlation] = {}
    for i, entry in enumerate(entries):
        place = f"correlations[{i}]"
        if not isinstance(entry, list | tuple) or len(entry) != 3 or not all(isinstance(n, str) for n in entry[:2]):
            raise InputError(place, f"expected two names and a number, got {entry!r:.60}", example)
        first, second, value = entry[0], entry[1], number(entry[2], place)
        for name in (name for name in (first, second) if name not in uncertain):
            if name in variables:
                raise InputError(place, f"{name!r} is not uncertain", "Give it a `distribution` or a `std`.")
            raise InputError(place, f"unknown variable {name!r:.60}", suggest(name, uncertain))
        if first == second or frozenset(entry[:2]) in pairs:
            fault = f"it pairs {first!r} with itself" if first == second else "this pair is listed twice"
            raise InputError(place, fault, "Remove it.")
        if not -1 < value < 1:
            remedy = "Correct it. Variables that move as one are a single variable."
            raise InputError(place, f"a correlation lies strictly between -1 and 1, got {value:g}", remedy)
        pairs[frozenset(entry[:2])] = first, second, value
    found = tuple(pairs.values())
    if found and (spectrum := np.linalg.eigh(correlation_matrix(found, uncertain)))[0][0] < _LEAST_EIGENVALUE:
        names = ", ".join(name for name, part in zip(uncertain, spectrum[1][:, 0], strict=True) if abs(part) > 1e-6)
        remedy = "Weaken them, or add the missing pairs: one that is not listed has a correlation of 0."
        raise InputError("correlations", f"no distribution has these correlations between {names:.300}", remedy)
    return found


def correlation_matrix(correlations: Sequence[Correlation], names: Sequence[str]) -> Floats:
    matrix = np.eye(len(names))
    for first, second, value in correlations:
        matrix[names.index(first), names.index(second)] = matrix[names.index(second), names.index(first)] = value
    return matrix


def _ratio(shape: float) -> float:
    """The standard deviation over the mean, for a Weibull distribution of this shape."""
    return math.sqrt(math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)))


def _weibull_shape(ratio: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda shape: _ratio(shape) - ratio, *_SHAPES, xtol=1e-13))
