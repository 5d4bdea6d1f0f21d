"""Public test problems whose outputs are to be modelled everywhere. One output is `y`; several are `y1`, `y2`, ..."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import acos, cos, exp, log, pi, radians, sin, sqrt
from typing import Any

import numpy as np

from .base import Example

Formula = Callable[..., float | tuple[float, ...]]


@dataclass(frozen=True)
class _Simulator:
    """Calls a formula with the variables in order, and names what it returns."""

    formula: Formula
    variables: tuple[str, ...]

    def __call__(self, x: Mapping[str, Any]) -> dict[str, float]:
        result = self.formula(*(x[name] for name in self.variables))
        if isinstance(result, tuple):
            return {f"y{j + 1}": float(value) for j, value in enumerate(result)}
        return {"y": float(result)}


def modelled(formula: Formula, budget: int, **bounds: tuple[float, float]) -> Example:
    """The example of modelling a formula over a box, named and described as the formula is."""
    simulate = _Simulator(formula, tuple(bounds))
    variables = {name: {"lower": lower, "upper": upper} for name, (lower, upper) in bounds.items()}
    outputs = {name: {"goal": "model"} for name in simulate({name: upper for name, (_, upper) in bounds.items()})}
    spec = {"variables": variables, "outputs": outputs}
    return Example(formula.__name__.lstrip("_"), formula.__doc__ or "", spec, simulate, budget)


def cube(dimension: int, lower: float = 0.0, upper: float = 1.0) -> dict[str, tuple[float, float]]:
    """The same bounds for x1, x2, ..."""
    return {f"x{i + 1}": (lower, upper) for i in range(dimension)}


def _li1(x: float) -> float:
    """Smooth but for ripples and a notch in the first third of its one variable (Li 2007, eq. 5.8)."""
    ripples = 60 * min(0.0, abs(x - 0.14) - 0.08) ** 2 * (log(x + 0.2) + 1.5 * sin(85 * x) ** 2)
    notch = 0.2 * exp(-2000 * (x - 0.25) ** 2)
    return 1 - exp(-2 * sqrt(x)) + 6 * x * exp(-7 * x) * sin(10 * x) - notch + ripples


def _li2(a: float, b: float) -> float:
    """Waves that grow shorter towards one corner (Li 2007, eq. 5.9)."""
    return 2 + 0.01 * (b - a**2) ** 2 + (1 - a) ** 2 + 2 * (2 - b) ** 2 + 7 * sin(0.5 * a) * sin(0.7 * a * b)


def _li_pair(a: float, b: float) -> tuple[float, ...]:
    """Two outputs, one smooth and one locally rough (Li 2007, eq. 6.11)."""
    return a * b + 0.05, a * _li1(b)


def _linkage(crank: float, rod: float, distance: float, load: float) -> float:
    """A valve linkage's mean torque; it fails on the third of its box where the rod is too short (Li 2007)."""
    force, total = 1425.5 * load, 0.0
    for degrees in range(0, 91, 10):
        angle = radians(degrees - 45)
        gap = distance - crank * cos(angle)
        if abs(gap) >= rod:
            raise ValueError(f"the rod does not reach the slider at a crank angle of {degrees} degrees")
        beta = acos(gap / rod)
        height = rod * sin(beta) - crank * sin(angle)
        total += force * (distance * sin(beta) - height * cos(beta))
    return total / 10


def _jang(a: float, b: float) -> float:
    """Four waves along one variable, and little change along the other (Jang et al., eq. 2)."""
    return 2 * cos(8 * pi * a) + 0.25 * cos(pi * b) + 12


def _turner1(x: float) -> float:
    """A smooth curve with two similar minima (Turner et al. 2003, trial 1)."""
    return 10 - sin(x) - exp(x / 100)


def _turner2(x: float) -> float:
    """A smooth curve with a drop at 6 (Turner et al. 2003, trial 2)."""
    return 10 - sin(x) - (exp(x / 100) if x >= 6 else 0.0)


def _turner3(x: float) -> float:
    """A step at 6 (Turner et al. 2003, trial 3)."""
    return float(x >= 6)


def _turner4(elbow: float) -> float:
    """The condition number of a planar three-link arm's Jacobian (after Turner et al. 2003, trials 4 and 5)."""
    angles = np.radians(np.cumsum([0.0, elbow, 30.0]))
    links = np.array([1.0, 0.8, 0.5]) * np.array([-np.sin(angles), np.cos(angles)])
    return float(np.linalg.cond(np.cumsum(links[:, ::-1], axis=1)))


def _ishigami(a: float, b: float, c: float) -> float:
    """Three variables, of which the last acts only through the first (Ishigami and Homma 1990)."""
    return sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)


def _borehole(rw: float, r: float, tu: float, hu: float, tl: float, hl: float, length: float, kw: float) -> float:
    """The flow of water through a borehole, in eight variables (Morris, Mitchell and Ylvisaker 1993)."""
    reach = log(r / rw)
    return 2 * pi * tu * (hu - hl) / (reach * (1 + 2 * length * tu / (reach * rw**2 * kw) + tu / tl))


EXAMPLES: tuple[Example, ...] = (
    modelled(_li1, 35, x=(0, 1)),
    modelled(_li2, 50, **cube(2, 0, 5)),
    modelled(_li_pair, 20, **cube(2)),
    modelled(_linkage, 100, crank=(0, 10), rod=(0, 10), distance=(5, 7), load=(0, 1)),
    modelled(_jang, 30, **cube(2)),
    modelled(_turner1, 10, x=(0, 10)),
    modelled(_turner2, 10, x=(0, 10)),
    modelled(_turner3, 10, x=(0, 10)),
    modelled(_turner4, 20, elbow=(0, 300)),
    modelled(_ishigami, 80, **cube(3, -pi, pi)),
    modelled(
        _borehole,
        80,
        rw=(0.05, 0.15),
        r=(100, 50_000),
        Tu=(63_070, 115_600),
        Hu=(990, 1110),
        Tl=(63.1, 116),
        Hl=(700, 820),
        L=(1120, 1680),
        Kw=(9855, 12_045),
    ),
)
