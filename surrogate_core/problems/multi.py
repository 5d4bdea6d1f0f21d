"""Test problems with two objectives, from Deb (2001) as Li (2007) uses them, and from Lee et al. (2017)."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from . import column, suspension
from .base import Example

_MINIMIZE_BOTH = {"f1": {"goal": "minimize"}, "f2": {"goal": "minimize"}}


def _box(*bounds: tuple[float, float]) -> dict[str, dict[str, Any]]:
    return {f"x{i}": {"lower": lower, "upper": upper} for i, (lower, upper) in enumerate(bounds, 1)}


def _zdt(name: str, front: str, shape: Callable[[float, float], float]) -> Example:
    def simulate(x: Mapping[str, Any]) -> dict[str, float]:
        g = 1 + 4.5 * (x["x2"] + x["x3"])
        return {"f1": float(x["x1"]), "f2": g * shape(x["x1"], x["x1"] / g)}

    spec = {"variables": _box((0, 1), (0, 1), (0, 1)), "outputs": _MINIMIZE_BOTH}
    return Example(name, f"{name.upper()} in three variables: {front}", spec, simulate, budget=50)


def _gear_train(x: Mapping[str, Any]) -> dict[str, float]:
    error = 1 / 6.931 - x["x1"] * x["x2"] / (x["x3"] * x["x4"])
    return {"f1": math.log10(error**2), "f2": float(max(x["x1"], x["x2"], x["x3"], x["x4"]))}


def _osyczka_kundu(x: Mapping[str, Any]) -> dict[str, float]:
    x1, x2, x3, x4, x5, x6 = (x[f"x{i}"] for i in range(1, 7))
    return {
        "f1": -(25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2),
        "f2": x1**2 + x2**2 + x3**2 + x4**2 + x5**2 + x6**2,
    }


def _valley(x: Mapping[str, Any]) -> dict[str, float]:
    x1, x2 = x["x1"], x["x2"]
    return {
        "f1": (3 * math.sin(2.5 * x1) - 2 * x1) * math.cos(x2) * math.exp(-0.001 * x2**2),
        "f2": 3 * (0.3 * abs(x1)) ** (19 / 25) * x2 / 8 * math.sin(5 * x2),
    }


EXAMPLES: tuple[Example, ...] = (
    _zdt("zdt1", "a convex front", lambda f1, ratio: 1 - math.sqrt(ratio)),
    _zdt("zdt2", "a concave front", lambda f1, ratio: 1 - ratio**2),
    _zdt(
        "zdt3", "a front in five pieces", lambda f1, ratio: 1 - math.sqrt(ratio) - ratio * math.sin(10 * math.pi * f1)
    ),
    Example(
        "gear_train",
        "Teeth of four gears: the logarithm of the squared error in their ratio, against the largest gear",
        {
            "variables": {f"x{i}": {"lower": 12, "upper": 60, "type": "integer"} for i in range(1, 5)},
            "outputs": _MINIMIZE_BOTH,
        },
        _gear_train,
        budget=120,
    ),
    Example(
        "osyczka_kundu",
        "Osyczka and Kundu: six variables, six rules and a front with sharp kinks",
        {
            "variables": _box((0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)),
            "outputs": _MINIMIZE_BOTH,
            "rules": [
                "x1 + x2 >= 2",
                "x1 + x2 <= 6",
                "x2 - x1 <= 2",
                "x1 - 3 * x2 <= 2",
                "(x3 - 3) ** 2 + x4 <= 4",
                "(x5 - 3) ** 2 + x6 >= 4",
            ],
        },
        _osyczka_kundu,
        budget=60,
    ),
    Example(
        "valley",
        "A front in three pieces, inside a curved valley that fills 0.3% of the box",
        {
            "variables": _box((-5, 5), (-5, 5)),
            "outputs": _MINIMIZE_BOTH,
            "rules": ["100 * (x2 - x1 ** 2) ** 2 + (x1 - 1) ** 2 <= 1"],
        },
        _valley,
        budget=40,
    ),
    *column.EXAMPLES,
    *suspension.EXAMPLES,
)
