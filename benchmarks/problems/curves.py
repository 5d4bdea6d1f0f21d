"""Simulators that give a curve, written from textbook formulas."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class CurveCase:
    """`run` gives the abscissae and the values at the variables, which lie between `bounds`."""

    name: str
    kind: str
    bounds: tuple[tuple[float, float], ...]
    run: Callable
    roughness: float = 0.0
    """The standard deviation of an error that is added to each point, and is the same whenever a design is run."""

    def spec(self) -> dict:
        variables = {f"x{i}": {"lower": lower, "upper": upper} for i, (lower, upper) in enumerate(self.bounds)}
        return {"variables": variables, "outputs": {"y": {"over": "t", "goal": "model"}}}

    def __call__(self, x: dict) -> dict:
        t, y = self.run(*x.values())
        rng = np.random.default_rng(np.array(list(x.values())).view(np.uint32))
        return {"t": t, "y": y + self.roughness * rng.standard_normal(len(y))}


def step(frequency, damping, gain, points=300):
    """The step response of a second-order system."""
    t, root = np.linspace(0, 10, points), np.sqrt(1 - damping**2)
    return t, gain * (1 - np.exp(-damping * frequency * t) * np.sin(root * frequency * t + np.arccos(damping)) / root)


def resonance(stiffness, mass, damping, points=400):
    """The receptance of a mass on a spring."""
    w = np.linspace(0.2, 3, points)
    return w, 1 / abs(stiffness - mass * w**2 + 1j * damping * w)


def two_modes(ground, coupling, mass, damping):
    """The receptance of the first of two masses in a chain: two peaks and a dip, over logarithmic frequencies."""
    w = np.geomspace(0.2, 5, 500)
    link = coupling + 1j * damping * w
    second = link - mass * w**2
    return w, abs(second / ((ground + 1j * damping * w + link - w**2) * second - link**2))


def front(left, right, viscosity):
    """The travelling wave of Burgers' equation at time 1."""
    x, jump = np.linspace(0, 2, 300), left - right
    return x, right + jump / 2 * (1 - np.tanh(jump * (x - (left + right) / 2) / (4 * viscosity)))


def spill(mass, diffusion, place, time):
    """The pollutant of Bliznyuk et al. (2008) at s = 2.5, after two spills."""
    t = np.linspace(0.3, 60, 200)

    def plume(distance, age):
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return t, plume(2.5, t) + np.where(t > time, plume(2.5 - place, np.maximum(t - time, 1e-9)), 0.0)


def yielding(stiffness, strength, hardening):
    """The force of a bilinear spring against its displacement."""
    x = np.linspace(0, 4, 200)
    return x, np.minimum(stiffness * x, strength + hardening * (stiffness * x - strength))


def oscillator(mu, start, stiffness):
    """Van der Pol's oscillator, at the steps that an adaptive integrator takes."""
    found = solve_ivp(
        lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - stiffness * y[0]], (0, 12), [start, 0], rtol=1e-8
    )
    return found.t, found.y[0]


def cooling(start, ambient, fast, slow, share, heating):
    """Two exponential decays and a ramp: nothing moves, so registration has nothing to gain."""
    t = np.linspace(0, 5, 150)
    return t, ambient + (start - ambient) * (share * np.exp(-fast * t) + (1 - share) * np.exp(-slow * t)) + heating * t


def crossing(first, second, height):
    """Two Gaussian lines that pass through each other, so that no monotone warp lines them up."""
    x = np.linspace(0, 1, 250)
    return x, np.exp(-(((x - first) / 0.06) ** 2)) + height * np.exp(-(((x - second) / 0.1) ** 2))


_STEP, _RESONANCE = ((1, 3), (0.1, 0.6), (0.8, 1.2)), ((1, 4), (0.8, 1.5), (0.08, 0.25))
CURVES = [
    CurveCase("step response", "smooth", _STEP, step),
    CurveCase("one resonance", "moving", _RESONANCE, resonance),
    CurveCase("two resonances", "moving", ((0.7, 2), (0.5, 1.5), (0.3, 0.7), (0.04, 0.1)), two_modes),
    CurveCase("travelling front", "moving", ((1, 2.2), (0, 0.6), (0.01, 0.03)), front),
    CurveCase("pollutant spill", "moving", ((7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)), spill),
    CurveCase("yield kink", "moving", ((1, 3), (1, 2.5), (0.02, 0.2)), yielding),
    CurveCase("rough step response", "rough", _STEP, step, 0.02),
    CurveCase("rough resonance", "rough", _RESONANCE, resonance, 0.05),
    CurveCase("adaptive steps", "moving", ((0.5, 3), (1, 2.5), (0.8, 1.5)), oscillator),
    CurveCase("cooling", "smooth", ((60, 100), (10, 30), (2, 5), (0.2, 0.8), (0.2, 0.8), (0, 2)), cooling),
    CurveCase("crossing lines", "moving", ((0.25, 0.75), (0.25, 0.75), (0.4, 0.9)), crossing),
]
