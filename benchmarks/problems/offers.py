"""Problems whose simulators offer more than one result: coarse levels, gradients, and variables that are conditional.

Every formula takes a design as an array, and returns the objective and then any constraints, each at most 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import formulas

Formula = Callable[[np.ndarray], Any]


@dataclass(frozen=True, eq=False)
class Boxed:
    name: str
    kind: str
    formula: Formula
    lower: Sequence[float]
    upper: Sequence[float]
    optimum: float | None = None
    coarse: Formula | None = None

    @cached_property
    def names(self) -> list[str]:
        return [f"x{i + 1}" for i in range(len(self.lower))]

    @cached_property
    def outputs(self) -> list[str]:
        return ["f", *(f"g{i}" for i in range(1, np.size(self.formula(self.at(0.5)))))]

    def at(self, u: Any) -> np.ndarray:
        return self.lower + np.subtract(self.upper, self.lower) * u

    def spec(self, goal: str = "minimize", **keys: object) -> dict[str, Any]:
        ranges = zip(self.names, self.lower, self.upper, strict=True)
        outputs = {"f": {"goal": goal, **keys}} | {name: {"at_most": 0, **keys} for name in self.outputs[1:]}
        return {"variables": {name: {"lower": a, "upper": b} for name, a, b in ranges}, "outputs": outputs}

    def array(self, x: Mapping[str, Any]) -> np.ndarray:
        return np.array([x[name] for name in self.names], dtype=float)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """(outputs, variables), by the complex step, which is exact to rounding (Squire and Trapp 1998)."""
        return np.array([np.atleast_1d(self.formula(x + 1e-30j * step)).imag for step in np.eye(len(x))]).T / 1e-30

    def simulate(self, x: Mapping[str, Any], gradients: bool = False) -> dict[str, Any]:
        formula = self.coarse if x.get("level") == "coarse" else self.formula
        result = dict(zip(self.outputs, np.atleast_1d(formula(self.array(x))).tolist(), strict=True))
        slopes = zip(self.outputs, self.jacobian(self.array(x)), strict=True) if gradients else ()
        return result | {f"{name}_gradient": dict(zip(self.names, row, strict=True)) for name, row in slopes}


def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def currin(x):
    a = x[0]
    rational = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return -(1 - np.exp(-0.5 / max(x[1], 1e-12))) * rational


def borehole(x, factor=2 * np.pi, leak=1.0):
    radius, reach, upper, head, lower, foot, length, conductivity = x
    drop = np.log(reach / radius)
    return (
        factor * upper * (head - foot) / (drop * (leak + upper / lower) + 2 * length * upper / radius**2 / conductivity)
    )


def branin(x):
    return (
        (x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0])
        + 10
    )


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


_WELLS = {
    3: (
        [[3, 10, 30], [0.1, 10, 35]] * 2,
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}


def _wells(x, shift=1.0):
    widths, centres = _WELLS[len(x)]
    return (widths * (x - shift * np.array(centres) / 1e4) ** 2).sum(axis=1)


def hartmann(x, shift=1.0):
    return -np.exp(-_wells(x, shift)) @ [1.0, 1.2, 3.0, 3.2]


def coarse_hartmann(x):
    """With other depths, and a polynomial for the exponential (van Rijn and Schmitt 2020)."""
    return -np.exp(-4) * ((13 - _wells(x)) / 9) ** 9 @ [0.5, 0.5, 2, 4]


def styblinski(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def beam(x):
    """The mass of a cantilever in equal segments of heights x, plus the deflection of its tip."""
    return (x + np.diff(np.arange(len(x) + 1.0) ** 3)[::-1] / (3 * len(x) ** 2) / x**3).mean()


def stiff_beam(x):
    """Its mass, under a limit on that deflection (Svanberg 1987)."""
    return np.array([x.mean(), formulas.segment_weights(len(x)) @ x**-3.0 - 1])


def suzuki(x):
    return np.array(formulas.rosen_suzuki(*x))


def soft_bowl(x):
    shifted = x - np.linspace(-0.6, 0.7, len(x))
    mixed = shifted + 0.5 * np.roll(shifted, 1)
    return (np.exp(mixed) - mixed - 1) @ np.linspace(1, 5, len(x))


def _turned(x, seed=0):
    """The design from a random point, along random axes."""
    rng = np.random.default_rng([seed, len(x)])
    return np.linalg.qr(rng.normal(size=(len(x), len(x))))[0] @ (x - rng.uniform(-0.6, 0.6, len(x)))


def ellipsoid(x):
    """A bowl along random axes, whose curvatures span a factor of a thousand."""
    return np.geomspace(1, 1000, len(x)) @ _turned(x) ** 2


def funnel(x):
    """A bowl with straight sides, so that its curvature grows on the way in."""
    return np.sqrt(0.01 + np.geomspace(1, 30, len(x)) @ _turned(x, 1) ** 2) - 0.1


def powell(x):
    a, b, c, d = x.reshape(-1, 4).T
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum()


def zakharov(x):
    weighted = np.arange(1, len(x) + 1) @ x / 2
    return x @ x + weighted**2 + weighted**4


def chain(x):
    """The energy of a row of stiffening springs under a load, from which its stretch follows."""
    stretch = np.diff(x, prepend=0, append=0) * len(x) / 4
    return (stretch**2 / 2 + stretch**4 / 4 - np.append(x, 0) * 0.4).mean()


def wing(x):
    """The weight of a light aircraft's wing (Forrester, Sobester and Keane 2008)."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    cosine = np.cos(sweep * np.pi / 180)
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return 0.036 * area**0.758 * fuel**0.0035 * shape * pressure**0.006 * (load * gross) ** 0.49 + area * paint


def g7(x):
    """Problem 113 of Hock and Schittkowski (1981), with ten variables and eight limits."""
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2 + 2 * (f - 1) ** 2
    limits = [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]
    return np.array(
        [cost + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45, *np.divide(limits, 100)]
    )


def levy(x):
    w = 1 + (x - 1) / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean() + 1e-12)) - np.exp(np.cos(2 * np.pi * x).mean())


def shekel(x):
    centres = np.array([[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]])
    return -(1 / (((x - centres) ** 2).sum(axis=1) + np.array([0.1, 0.2, 0.2, 0.4, 0.4]))).sum()


def michalewicz(x):
    return -np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20


def wells(x):
    """Eight round wells at random places, of which the deepest is not the widest."""
    rng = np.random.default_rng(len(x))
    centres, widths = rng.uniform(0.1, 0.9, (8, len(x))), rng.uniform(0.08, 0.14, 8) * np.sqrt(len(x))
    return -np.linspace(1, 2, 8) @ np.exp(-((x - centres) ** 2).sum(axis=1) / widths**2)


def meshed(formula: Formula, lower: Sequence[float], upper: Sequence[float], error: float) -> Formula:
    """A coarse version as a mesh makes it: a tenth too stiff, and off by a smooth `error`, as a share of the spread."""
    rng, width = np.random.default_rng(len(lower)), np.subtract(upper, lower)
    spread = np.std([formula(lower + width * u) for u in rng.random((200, len(width)))], axis=0)
    waves = rng.normal(size=(np.size(spread), 4, len(width))) * 3 / np.sqrt(len(width))
    phases = rng.uniform(0, 2 * np.pi, waves.shape[:2])
    return lambda x: (
        0.9 * formula(x) + error * spread * np.sin(waves @ ((x - lower) / width) + phases).sum(axis=1) / 2**0.5
    )


def _box(size: int, lower: float, upper: float) -> tuple[list[float], list[float]]:
    return [lower] * size, [upper] * size


def _pair(name: str, kind: str, formula: Formula, box: Any, optimum: float, coarse: Formula | float) -> Boxed:
    return Boxed(name, kind, formula, *box, optimum, coarse if callable(coarse) else meshed(formula, *box, coarse))


def _stiff_optimum(size: int) -> float:
    roots = formulas.segment_weights(size) ** 0.25
    return float(roots.mean() * roots.sum() ** (1 / 3))


_BOREHOLE = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
_BRANIN, _CAMEL = ([-5, 0], [10, 15]), ([-2, -1.5], [3, 2])
_AROUND = [(-0.05, -0.05), (-0.05, 0.05), (0.05, -0.05), (0.05, 0.05)]

PAIRS = (
    _pair("currin2", "good", currin, _box(2, 0, 1), -13.798722, lambda x: np.mean([currin(x + s) for s in _AROUND])),
    _pair(
        "styblinski4",
        "good",
        styblinski,
        _box(4, -5, 5),
        -156.6646628,
        lambda x: 0.8 * styblinski(0.97 * x + 0.05) + x.sum() + 10,
    ),
    _pair("hartmann6", "good", hartmann, _box(6, 0.1, 1), -3.322368, coarse_hartmann),
    _pair("borehole8", "good", borehole, _BOREHOLE, 7.8196763, lambda x: borehole(x, 5.0, 1.5)),
    _pair("branin2", "good", branin, _BRANIN, 0.3978874, 0.05),
    _pair("hartmann3", "good", hartmann, _box(3, 0, 1), -3.8627798, 0.1),
    _pair("suzuki4", "good", suzuki, _box(4, -3, 3), -44.0, 0.05),
    _pair("stiff_beam5", "good", stiff_beam, _box(5, 2, 10), _stiff_optimum(5), 0.03),
    _pair("soft_bowl10", "good", soft_bowl, _box(10, -1.5, 1.5), 0.0, 0.03),
    _pair("forrester1", "poor", forrester, _box(1, 0, 1), -6.0207401, lambda x: forrester(x) / 2 + 10 * x[0] - 10),
    _pair("hartmann3_shifted", "poor", hartmann, _box(3, 0, 1), -3.8627798, lambda x: hartmann(x, 1.35)),
    _pair("branin2_mirrored", "poor", branin, _BRANIN, 0.3978874, lambda x: branin(np.array([5 - x[0], x[1]]))),
    _pair("camel2_wavy", "poor", camel, _CAMEL, -1.0316285, 1.0),
    _pair("suzuki4_wavy", "poor", suzuki, _box(4, -3, 3), -44.0, 1.0),
    _pair("soft_bowl6_wavy", "poor", soft_bowl, _box(6, -1.5, 1.5), 0.0, 1.5),
)
"""A coarse level is good if it correlates with the truth by over 0.9. The pairs of Currin and the borehole are those of
Xiong, Qian and Wu (2013), Forrester's that of Forrester, Sobester and Keane (2007), and the shift is Toal's (2015)."""


def _two_wells(x):
    return 1 - np.exp([-((x - len(x) ** -0.5) ** 2).sum(), -((x + len(x) ** -0.5) ** 2).sum()])


def _two_bowls(x):
    return np.array([soft_bowl(x), soft_bowl(0.3 - x[::-1] * 0.8)])


FRONTS = (
    _pair("branin_currin2", "good", lambda x: np.array([branin(15 * x - [5, 0]), -currin(x)]), _box(2, 0, 1), 0, 0.03),
    _pair("fonseca3", "good", _two_wells, _box(3, -1.5, 1.5), 0, 0.05),
    _pair("two_bowls6", "good", _two_bowls, _box(6, -1.5, 1.5), 0, 0.03),
    _pair("two_bowls4_wavy", "poor", _two_bowls, _box(4, -1.5, 1.5), 0, 1.5),
)
"""Both of their outputs are objectives."""

_WING = [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025], [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08]

SMOOTH = (
    Boxed("borehole8", "free", borehole, *_BOREHOLE),
    Boxed("zakharov8", "free", zakharov, *_box(8, -1, 2)),
    Boxed("rosenbrock10", "free", rosenbrock, *_box(10, -2, 2)),
    Boxed("wing10", "free", wing, *_WING),
    Boxed("powell12", "free", powell, *_box(12, -4, 5)),
    Boxed("ellipsoid15", "free", ellipsoid, *_box(15, -1, 1)),
    Boxed("beam20", "free", beam, *_box(20, 0.3, 2)),
    Boxed("funnel25", "free", funnel, *_box(25, -1, 1)),
    Boxed("chain30", "free", chain, *_box(30, -1, 1)),
    Boxed("soft_bowl50", "free", soft_bowl, *_box(50, -1.5, 1.5)),
    Boxed("g7_10", "limited", g7, *_box(10, -10, 10)),
    Boxed("stiff_beam10", "limited", stiff_beam, *_box(10, 1, 10)),
    Boxed("stiff_beam40", "limited", stiff_beam, *_box(40, 1, 10)),
)
"""Problems with one basin. Their optima are those that the peers converge to."""

BASINS = (
    Boxed("styblinski4", "basins", styblinski, *_box(4, -5, 5.5)),
    Boxed("shekel4", "basins", shekel, *_box(4, 0, 13)),
    Boxed("michalewicz3", "basins", michalewicz, *_box(3, 0, np.pi)),
    Boxed("ackley4", "basins", ackley, *_box(4, -3, 6)),
    Boxed("hartmann6", "basins", hartmann, *_box(6, 0, 1)),
    Boxed("levy8", "basins", levy, *_box(8, -10, 6)),
    Boxed("styblinski8", "basins", styblinski, *_box(8, -5, 5.5)),
    Boxed("wells10", "basins", wells, *_box(10, 0, 1)),
)
