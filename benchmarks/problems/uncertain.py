"""Problems with uncertain inputs: rare failures, means and deviations, and designs under scatter.

The problems rp8 to rp111 are from the reliability problem repository of Rozsas and Slobbe (2019). The others cite
their sources.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Spec = dict[str, Any]


def normal(mean: float = 0.0, std: float = 1.0) -> Spec:
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean: float, std: float) -> Spec:
    return {"distribution": "lognormal", "mean": mean, "std": std}


def gumbel(mean: float, std: float) -> Spec:
    return {"distribution": "gumbel", "mean": mean, "std": std}


def weibull(mean: float, std: float) -> Spec:
    return {"distribution": "weibull", "mean": mean, "std": std}


def uniform(lower: float, upper: float) -> Spec:
    return {"distribution": "uniform", "lower": lower, "upper": upper}


@dataclass(frozen=True)
class Uncertain:
    """`function` takes one array for each of the `inputs`. It gives one array, or a tuple in the order of `outputs`."""

    name: str
    kind: str
    inputs: Sequence[Spec]
    function: Callable[..., Any]
    outputs: dict[str, Spec] = field(default_factory=lambda: {"g": {"at_least": 0.0}})
    correlations: Sequence[tuple[int, int, float]] = ()
    trial: int | None = None
    """The median runs until kriging with subset simulation stopped by itself, in a short trial."""
    roughness: float = 0.0
    budget: int = 150

    @property
    def spec(self) -> Spec:
        variables = {f"x{i}": entry for i, entry in enumerate(self.inputs)}
        pairs = [[f"x{i}", f"x{j}", value] for i, j, value in self.correlations]
        return {"variables": variables, "outputs": self.outputs, "correlations": pairs}

    def values(self, X: np.ndarray) -> np.ndarray:
        """The outputs (k, outputs) at the points (k, variables), without any roughness."""
        return np.atleast_2d(np.array(self.function(*X.T))).T

    def __call__(self, x: dict[str, float]) -> dict[str, float]:
        point = np.array([[*x.values()]])
        y = self.values(point)[0] + self.roughness * np.random.default_rng(zlib.crc32(point.tobytes())).normal()
        return dict(zip(self.outputs, y.tolist(), strict=True))


def _four_branch(a, b):
    """Schueremans and Van Gemert (2005), with k = 6."""
    bowl, root = 3 + 0.1 * (a - b) ** 2, np.sqrt(2)
    return np.min([bowl - (a + b) / root, bowl + (a + b) / root, a - b + 6 / root, b - a + 6 / root], axis=0)


def _oscillator(m, c1, c2, r, force, t):
    """Bucher and Bourgund (1990)."""
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - abs(2 * force / (m * omega**2) * np.sin(omega * t / 2))


def _shaft(strength, d, force, span, torque):
    return strength - 32 / (np.pi * d**3) * np.sqrt((force * span) ** 2 / 16 + torque**2)


def _rp38(a, b, c, d, e, f, g):
    shape = (d**2 - 4 * e * f * g**2 + d * (f + 4 * e + 2 * f * g)) / (d * e * (d + f + 2 * f * g))
    return 15.59e4 - a * b**3 / (2 * c**3) * shape


def _column(axial, moment, strength, b=8.6, h=25.0):
    """The short column of Kuschel and Rackwitz (1997)."""
    return 1 - 4 * moment / (b * h**2 * strength) - (axial / (b * h * strength)) ** 2


_OSCILLATOR = [normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.01), normal(0.5, 0.05), normal(1, 0.2), normal(1, 0.2)]
_SHAFT = [uniform(70, 80), normal(39, 0.1), gumbel(1500, 350), normal(400, 0.1), normal(2.5e5, 3.5e4)]
_COLUMN = [normal(500, 100), normal(2000, 400), lognormal(5, 0.5)]
_RP38 = [normal(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]
_TWO, _REGIONS = [normal()] * 2, "regions"

RELIABILITY = [
    Uncertain(
        "rp53",
        "one",
        [normal(1.5), normal(2.5)],
        lambda a, b: np.sin(5 * a / 2) + 2 - (a**2 + 4) * (b - 1) / 20,
        trial=20,
    ),
    Uncertain("four_branch", _REGIONS, _TWO, _four_branch, trial=68),
    Uncertain(
        "hat", "one", _TWO, lambda a, b: 0.5 * (a - 2) ** 2 - 1.5 * (b - 5) ** 3 - 3, trial=14
    ),  # Echard et al. (2013)
    Uncertain("rp111", _REGIONS, _TWO, lambda a, b: 12.5 - abs(a * b), trial=45),
    Uncertain("rp14", "one", _SHAFT, _shaft, trial=22),
    Uncertain("oscillator", "one", _OSCILLATOR, _oscillator, trial=30),
    Uncertain("rp107", "one", [normal()] * 10, lambda *x: 5 * np.sqrt(10) - sum(x), trial=17),
    Uncertain(
        "lognormal_sum", "one", [lognormal(1, 0.2)] * 40, lambda *x: 40 + 0.6 * np.sqrt(40) - sum(x), trial=46
    ),  # Rackwitz (2001)
    Uncertain(
        "rp8",
        "one",
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
    ),
    Uncertain("rp22", "one", _TWO, lambda a, b: 2.5 - (a + b) / np.sqrt(2) + 0.1 * (a - b) ** 2),
    Uncertain("rp33", _REGIONS, [normal()] * 3, lambda a, b, c: np.minimum(3 * np.sqrt(3) - a - b - c, 3 - c)),
    Uncertain("rp38", "one", _RP38, _rp38),
    Uncertain("rp75", _REGIONS, _TWO, lambda a, b: 3 - a * b),
    Uncertain("rp89", _REGIONS, _TWO, lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b)),
    Uncertain("rp54", "one", [{"distribution": "exponential", "mean": 1.0}] * 20, lambda *x: sum(x) - 8.951),
    Uncertain("short_column", "one", _COLUMN, _column, correlations=[(0, 1, 0.5)]),
    Uncertain("rp24", "one", [normal(10, 3)] * 2, lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4),
    Uncertain("rp28", _REGIONS, [normal(78064, 11710), normal(0.0104, 0.00156)], lambda a, b: a * b - 146.14),
    Uncertain("rp31", "one", _TWO, lambda a, b: 2 - b + 256 * a**4),
    Uncertain(
        "rp35", _REGIONS, _TWO, lambda a, b: np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)
    ),
    Uncertain(
        "bar",
        "one",
        [weibull(300, 25), gumbel(7.5e4, 1e4), normal(28, 0.5)],
        lambda s, f, d: s - 4 * f / (np.pi * d**2),
    ),
    Uncertain(
        "two_sided", _REGIONS, [normal()] * 8, lambda *x: 3.5 - abs(sum(np.arange(1, 9)[:, None] * x)) / np.sqrt(204)
    ),
]
"""The defaults were chosen on these."""


def _rp60(a, b, c, d, load):
    backup = np.max([np.min([b, c, d], axis=0) - load / 2, d - load, np.minimum(b, c) - load], axis=0)
    return np.minimum(a - load, backup)


def _crack(first, last, rate, stress):
    """The cycles that a crack takes to grow under Paris' law with an exponent of 3, beyond those that are asked for."""
    return 2 * (first**-0.5 - last**-0.5) / (rate * (1.12 * stress * np.sqrt(np.pi)) ** 3) - 2e5


UNSEEN = [
    Uncertain("rp25", "one", _TWO, lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32)),
    Uncertain(
        "rp57",
        _REGIONS,
        _TWO,
        lambda a, b: np.minimum(np.maximum(b**3 - a**2 + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4),
    ),
    Uncertain(
        "rp60", _REGIONS, [*(lognormal(m, m / 10) for m in (2200, 2100, 2300, 2000)), lognormal(1200, 480)], _rp60
    ),
    Uncertain("valley", "one", [normal()] * 3, lambda a, b, c: 3 - (a + b + c) / np.sqrt(3) + (a - b) ** 4 / 2),
    Uncertain(
        "crack", "one", [lognormal(5e-4, 2e-4), uniform(0.02, 0.04), lognormal(7e-12, 2e-12), gumbel(90, 12)], _crack
    ),
    Uncertain(
        "buckling",
        "one",
        [lognormal(2.1e5, 1e4), normal(40, 0.4), uniform(2.6, 3.4), normal(2000, 10), gumbel(1.2e4, 2e3)],
        lambda modulus, d, t, length, load: np.pi**3 * modulus * (d**4 - (d - 2 * t) ** 4) / (64 * length**2) - load,
    ),
]
"""These played no part in that."""

ROUGH = [
    Uncertain("rp22-rough", "rough", _TWO, RELIABILITY[9].function, roughness=0.02),
    Uncertain("oscillator-rough", "rough", _OSCILLATOR, _oscillator, roughness=0.004),
    Uncertain("rp14-rough", "rough", _SHAFT, _shaft, roughness=0.3),
    Uncertain("rp75-rough", "rough", _TWO, lambda a, b: 3 - a * b, roughness=0.05),
]


def _borehole(rw, r, tu, hu, tl, hl, length, kw):
    """Harper and Gupta (1983)."""
    logarithm = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (logarithm * (1 + 2 * length * tu / (logarithm * rw**2 * kw) + tu / tl))


def _wing(area, fuel, aspect, sweep, q, taper, thickness, load, gross, paint):
    """Forrester, Sobester and Keane (2008)."""
    cos = np.cos(np.radians(sweep))
    sizes = area**0.758 * fuel**0.0035 * (aspect / cos**2) ** 0.6 * q**0.006 * taper**0.04
    return 0.036 * sizes * (100 * thickness / cos) ** -0.3 * (load * gross) ** 0.49 + area * paint


def _circuit(b1, b2, f, c1, c2, gain):
    """The push-pull stage of Ben-Ari and Steinberg (2007)."""
    base, load = 12 * b2 / (b1 + b2), gain * (c2 + 9)
    return ((base + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


def _piston(mass, area, volume, spring, pressure, ambient, gas):
    """Ben-Ari and Steinberg (2007)."""
    force, state = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume * ambient / gas
    final = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * state) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * state / final**2))


def _moments(name: str, inputs: Sequence[Spec], function: Callable[..., Any]) -> Uncertain:
    return Uncertain(name, "moments", inputs, function, {"y": {}})


def _ranges(*pairs: tuple[float, float]) -> list[Spec]:
    return [uniform(*pair) for pair in pairs]


MOMENTS = [
    _moments(
        "ishigami", [uniform(-np.pi, np.pi)] * 3, lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2
    ),
    _moments(
        "borehole",
        [
            normal(0.1, 0.0161812),
            lognormal(3700, 4890),
            *_ranges((63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)),
        ],
        _borehole,
    ),
    _moments(
        "wing",
        _ranges(
            (150, 200),
            (220, 300),
            (6, 10),
            (-10, 10),
            (16, 45),
            (0.5, 1),
            (0.08, 0.18),
            (2.5, 6),
            (1700, 2500),
            (0.025, 0.08),
        ),
        _wing,
    ),
    _moments("circuit", _ranges((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)), _circuit),
    _moments(
        "piston",
        _ranges((30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)),
        _piston,
    ),
    _moments("oscillator", _OSCILLATOR, _oscillator),
    _moments("shaft", _SHAFT, _shaft),
    _moments("rp38", _RP38, _rp38),
    _moments("short_column", _COLUMN, _column),
    _moments("rp53", RELIABILITY[0].inputs, RELIABILITY[0].function),
]


def _cantilever(w, t, strength, modulus, x, y):
    """Sues, Aminpour and Shin (2001), as in Dakota's manual."""
    stress = 600 * y / (w * t**2) + 600 * x / (w**2 * t)
    tip = 4 * 100**3 / (modulus * w * t) * np.sqrt((y / t**2) ** 2 + (x / w**2) ** 2)
    return w * t, 1 - stress / strength, 1 - tip / 2.2535


def _three_limits(a, b):
    """Youn and Choi (2004)."""
    second = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1
    return a + b, a**2 * b / 20 - 1, second, 80 / (a**2 + 8 * b + 5) - 1


def _design(
    name: str, inputs: Sequence[Spec], function: Callable[..., Any], limits: int, risk: float, **more: Any
) -> Uncertain:
    outputs = {"cost": {"goal": "minimize"}} | {f"g{i}": {"at_least": 0.0, "risk": risk} for i in range(limits)}
    return Uncertain(name, "design", inputs, function, outputs, budget=40, **more)


DESIGNS = [
    _design(
        "cantilever",
        [*[{"lower": 1, "upper": 4}] * 2, normal(4e4, 2e3), normal(2.9e7, 1.45e6), normal(500, 100), normal(1000, 100)],
        _cantilever,
        2,
        1.35e-3,
    ),
    _design("three_limits", [{"lower": 0, "upper": 10, "std": 0.3}] * 2, _three_limits, 3, 1.35e-3),
    _design(
        "short_column",
        [{"lower": 5, "upper": 15}, {"lower": 15, "upper": 25}, *_COLUMN],
        lambda b, h, *loads: (b * h, _column(*loads, b, h)),
        1,
        6.21e-3,
        correlations=[(2, 3, 0.5)],
    ),
]
