"""Calibration problems. The data is synthetic: each model's curve at known parameters, with seeded normal noise.

The first ten models are those of NIST's reference problems for nonlinear regression, near their certified parameters.
Each seed draws new noise and a new box around the true parameters, so that they lie at no particular place in it.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import exp
from scipy.optimize import least_squares


@dataclass(frozen=True, eq=False)
class Fit:
    name: str
    model: Callable[..., np.ndarray]
    """Of the abscissae and the parameters."""
    x: np.ndarray
    truth: tuple[float, ...]
    noise: float
    widths: tuple[float, ...] | float = 5.0
    """For each parameter the ratio of its bounds or, if negative, their distance.

    A wide box starts at 0 instead, and ends at up to that ratio times the true value.
    """
    kind: str = "exact"
    roughness: float = 0.0
    """The error of a run, as a share of the noise. Half of its variance is shared by neighbouring points."""
    digits: int = 0
    seed: int = 0

    @property
    def dimension(self) -> int:
        return len(self.truth)

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        truth, widths = np.array(self.truth), np.broadcast_to(self.widths, self.dimension)
        place = self._rng(0).uniform(0.15, 0.85, self.dimension)
        if self.kind == "wide":
            far = truth * abs(widths) * place
            return np.where(widths < 0, truth + widths * place, 0.0), np.where(
                widths < 0, truth - widths * (1 - place), far
            )
        ends = [np.where(widths < 0, truth - s * widths, truth * abs(widths) ** s) for s in (-place, 1 - place)]
        return np.minimum(*ends), np.maximum(*ends)

    @cached_property
    def data(self) -> np.ndarray:
        return self.model(self.x, *self.truth) + self.noise * self._rng(1).normal(size=len(self.x))

    @cached_property
    def least(self) -> float:
        """The least sum of squares within the box."""
        fit = least_squares(lambda p: self.model(self.x, *p) - self.data, self.truth, bounds=self.box, x_scale="jac")
        return 2 * fit.cost

    def squares(self, parameters: np.ndarray) -> float:
        """Without the faults of the simulator."""
        return float(((self.model(self.x, *parameters) - self.data) ** 2).sum())

    def simulate(self, parameters: np.ndarray) -> np.ndarray:
        y = self.model(self.x, *parameters)
        if self.roughness:
            rng, turn = np.random.default_rng(zlib.crc32(parameters.tobytes())), np.linspace(0, np.pi, len(y))
            waves = sum(rng.normal() * np.cos(k * turn) for k in range(1, 9)) / 2
            y = y + self.roughness * self.noise * (waves + rng.normal(size=len(y))) / np.sqrt(2)
        return np.array([float(f"{value:.{self.digits}g}") for value in y]) if self.digits else y

    def spec(self, stated: bool = False) -> dict[str, Any]:
        variables = {
            f"b{i + 1}": {"lower": low, "upper": high} for i, (low, high) in enumerate(zip(*self.box, strict=True))
        }
        output = {"over": "x", "goal": "match", "data": {"x": self.x, "y": self.data}}
        return {"variables": variables, "outputs": {"y": output | ({"std": self.noise} if stated else {})}}

    def outputs(self, x: Mapping[str, float]) -> dict[str, np.ndarray]:
        return {"x": self.x, "y": self.simulate(np.array(list(x.values())))}

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(self.name.partition("-")[0].encode()), self.seed, purpose])


def _bell(x: np.ndarray, height: float, place: float, width: float) -> np.ndarray:
    return height * exp(-(((x - place) / width) ** 2))


def _spill(x: np.ndarray, mass: float, diffusion: float, place: float, time: float) -> np.ndarray:
    """Two spills into a channel (Bliznyuk et al. 2008), seen at three places one after the other."""
    s, t = np.array([0.0, 1.0, 2.5])[(x // 60).astype(int)], x % 60 + 1

    def plume(apart: np.ndarray, age: np.ndarray) -> np.ndarray:
        return mass / np.sqrt(4 * np.pi * diffusion * age) * exp(-(apart**2) / (4 * diffusion * age))

    return plume(s, t) + np.where(t > time, plume(s - place, np.maximum(t - time, 1e-9)), 0.0)


def _step(t: np.ndarray, gain: float, frequency: float, damping: float) -> np.ndarray:
    root = np.sqrt(1 - damping**2)
    return gain * (1 - exp(-damping * frequency * t) * np.sin(frequency * root * t + np.arccos(damping)) / root)


def _hardening(strain: np.ndarray, modulus: float, limit: float, gain: float, rate: float) -> np.ndarray:
    """Elastic, and then Voce's law."""
    return np.minimum(modulus * strain, limit + gain * (1 - exp(-rate * np.maximum(strain - limit / modulus, 0))))


def _modes(f: np.ndarray, *p: float) -> np.ndarray:
    """The receptance, in decibels, of modes that each have a weight, a frequency and a damping ratio."""
    return 20 * np.log10(abs(sum(a / (1 - (f / w) ** 2 + 2j * z * f / w) for a, w, z in np.reshape(p, (-1, 3)))))


def _osborne(t: np.ndarray, *p: float) -> np.ndarray:
    """Osborne (1972), the second problem."""
    return p[0] * exp(-p[4] * t) + sum(p[1 + i] * exp(-p[5 + i] * (t - p[8 + i]) ** 2) for i in range(3))


def _thurber(x: np.ndarray, *b: float) -> np.ndarray:
    return np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x)


def _span(first: float, last: float, count: int) -> np.ndarray:
    return np.linspace(first, last, count)


_EXACT = [
    Fit("misra1a", lambda x, a, b: a * (1 - exp(-b * x)), _span(78, 760, 14), (238.9, 5.5e-4), 0.1),
    Fit("boxbod", lambda x, a, b: a * (1 - exp(-b * x)), _span(1, 10, 10), (213.8, 0.547), 10.0, 10.0),
    Fit("chwirut2", lambda x, a, b, c: exp(-a * x) / (b + c * x), _span(0.5, 6, 54), (0.167, 0.00517, 0.0122), 3.2),
    Fit(
        "eckerle4",
        lambda x, a, b, c: _bell(x, a / b, c, b * 2**0.5),
        _span(420, 480, 35),
        (1.554, 4.089, 451.5),
        0.0068,
        (5, 5, -60),
    ),
    Fit(
        "mgh10",
        lambda x, a, b, c: a * exp(b / (x + c)),
        _span(50, 125, 16),
        (0.00561, 6181, 345.2),
        26.0,
        (3, 1.2, 1.2),
    ),
    Fit(
        "rat43",
        lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
        _span(1, 15, 15),
        (699.6, 5.277, 0.7596, 1.279),
        28.0,
    ),
    Fit(
        "mgh09",
        lambda x, a, b, c, d: a * (x**2 + b * x) / (x**2 + c * x + d),
        np.geomspace(0.0625, 4, 11),
        (0.1928, 0.1913, 0.1231, 0.1361),
        0.0033,
        10.0,
    ),
    Fit(
        "mgh17",
        lambda x, a, b, c, d, e: a + b * exp(-d * x) + c * exp(-e * x),
        _span(0, 320, 33),
        (0.3754, 1.936, -1.465, 0.01287, 0.02212),
        0.0014,
        4.0,
    ),
    Fit("thurber", _thurber, _span(-3.07, 2.2, 37), (1288, 1491, 583.2, 75.42, 0.9663, 0.398, 0.04973), 13.7, 1.15),
    Fit(
        "gauss1",
        lambda x, a, b, *p: a * exp(-b * x) + _bell(x, *p[:3]) + _bell(x, *p[3:]),
        _span(1, 250, 250),
        (98.78, 0.0105, 100.5, 67.48, 23.13, 71.99, 179.0, 18.39),
        2.3,
        (3, 4, 3, -60, 3, 3, -60, 3),
    ),
    Fit("baseline", lambda x, *p: np.polyval(p, x), _span(-1, 2, 40), (0.8, 2.0, 1.5, 3.0), 0.02, 10.0),
    Fit("step", _step, _span(0, 10, 200), (1.5, 3.0, 0.2), 0.02, (4, 4, 5)),
    Fit("spill", _spill, _span(0, 178, 90), (10.0, 0.07, 1.505, 30.15), 0.05, (2, 6, -3, -0.3)),
    Fit("hardening", _hardening, _span(0, 0.05, 120), (70e3, 280.0, 150.0, 40.0), 2.0, 4.0),
    Fit("two_modes", _modes, _span(5, 100, 150), (1.0, 25.0, 0.05, 0.5, 62.0, 0.04), 0.3, (3, 1.6, 4) * 2),
    Fit(
        "osborne2",
        _osborne,
        _span(0, 6.4, 65),
        (1.31, 0.432, 0.634, 0.599, 0.754, 0.904, 1.366, 4.823, 2.399, 4.569, 5.675),
        0.025,
        (*[2.5] * 8, -1, -1, -1),
    ),
    Fit(
        "four_modes",
        _modes,
        _span(5, 200, 300),
        (1.0, 20.0, 0.06, 0.6, 55.0, 0.05, 0.4, 100.0, 0.05, 0.3, 160.0, 0.04),
        0.3,
        (2, 1.2, 3) * 4,
    ),
]
_BY_NAME = {fit.name: fit for fit in _EXACT}
FITS = [
    *_EXACT,
    *(
        replace(_BY_NAME[name], name=f"{name}-rough", kind="rough", roughness=0.1)
        for name in ("chwirut2", "step", "spill", "gauss1")
    ),
    replace(_BY_NAME["two_modes"], name="two_modes-rougher", kind="rough", roughness=0.5),
    replace(_BY_NAME["hardening"], name="hardening-printed", kind="printed", digits=3),
    Fit(
        "decay-wide",
        lambda x, a, b, c: a * exp(-b * x) + c,
        _span(0, 10, 80),
        (3, 0.6, 0.1),
        0.02,
        (600, 30, -200),
        "wide",
    ),
    replace(_BY_NAME["boxbod"], name="boxbod-wide", kind="wide", widths=100.0),
    replace(_BY_NAME["misra1a"], name="misra1a-wide", kind="wide", widths=50.0),
    Fit(
        "michaelis-wide",
        lambda x, a, b, c: a * x / (b + x) + c * x,
        _span(0.1, 20, 30),
        (5, 2, 0.1),
        0.05,
        100.0,
        "wide",
    ),
    Fit(
        "two_decays-wide",
        lambda x, a, b, c, d: a * exp(-b * x) + c * exp(-d * x),
        _span(0, 10, 100),
        (3, 2, 1, 0.2),
        0.01,
        (50, 20, 50, 20),
        "wide",
    ),
]
