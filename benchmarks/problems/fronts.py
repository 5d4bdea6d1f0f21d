"""The problems of the Pareto benchmark."""

import math
from dataclasses import replace

import numpy as np
from pymoo.problems import get_problem

from surrogate_core.problems import EXAMPLES

from .case import Case
from .variants import failing, in_slots, kinked, noisy, printed, rough


def _example(name, bounds, function, objectives, constraints, budget):
    """`function` maps the variables to the objectives, followed by constraints that must be at most 0."""
    variables = {f"x{i}": {"lower": low, "upper": high} for i, (low, high) in enumerate(bounds, 1)}
    outputs = {f"f{i + 1}": {"goal": "minimize"} for i in range(objectives)}
    outputs |= {f"g{i + 1}": {"at_most": 0.0} for i in range(constraints)}

    def simulate(x):
        return dict(zip(outputs, map(float, function(*(x[key] for key in variables))), strict=True))

    return Case(name, "exact", {"variables": variables, "outputs": outputs}, simulate, budget)


def from_pymoo(name, budget, **options):
    problem = get_problem(name, **options)

    def function(*x):
        return np.concatenate(problem.evaluate(np.array(x), return_values_of=["F", "G"]))

    bounds = zip(problem.xl.tolist(), problem.xu.tolist(), strict=True)
    return _example(name, bounds, function, problem.n_obj, problem.n_ieq_constr, budget)


def _without_rules(name, constraints, count, budget):
    """A built-in problem whose rules are simulated constraints instead, since Optuna has no rules."""
    example = EXAMPLES[name]
    variables = example.spec["variables"]

    def function(*x):
        return *example(dict(zip(variables, x, strict=True))).values(), *constraints(*x)

    bounds = [(v["lower"], v["upper"]) for v in variables.values()]
    return _example(f"{name}_simulated", bounds, function, 2, count, budget)


def _osyczka_kundu_limits(a, b, c, d, e, f):
    return 2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f


def _branin_currin(u, v):
    a, b = 15 * u - 5, 15 * v
    branin = (b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6) ** 2
    branin += 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10
    currin = (2300 * u**3 + 1900 * u**2 + 2092 * u + 60) / (100 * u**3 + 500 * u**2 + 4 * u + 20)
    return branin, currin * (1 - math.exp(-1 / (2 * v)) if v > 0 else 1)


def _four_bar_truss(a, b, c, d):
    """RE21 of Tanabe and Ishibuchi (2020)."""
    root = math.sqrt(2)
    return 200 * (2 * a + root * b + math.sqrt(c) + d), 0.01 * (2 / a + 2 * root / b - 2 * root / c + 2 / d)


def _vehicle_safety(a, b, c, d, e):
    """Liao et al. (2008); RE34 of Tanabe and Ishibuchi (2020)."""
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    pulse = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d + 0.0861 * a * e
    pulse += 0.3628 * b * d - 0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c - 0.0118 * b * d
    intrusion += -0.0204 * c * d - 0.008 * c * e - 0.0241 * b**2 + 0.0109 * d**2
    return mass, pulse, intrusion


def _two_bar_truss(a: float, b: float, height: float) -> tuple[float, ...]:
    """Volume against the greater of two bars' stresses, which is also limited (Deb 2001)."""
    long, short = math.hypot(4, height), math.hypot(1, height)
    stress = max(20 * long / (height * a), 80 * short / (height * b))
    return a * long + b * short, stress, stress / 1e5 - 1


_ROOT = math.sqrt(2)
BUILT_IN = {name: case for name, example in EXAMPLES.items() if (case := Case.of(example)).goal == "front"}
COMPARED = (
    *(BUILT_IN[name] for name in ("zdt1", "zdt2", "zdt3")),
    _without_rules("osyczka_kundu", _osyczka_kundu_limits, 6, 80),
    _without_rules("valley", lambda a, b: [100 * (b - a**2) ** 2 + (a - 1) ** 2 - 1], 1, 100),
    _example("branin_currin", [(0, 1)] * 2, _branin_currin, 2, 0, 40),
    _example("four_bar_truss", [(1, 3), (_ROOT, 3), (_ROOT, 3), (1, 3)], _four_bar_truss, 2, 0, 40),
    _example("vehicle_safety", [(1, 3)] * 5, _vehicle_safety, 3, 0, 40),
    from_pymoo("dtlz2", 40, n_var=4, n_obj=3),
    from_pymoo("tnk", 40),
    from_pymoo("welded_beam", 40),
    from_pymoo("bnh", 30),
    from_pymoo("srn", 40),
)
_BY_NAME = {case.name: case for case in COMPARED}
ROUGH = (
    rough(_BY_NAME["branin_currin"], 0.02),
    rough(_BY_NAME["zdt3"], 0.01),
    printed(_BY_NAME["four_bar_truss"], 3),
    printed(_BY_NAME["vehicle_safety"], 4),
    noisy(_BY_NAME["bnh"], 0.05),
    noisy(_BY_NAME["zdt1"], 0.03),
    kinked(_BY_NAME["welded_beam"]),
    replace(_example("two_bar_truss", [(1e-4, 0.01)] * 2 + [(1, 3)], _two_bar_truss, 2, 1, 40), kind="kinked"),
)
FIVE_OBJECTIVES = replace(from_pymoo("dtlz2", 80, n_var=6, n_obj=5), name="dtlz2_5", slots=4)
CASES = (
    *COMPARED,
    *(replace(BUILT_IN[name], kind="rules") for name in ("osyczka_kundu", "valley")),
    *ROUGH,
    failing(BUILT_IN["zdt1"], lambda u: u[1] > 2 / 3),
    failing(BUILT_IN["zdt2"], lambda u: u[1] > 2 / 3, penalty=1e10),
    *(in_slots(_BY_NAME[name], 8, 64) for name in ("zdt3", "branin_currin", "tnk")),
)
