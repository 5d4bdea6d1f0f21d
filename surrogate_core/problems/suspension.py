"""A quarter car with a viscoelastic damper of one to six Maxwell modes (Lee et al. 2017, section 4.3).

The car starts at rest and crosses 100 m of a seeded ISO 8608 road at 60 mph. Each mode, a spring `k` in series with
a dashpot of relaxation time `tau`, is one more state of a linear system, which is stepped exactly.
"""

import functools
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Example

BODY, WHEEL = 325.0, 65.0  # kg
TYRE = 232_500.0  # N/m
SPEED, LENGTH = 26.67, 100.0  # m/s, m
ROUGHNESS = 0.005  # m, the standard deviation of the road's height
STEPS = 2000
STEP = LENGTH / SPEED / STEPS


@functools.cache
def road() -> NDArray[np.float64]:
    """Heights at equal steps. As in ISO 8608 the power falls with the square of the wave number, up to 2.83 per m."""
    waves = np.arange(2, 284) / LENGTH
    phases = 2 * np.pi * np.random.RandomState(8608).random_sample(len(waves))  # this generator never changes
    height = np.cos(2 * np.pi * np.outer(np.linspace(0, LENGTH, STEPS + 1), waves) + phases) @ (1 / waves)
    return np.asarray(ROUGHNESS * (height - height[0]) / height.std())


def _dynamics(spring: float, modes: list[tuple[float, float]]) -> NDArray[np.float64]:
    """The matrix of the states: road height and rate, body height and speed, wheel height and speed, mode forces."""
    matrix = np.zeros((6 + len(modes), 6 + len(modes)))
    matrix[0, 1] = matrix[2, 3] = matrix[4, 5] = 1
    pull = np.array([0, 0, spring, 0, -spring, 0] + [1] * len(modes))
    matrix[3], matrix[5] = -pull / BODY, pull / WHEEL
    matrix[5, [0, 4]] += TYRE / WHEEL, -TYRE / WHEEL
    for row, (stiffness, relaxation) in enumerate(modes, 6):
        matrix[row, [3, 5, row]] = stiffness, -stiffness, -1 / relaxation
    return matrix


def simulate(x: Mapping[str, Any]) -> dict[str, float]:
    """The body's peak acceleration in m/s² and the tyre's peak deflection in mm."""
    from scipy.linalg import expm

    matrix = _dynamics(x["spring"], [(x[f"k{i}"], x[f"tau{i}"]) for i in range(1, 7) if f"k{i}" in x])
    advance = expm(matrix * STEP)
    states = np.zeros((STEPS + 1, len(matrix)))
    for step, rate in enumerate(np.diff(road()) / STEP):
        states[step, 1] = rate
        states[step + 1] = advance @ states[step]
    return {
        "acceleration": float(np.abs(states @ matrix[3]).max()),
        "tyre_deflection": float(1000 * np.abs(states[:, 4] - states[:, 0]).max()),
    }


def _variables(modes: int) -> dict[str, dict[str, Any]]:
    """Bounds for a passenger car. Within the paper's, the wheel is all but undamped and handling varies by 2%."""
    variables = {"spring": {"lower": 5e3, "upper": 4e4, "scale": "log"}}
    for i in range(1, modes + 1):
        variables[f"k{i}"] = {"lower": 3e3, "upper": 3e5, "scale": "log"}
        variables[f"tau{i}"] = {"lower": 3e-3, "upper": 0.3, "scale": "log"}
    return variables


def _front(modes: int) -> Example:
    spec: dict[str, Any] = {
        "variables": _variables(modes),
        "outputs": {"acceleration": {"goal": "minimize"}, "tyre_deflection": {"goal": "minimize"}},
    }
    if modes > 1:
        numbers = range(1, modes + 1)
        spec["rules"] = [f"tau{i} <= tau{j}" for i, j in pairwise(numbers)]
        spec["rules"].append(" + ".join(f"k{i}" for i in numbers) + " <= 3e5")
    summary = f"A car's suspension with {modes} Maxwell mode{'s' * (modes > 1)}: comfort against handling"
    return Example(f"quarter_car_{modes}", summary, spec, simulate, budget=20 + 20 * modes)


EXAMPLES: tuple[Example, ...] = (
    Example(
        "quarter_car",
        "A car's suspension: the most comfortable ride that deflects the tyre by 10 mm at most",
        {
            "variables": _variables(1),
            "outputs": {"acceleration": {"goal": "minimize"}, "tyre_deflection": {"at_most": 10.0}},
        },
        simulate,
        budget=40,
        optimum=1.5051559,
    ),
    *(_front(modes) for modes in range(1, 7)),
)
