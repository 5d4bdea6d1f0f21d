"""The problems with one objective, `f`, by kind."""

from collections.abc import Callable
from dataclasses import replace
from math import pi, sqrt

import numpy as np

from surrogate_core.problems import single
from surrogate_core.problems.single import boxed

from . import formulas
from .case import Case
from .programs import AEROFOIL, PLATE
from .variants import failing, in_slots, kinked, mixed, moved, noisy, padded, printed, rough, stepped, unmeasured

FIRST = tuple(map(Case.of, single.EXAMPLES))
"""The defaults were chosen with these at hand."""
FURTHER = tuple(map(Case.of, formulas.FURTHER))
EXACT = {case.name: case for case in (*FIRST, *FURTHER)}


def _solved(name: str, *solution: float) -> Case:
    return replace(EXACT[name], solution=np.array(solution))


def _cantilever_solution(segments: int) -> np.ndarray:
    """From the condition that every segment buys stiffness at the same price."""
    roots = formulas.segment_weights(segments) ** 0.25
    return roots * roots.sum() ** (1 / 3)


def _plated_vessel() -> Case:
    example = boxed(formulas.plated_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 60, 6059.714335)
    plates = {name: {"lower": 1, "upper": 99, "type": "integer"} for name in ("x1", "x2")}
    spec = {**example.spec, "variables": example.spec["variables"] | plates}
    return replace(Case.of(example, "mixed", solution=(13, 7, 42.0984456, 176.6365958), about="2 integers"), spec=spec)


def _wide_bowl(size: int, budget: int) -> Case:
    example = boxed(formulas.soft_bowl, [(-1.5, 1.5)] * size, budget, 0.0)
    case = moved(Case.of(example, "wide", solution=np.linspace(-0.6, 0.7, size)), rotate=True)
    return replace(case, name="soft_bowl-wide")


def _wide(formula: Callable[..., float], size: int, budget: int, rotate: bool) -> Case:
    case = Case.of(boxed(formula, [(-1, 1)] * size, budget, 0.0), "wide", solution=np.zeros(size))
    return moved(replace(case, name=f"{case.name}{size}"), rotate)


def _wide_cantilever(size: int, budget: int) -> Case:
    solution = _cantilever_solution(size)
    return Case.of(
        boxed(formulas.long_cantilever, [(0.5, 15)] * size, budget, solution.mean()), "wide", solution=solution
    )


_BRANIN = _solved("branin", pi, 2.275)
_CAMEL = _solved("camel", 0.08984201, -0.7126564)
_HARTMANN3 = _solved("hartmann3", 0.114589, 0.555649, 0.852547)
_HARTMANN6 = _solved("hartmann6", 0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573)
_TRID = _solved("trid8", 8, 14, 18, 20, 20, 18, 14, 8)
_VALLEY = _solved("rosenbrock2", 1, 1)
_LONG_VALLEY = _solved("rosenbrock4", 1, 1, 1, 1)
_BOWL = Case.of(boxed(formulas.soft_bowl, [(-1.5, 1.5)] * 6, 80, 0.0), solution=np.linspace(-0.6, 0.7, 6))
_MCCORMICK = _solved("mccormick", 0.5 - pi / 3, -0.5 - pi / 3)
_SPRING = _solved("spring", 0.05168906, 0.35671774, 11.288966)
_CANTILEVER = _solved("cantilever", *_cantilever_solution(5)[::-1])
_SUZUKI = Case.of(boxed(formulas.rosen_suzuki, [(-3, 3)] * 4, 50, -44.0), solution=(0, 1, 2, -1))
_MINIMAX = Case.of(boxed(formulas.rosen_suzuki_minimax, [(-3, 3)] * 4, 70, -44.0), "kinked", solution=(0, 1, 2, -1))
_CB2 = Case.of(boxed(formulas.cb2, [(-1, 3)] * 2, 40, 1.9522245), "kinked", solution=(1.1390377, 0.8995599))
COUPLED = _wide(formulas.coupled, 60, 300, rotate=False)

SIMULATED = (
    rough(moved(_BRANIN), 0.02),
    rough(moved(_HARTMANN6, rotate=True), 0.005),
    rough(moved(_SUZUKI, rotate=True), 0.002),
    rough(_CANTILEVER, 0.01),
    rough(moved(_VALLEY, rotate=True), 0.005),
    rough(moved(replace(_LONG_VALLEY, budget=100), rotate=True), 0.002),
    rough(moved(_BOWL, rotate=True), 0.01),
    printed(moved(_HARTMANN3, rotate=True), 3),
    printed(moved(_TRID), 4),
    printed(_SPRING, 3),
    moved(_CB2),
    moved(_MINIMAX, rotate=True),
    kinked(moved(_SUZUKI, rotate=True)),
    kinked(_SPRING),
    stepped(moved(_CAMEL, rotate=True), (0, 1), 40),
    stepped(moved(_HARTMANN3, rotate=True), (0,), 8),
    stepped(_CANTILEVER, (0, 2), 38),
    noisy(moved(_BRANIN, rotate=True), 0.1),
    noisy(moved(_HARTMANN3), 0.05),
    noisy(moved(_SUZUKI, rotate=True), 0.03),
    noisy(_MCCORMICK, 0.05),
    mixed(moved(_HARTMANN6, rotate=True), (0, 3), 8),
    mixed(moved(_SUZUKI), (1, 2), 12),
    _plated_vessel(),
    _wide_bowl(20, 120),
    _wide_cantilever(24, 100),
    padded(moved(_HARTMANN6, rotate=True), 40, 100),
    padded(moved(_BRANIN), 100, 80),
    padded(moved(_HARTMANN3), 200, 100),
    _wide(formulas.ellipsoid, 20, 300, rotate=True),
    COUPLED,
    PLATE,
    AEROFOIL,
)
"""Simulators that are not exact formulas of a few real variables."""


def _failures(name: str, region: str, where, **changes: float) -> Case:
    case = failing(EXACT[name], where)
    return replace(case, name=f"{name}-{region.split()[1]}", about=f"{name}, {region} fails", budget=80, **changes)


FAILURES = (
    _failures("branin", "a corner", lambda u: u.sum() < sqrt(2 / 3)),
    _failures("branin", "a disc in the middle", lambda u: pi * ((u - 0.5) ** 2).sum() < 1 / 3),
    _failures("hartmann6", "a slab beside the optimum", lambda u: u[5] > 2 / 3),
    _failures("hartmann3", "a slab that holds the optimum", lambda u: u[0] < 1 / 3, optimum=-3.8347363633),
    _failures("rosenbrock4", "a slab that holds the optimum", lambda u: u[3] > 2 / 3, optimum=0.045121561),
)


def _edge(size: int, budget: int) -> Case:
    """A bowl that a slanting limit cuts off, a fifth of the box before its bottom."""
    rng = np.random.default_rng(size)
    bottom, normal = rng.uniform(0.65, 0.85, size), rng.uniform(0.3, 1, size)
    normal /= np.linalg.norm(normal)

    def cut_bowl(*x: float) -> tuple[float, float]:
        return float(((x - bottom) ** 2).sum()), float((x - bottom) @ normal + 0.2)

    return replace(Case.of(boxed(cut_bowl, [(0, 1)] * size, budget, 0.04), "limit"), name=f"cut_bowl{size}")


LIMITED = tuple(_edge(size, 20 * size + 20) for size in (2, 3, 5))
EDGES = tuple(map(unmeasured, LIMITED))
"""The same problems, with a simulator that fails past the limit and does not report it."""
THIRDS = {
    "camel": lambda u: u[0] > 2 / 3,
    "rosenbrock4": lambda u: u[0] < 1 / 3,
    "spring": lambda u: u[0] > 2 / 3,
    "g9": lambda u: u[1] < 1 / 3,
}
"""A third of each box that is away from the optimum."""
CASES = (
    *EXACT.values(),
    *SIMULATED,
    *FAILURES,
    *EDGES,
    *(failing(EXACT[name], where, penalty=1e10) for name, where in THIRDS.items()),
    *(in_slots(case, 8, case.budget // 3 * 8) for case in FIRST[1::2]),
)
