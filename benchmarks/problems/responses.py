"""Public functions for the benchmark of models, by kind of response.

Most are in the Virtual Library of Simulation Experiments (Surjanovic and Bingham) or are Genz's integrands.
`TUNING` served to choose the defaults of `auto`; `HELD_OUT` did not.
"""

from dataclasses import replace
from math import atan, cos, exp, log, pi, sin, sqrt, tanh

from surrogate_core.problems import EXAMPLES
from surrogate_core.problems.response import cube, modelled

from .case import Case
from .formulas import cb2, michalewicz, rosen_suzuki_minimax, soft_bowl
from .programs import AEROFOIL, PLATE
from .variants import failing, in_slots, mixed, noisy, padded, printed, rough, stepped, turned


def franke(a, b):
    a, b = 9 * a, 9 * b
    hills = 0.75 * exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4) + 0.75 * exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
    return hills + 0.5 * exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4) - 0.2 * exp(-((a - 4) ** 2) - (b - 7) ** 2)


def gramacy_lee_2d(a, b):
    return a * exp(-(a**2) - b**2)


def xiong(x):
    return sin(30 * (x - 0.9) ** 4) * cos(2 * (x - 0.9)) + (x - 0.9) / 2


def tanh_front(a, b):
    """Franke's cliff."""
    return (tanh(9 * (b - a)) + 1) / 9


def circular_front(a, b):
    """The wave front of Mitchell's (2013) collection of problems for adaptive grids."""
    return atan(20 * (sqrt((a + 0.05) ** 2 + (b + 0.05) ** 2) - 0.7))


def hartmann3(*x):
    return EXAMPLES["hartmann3"]({f"x{i + 1}": v for i, v in enumerate(x)})["f"]


def hartmann6(*x):
    return EXAMPLES["hartmann6"]({f"x{i + 1}": v for i, v in enumerate(x)})["f"]


def genz_continuous(*x):
    return exp(-sum(2 * abs(v - 0.4) for v in x))


def piston(m, s, v0, k, p0, ta, t0):
    a = p0 * s + 19.62 * m - k * v0 / s
    v = s / (2 * k) * (sqrt(a**2 + 4 * k * p0 * v0 * ta / t0) - a)
    return 2 * pi * sqrt(m / (k + s**2 * p0 * v0 * ta / (t0 * v**2)))


def robot_arm(*x):
    angles = [2 * pi * sum(x[: i + 1]) for i in range(4)]
    u, v = (sum(length * f(angle) for length, angle in zip(x[4:], angles, strict=True)) for f in (cos, sin))
    return sqrt(u**2 + v**2)


def gramacy_lee_1d(x):
    return sin(10 * pi * x) / (2 * x) + (x - 1) ** 4


def runge_steep(x):
    return 1 / (1 + 400 * (x - 0.3) ** 2)


def branin(a, b):
    return EXAMPLES["branin"]({"x1": a, "x2": b})["f"]


def currin(a, b):
    damping = 1 - exp(-1 / (2 * b)) if b > 0 else 1.0
    return damping * (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)


def peaks(a, b):
    first = 3 * (1 - a) ** 2 * exp(-(a**2) - (b + 1) ** 2) - exp(-((a + 1) ** 2) - b**2) / 3
    return first - 10 * (a / 5 - a**3 - b**5) * exp(-(a**2) - b**2)


def ackley(a, b):
    return 20 + exp(1) - 20 * exp(-0.2 * sqrt((a**2 + b**2) / 2)) - exp((cos(2 * pi * a) + cos(2 * pi * b)) / 2)


def sine_inverse(a, b):
    """Xiong et al. (2007), in two variables."""
    return sin(1 / (a * b))


def dette_pepelyshev(a, b, c):
    return 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * sqrt(c + 1) * (2 * c - 1) ** 2


def genz_corner_peak(*x):
    return (1 + sum((i + 1) * v for i, v in enumerate(x)) / 2) ** -(len(x) + 1)


def sobol_g(*x):
    total = 1.0
    for i, v in enumerate(x):
        total *= (abs(4 * v - 2) + i / 2) / (1 + i / 2)
    return total


def friedman(a, b, c, d, e):
    return 10 * sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    gain = beta * (rc2 + 9)
    base = (12 * rb2 / (rb1 + rb2) + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1
    return base / (gain + rf)


def dette_pepelyshev_8d(*x):
    return dette_pepelyshev(*x[:3]) + sum(i * log(1 + sum(x[2:i])) for i in range(4, 9))


def wing_weight(sw, wfw, a, sweep, q, taper, tc, nz, wdg, wp):
    c = cos(sweep * pi / 180)
    shape = (a / c**2) ** 0.6 * q**0.006 * taper**0.04 * (100 * tc / c) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * shape * (nz * wdg) ** 0.49 + sw * wp


def peak_stress(width: float, height: float, axial: float, lateral: float) -> float:
    """The greatest of three smooth measures of a bar's load: tension with bending, shear, and buckling."""
    area = width * height
    return max(axial / area + 6 * lateral / (area * height), 15 * lateral / area, 4 * axial / (area * width**2))


def _box(*bounds):
    return {f"x{i + 1}": pair for i, pair in enumerate(bounds)}


_PISTON = _box((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5), (290, 296), (340, 360))
_OTL = _box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
_WING = _box(
    *[(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)],
    *[(0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)],
)

_TUNING = [
    ("locally rough", EXAMPLES["li1"]),
    ("locally rough", modelled(xiong, 25, **cube(1))),
    ("smooth", EXAMPLES["li2"]),
    ("smooth", EXAMPLES["jang"]),
    ("smooth", modelled(franke, 50, **cube(2))),
    ("locally rough", modelled(gramacy_lee_2d, 50, **cube(2, -2, 6))),
    ("locally rough", modelled(michalewicz, 60, **cube(2, 0, pi))),
    ("steep", modelled(tanh_front, 40, **cube(2))),
    ("steep", modelled(circular_front, 60, **cube(2))),
    ("smooth", modelled(hartmann3, 60, **cube(3))),
    ("locally rough", modelled(genz_continuous, 60, **cube(3))),
    ("smooth", EXAMPLES["ishigami"]),
    ("steep", modelled(hartmann6, 100, **cube(6))),
    ("smooth", modelled(piston, 70, **_PISTON)),
    ("smooth", EXAMPLES["borehole"]),
    ("locally rough", modelled(robot_arm, 100, **cube(8))),
]

_HELD_OUT = [
    ("locally rough", modelled(gramacy_lee_1d, 30, x=(0.5, 2.5))),
    ("steep", modelled(runge_steep, 25, x=(-1, 1))),
    ("smooth", modelled(branin, 30, x1=(-5, 10), x2=(0, 15))),
    ("steep", modelled(currin, 30, **cube(2))),
    ("locally rough", modelled(peaks, 70, **cube(2, -4, 4))),
    ("locally rough", modelled(ackley, 60, **cube(2, -5, 5))),
    ("locally rough", modelled(sine_inverse, 50, **cube(2, 0.3, 1))),
    ("smooth", modelled(dette_pepelyshev, 40, **cube(3))),
    ("steep", modelled(genz_corner_peak, 50, **cube(4))),
    ("locally rough", modelled(sobol_g, 80, **cube(4))),
    ("smooth", modelled(friedman, 60, **cube(5))),
    ("smooth", modelled(otl_circuit, 60, **_OTL)),
    ("smooth", modelled(dette_pepelyshev_8d, 80, **cube(8))),
    ("smooth", modelled(wing_weight, 100, **_WING)),
]

TUNING = [Case.of(example, "tuning", about=shape) for shape, example in _TUNING]
HELD_OUT = [Case.of(example, "held-out", about=shape) for shape, example in _HELD_OUT]
LINKAGE = Case.of(EXAMPLES["linkage"], "failures", slots=4)
_BY_NAME = {case.name: replace(case, about="") for case in (*TUNING, *HELD_OUT)}


def _placed(case: Case) -> Case:
    """The variants that round or scatter variables lay their grids through a solution. Here any design will do."""
    return replace(case, solution=case.box[0] + 0.37 * case.box[1])


def _solver(case: Case, budget: int) -> Case:
    """The objective of a real solver's problem, to be modelled."""
    spec = {**case.spec, "outputs": {"y": {"goal": "model"}}}
    return replace(case, spec=spec, simulate=lambda x: {"y": case.simulate(x)["f"]}, budget=budget, optimum=None)


_TURNED = {name: _placed(turned(case)) for name, case in _BY_NAME.items()}
SIMULATED = [
    rough(_TURNED["hartmann3"], 0.02),
    rough(_BY_NAME["otl_circuit"], 0.005),
    rough(_TURNED["peaks"], 0.01),
    printed(_TURNED["branin"], 3),
    printed(_BY_NAME["wing_weight"], 3),
    printed(_TURNED["dette_pepelyshev"], 4),
    turned(Case.of(modelled(cb2, 40, **cube(2, 0, 2)), "kinked")),
    Case.of(modelled(peak_stress, 60, **_box((1, 2), (1, 3), (2, 6), (0.5, 1.5))), "kinked"),
    Case.of(modelled(rosen_suzuki_minimax, 70, **cube(4, -3, 3)), "kinked"),
    stepped(_placed(_BY_NAME["currin"]), (1,), 40),
    stepped(_TURNED["hartmann3"], (0,), 8),
    stepped(_placed(_BY_NAME["borehole"]), (0, 3), 30),
    noisy(_TURNED["franke"], 0.05),
    noisy(_BY_NAME["piston"], 0.1),
    noisy(_TURNED["ishigami"], 0.03),
    padded(_TURNED["hartmann3"], 20, 100),
    padded(_TURNED["branin"], 50, 80),
    turned(Case.of(modelled(soft_bowl, 120, **cube(20, -1.5, 1.5)), "wide")),
    mixed(_TURNED["friedman"], (0, 3), 8),
    mixed(_placed(_BY_NAME["piston"]), (0, 3), 6),
    mixed(_TURNED["franke"], (0,), 12),
    _solver(PLATE, 50),
    _solver(AEROFOIL, 70),
]
"""Responses that are not exact, smooth formulas of a few real variables. None is a sum of simple effects."""
CASES = (
    *TUNING,
    *HELD_OUT,
    *SIMULATED,
    LINKAGE,
    failing(_BY_NAME["franke"], lambda u: u.sum() > 2 - sqrt(2 / 3)),
    *(in_slots(_BY_NAME[name], 8, 64) for name in ("peaks", "hartmann3", "otl_circuit")),
)
