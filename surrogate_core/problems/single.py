"""Public test problems with one objective, `f`. Constraints are the outputs `g1`, `g2`, ..., each at most 0."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import cos, e, exp, pi, sin, sqrt
from typing import Any

import numpy as np

from .base import Example

Formula = Callable[..., float | tuple[float, ...]]


@dataclass(frozen=True)
class _Simulator:
    """Calls a formula with x1, x2, ... and names what it returns."""

    formula: Formula
    dimension: int

    def __call__(self, x: Mapping[str, Any]) -> dict[str, float]:
        result = self.formula(*(x[f"x{i + 1}"] for i in range(self.dimension)))
        f, *limits = result if isinstance(result, tuple) else (result,)
        return {"f": float(f)} | {f"g{i + 1}": float(g) for i, g in enumerate(limits)}


def boxed(formula: Formula, bounds: Sequence[tuple[float, float]], budget: int, optimum: float) -> Example:
    """The example of minimising a formula over a box, named and described as the formula is."""
    simulate = _Simulator(formula, len(bounds))
    variables = {f"x{i + 1}": {"lower": lower, "upper": upper} for i, (lower, upper) in enumerate(bounds)}
    names = simulate({name: entry["upper"] for name, entry in variables.items()})
    outputs = {name: {"goal": "minimize"} if name == "f" else {"at_most": 0.0} for name in names}
    spec = {"variables": variables, "outputs": outputs}
    return Example(formula.__name__.lstrip("_"), formula.__doc__ or "", spec, simulate, budget, optimum)


def _sasena1(x: float) -> float:
    """Two minima of nearly equal depth in one variable (Sasena et al. 2002, example 1)."""
    return -sin(x) - exp(x / 100) + 10


def _branin(a: float, b: float) -> float:
    """Three equal minima in two variables (Sasena et al. 2002, example 2)."""
    return (b - 5.1 / (4 * pi**2) * a**2 + 5 / pi * a - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10


def _sasena3(a: float, b: float) -> tuple[float, ...]:
    """Several minima under a sinusoidal constraint (Sasena et al. 2002, example 3)."""
    f = 2 + 0.01 * (b - a**2) ** 2 + (1 - a) ** 2 + 2 * (2 - b) ** 2 + 7 * sin(0.5 * a) * sin(0.7 * a * b)
    return f, -sin(a - b - pi / 8)


def _camel(a: float, b: float) -> float:
    """The six-hump camel (Dixon and Szego 1978)."""
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _gomez3(a: float, b: float) -> tuple[float, ...]:
    """Small islands of feasible designs (Sasena et al. 2002, example 4)."""
    return _camel(a, b), -sin(4 * pi * a) + 2 * sin(2 * pi * b) ** 2


def _goldstein_price(a: float, b: float) -> float:
    """Values that span six decades (Goldstein and Price 1971)."""
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def _wells(x: Sequence[float], steepness: Sequence[Sequence[float]], centres: Sequence[Sequence[int]]) -> float:
    distances = (np.array(steepness) * (np.array(x) - 1e-4 * np.array(centres)) ** 2).sum(axis=1)
    return -float(np.exp(-distances) @ [1.0, 1.2, 3.0, 3.2])


def _hartmann3(*x: float) -> float:
    """Four wells in three variables (Hartmann 1973)."""
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _wells(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


def _hartmann6(*x: float) -> float:
    """Four wells in six variables (Hartmann 1973)."""
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _wells(x, steepness, centres)


def _rosenbrock4(*x: float) -> float:
    """A curved, narrow valley in four variables (Rosenbrock 1960)."""
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))


def _ackley5(*x: float) -> float:
    """A rippled funnel in five variables, off the centre of its box (Ackley 1987)."""
    funnel = exp(-0.2 * sqrt(sum(v**2 for v in x) / len(x)))
    return 20 + e - 20 * funnel - exp(sum(cos(2 * pi * v) for v in x) / len(x))


def _trid8(*x: float) -> float:
    """A badly conditioned bowl in eight variables (Neumaier's third function)."""
    return sum((v - 1) ** 2 for v in x) - sum(x[i] * x[i + 1] for i in range(len(x) - 1))


def _gramacy(a: float, b: float) -> tuple[float, ...]:
    """A linear objective under a wavy constraint (Gramacy et al. 2016)."""
    return a + b, 1.5 - a - 2 * b - 0.5 * sin(2 * pi * (a**2 - 2 * b)), a**2 + b**2 - 1.5


def _g24(a: float, b: float) -> tuple[float, ...]:
    """Two separate feasible regions, with the optimum at a corner of one (Liang et al. 2006)."""
    return -a - b, -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2, -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36


def _spring(wire: float, coil: float, turns: float) -> tuple[float, ...]:
    """The lightest coil spring under limits on deflection, stress, surge and size (Arora 1989)."""
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    return (
        (turns + 2) * coil * wire**2,
        deflection,
        stress,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    )


def _pressure_vessel(shell: float, head: float, radius: float, length: float) -> tuple[float, ...]:
    """The cheapest vessel of a given volume, with continuous thicknesses (Sandgren 1990)."""
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000


EXAMPLES: tuple[Example, ...] = (
    boxed(_sasena1, [(0, 10)], 20, 7.918235064765192),
    boxed(_branin, [(-5, 10), (0, 15)], 40, 5 / (4 * pi)),
    boxed(_sasena3, [(0, 5)] * 2, 50, -1.1742743288667),
    boxed(_gomez3, [(-1, 1)] * 2, 60, -0.971104067282409),
    boxed(_camel, [(-3, 3), (-2, 2)], 40, -1.0316284534898774),
    boxed(_goldstein_price, [(-2, 2)] * 2, 50, 3.0),
    boxed(_hartmann3, [(0, 1)] * 3, 40, -3.862779787332663),
    boxed(_hartmann6, [(0, 1)] * 6, 70, -3.322368011415515),
    boxed(_rosenbrock4, [(-2, 2)] * 4, 60, 0.0),
    boxed(_ackley5, [(-5, 10)] * 5, 60, 0.0),
    boxed(_trid8, [(-64, 64)] * 8, 60, -112.0),
    boxed(_gramacy, [(0, 1)] * 2, 40, 0.59978805200992),
    boxed(_g24, [(0, 3), (0, 4)], 30, -5.508013271595317),
    boxed(_spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], 40, 0.0126652327883128),
    boxed(_pressure_vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 40, 5885.3327736082),
)
