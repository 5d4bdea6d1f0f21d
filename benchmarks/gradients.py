"""What gradients save. A call gives the values and all their derivatives.

smooth     the calls until a start's gap has fallen to a thousandth, against the better of SLSQP and L-BFGS-B
basins     the calls until the best basin is found, against their restarts from random points
inexact    the same search with gradients that are inexact, wrong or missing, against one that has none
models     the model's error against that of SMT's GEKPLS on the same points
proposing  the seconds of a proposal at 100 rows of 20 variables
"""

import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from functools import cache
from io import StringIO
from itertools import product
from typing import Any

import numpy as np
from command import Options, main, table
from keeping import RESULTS, kept, kept_under
from measures import NEVER
from offering import compare_models, judged, rounds, truth
from problems.offers import BASINS, SMOOTH, Boxed, rosenbrock, soft_bowl
from scipy.optimize import minimize
from scipy.stats import gmean, qmc

from surrogate_core import Problem, Study

BUDGET = 150
PEERS = list(product(("SLSQP", "L-BFGS-B"), (False, True)))
"""Each method in the unit cube, on the objective as it is and on the objective over its first slope."""
TOLERANCE = 1e-4
"""The peers approach a limit from outside, so their designs may break it by this much. Ours may not."""


class _Reached(Exception):
    pass


def descend(
    case: Boxed, start: np.ndarray, peer: tuple[str, bool], seen: list[float], goal: float, ftol: float
) -> None:
    """Add each call's value to `seen`, infinite if it breaks a limit. It raises `_Reached` at the goal."""
    width = np.subtract(case.upper, case.lower)

    @cache
    def call(key: bytes) -> tuple[np.ndarray, np.ndarray]:
        values = np.atleast_1d(case.formula(x := case.at(np.frombuffer(key))))
        seen.append(values[0] if (values[1:] <= TOLERANCE).all() else np.inf)
        if seen[-1] <= goal:
            raise _Reached
        return values, case.jacobian(x) * width

    def part(kind: int, rows: Any, factor: float) -> Callable[[np.ndarray], Any]:
        return lambda u: factor * call(u.tobytes())[kind][rows]

    size = np.linalg.norm(call(start.tobytes())[1][0]) + 1e-30 if peer[1] else 1.0
    limits = [{"type": "ineq", "fun": part(0, slice(1, None), -1), "jac": part(1, slice(1, None), -1)}]
    minimize(
        part(0, 0, 1 / size),
        start,
        jac=part(1, 0, 1 / size),
        method=peer[0],
        bounds=[(0, 1)] * len(start),
        constraints=limits if len(case.outputs) > 1 else (),
        options={"maxiter": 1000, "ftol": ftol},
    )


def peer_calls(case: Boxed, starts: np.ndarray, peer: tuple[str, bool], goal: float, ftol: float = 1e-14) -> float:
    seen: list[float] = []
    with suppress(_Reached):
        for start in starts:
            descend(case, start, peer, seen, goal, ftol)
            if len(seen) > BUDGET:
                break
    return len(seen) if seen[-1] <= goal and len(seen) <= BUDGET else NEVER * BUDGET


def peers_of(case: Boxed) -> list[tuple[str, bool]]:
    return [peer for peer in PEERS if len(case.outputs) == 1 or peer[0] == "SLSQP"]


@cache
def optimum(case: Boxed) -> float:
    def least() -> float:
        seen: list[float] = []
        for start in np.random.default_rng(0).random((2000 if case.kind == "basins" else 5, len(case.names))):
            descend(case, start, ("SLSQP", True), calls := [], -np.inf, 1e-14)
            seen.append(calls[-1])
        return float(min(seen))

    return kept(RESULTS / "peers" / "optima" / f"{case.name}.json", least)


def goal_from(case: Boxed, u: np.ndarray, share: float) -> float:
    """Where there are limits, a start can lie below the optimum, and the gap is at least the optimum's size."""
    gap = np.atleast_1d(case.formula(case.at(u)))[0] - optimum(case)
    return optimum(case) + share * (gap if len(case.outputs) == 1 else max(abs(gap), abs(optimum(case))))


def own_calls(case: Boxed, start: np.ndarray | None, goal: float, seed: int, simulate: Any = None) -> float:
    initial = None if start is None else [dict(zip(case.names, case.at(start), strict=True))]
    problem = Problem.from_dict(case.spec(gradient=simulate != case.simulate))
    study = Study(problem, BUDGET, seed, initial=initial)
    for _ in rounds(study, simulate or (lambda x: case.simulate(x, True))):
        if (best := study.best()) and best.outputs["f"] <= goal:
            return len(study.rows)
    return NEVER * BUDGET


def _ratios(options: Options, cases: Any, measure: Callable[[Boxed], Any], header: list[str]) -> None:
    """`measure` gives pairs of our calls and the peer's."""
    cases, ratios = options.chosen(cases), []

    def lines() -> Iterator[list[object]]:
        for case, pairs in zip(cases, options.map(measure, cases), strict=True):
            ratios.append([own / peer for own, peer in pairs])
            yield [case.name, *(cell for own, peer in pairs for cell in (f"{own:g}", f"{peer:g}", f"{own / peer:.2f}"))]
        yield ["Geometric mean", *(cell for mean in gmean(ratios) for cell in ("", "", f"{mean:.2f}"))]

    table(["Problem", *(cell for title in header for cell in (title, "Peer", "Ratio"))], lines())


def smooth(options: Options) -> None:
    def from_starts(case: Boxed, starts: dict[int, np.ndarray], part: str) -> tuple[float, float]:
        own, others = [], []
        for seed, u in starts.items():
            goal, name = goal_from(case, u, 1e-3), f"gradients/{part}/{case.name}/{seed}"
            own.append(kept_under(options.label, name, lambda u=u, goal=goal, s=seed: own_calls(case, u, goal, s)))
            others.append([peer_calls(case, u[None], peer, goal) for peer in peers_of(case)])
        return np.median(own), np.median(others, axis=0).min()

    def measure(case: Boxed) -> list[tuple[float, float]]:
        seeds, d = options.seeds(5), len(case.names)
        random = {seed: np.random.default_rng(seed).random(d) for seed in seeds}
        return [from_starts(case, {seeds[0]: np.full(d, 0.5)}, "centre"), from_starts(case, random, "random")]

    _ratios(options, SMOOTH, measure, ["From the centre", "From random starts"])


def basins(options: Options) -> None:
    def measure(case: Boxed) -> list[tuple[float, float]]:
        d, own, others = len(case.names), [], []
        values = [case.formula(case.at(u)) for u in np.random.default_rng(0).random((1000, d))]
        goal = optimum(case) + 0.01 * (np.median(values) - optimum(case))
        for seed in options.seeds(7):
            starts, name = np.random.default_rng(seed).random((BUDGET, d)), f"gradients/basins/{case.name}/{seed}"
            own.append(kept_under(options.label, name, lambda u=starts[0], s=seed: own_calls(case, u, goal, s)))
            others.append([peer_calls(case, starts, peer, goal, ftol) for peer in PEERS for ftol in (1e-3, 1e-6)])
        return [(np.median(own), np.median(others, axis=0).min())]

    _ratios(options, BASINS, measure, ["Calls"])


FAULTS: dict[str, Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]] = {
    "Exact": lambda g, typical, rng: g,
    "Off by 10%": lambda g, typical, rng: g * (1 + 0.1 * rng.standard_normal(len(g))),
    "Biased by 10%": lambda g, typical, rng: g + 0.1 * np.roll(typical, 1),
    "One sign wrong": lambda g, typical, rng: g * np.append(-1, np.ones(len(g) - 1)),
    "All signs wrong": lambda g, typical, rng: -g,
    "1000 times too large": lambda g, typical, rng: 1000 * g,
    "Half missing": lambda g, typical, rng: g * (np.nan if rng.random() < 0.5 else 1),
    "All missing": lambda g, typical, rng: g * np.nan,
}
_SMALL = (
    SMOOTH[0],
    Boxed("rosenbrock4", "free", rosenbrock, [-2] * 4, [2] * 4),
    Boxed("soft_bowl8", "free", soft_bowl, [-1.5] * 8, [1.5] * 8),
)


def inexact(options: Options) -> None:
    def calls(case: Boxed, fault: str | None, seed: int) -> float:
        rng, width = np.random.default_rng(seed), np.subtract(case.upper, case.lower)
        typical = case.jacobian(case.at(0.5))[0] * width

        def simulate(x: dict[str, Any]) -> dict[str, Any]:
            slopes = FAULTS[fault](case.jacobian(case.array(x))[0] * width, typical, rng) / width
            return case.simulate(x) | {"f_gradient": dict(zip(case.names, slopes, strict=True))}

        goal, name = goal_from(case, np.full(len(width), 0.5), 1e-3), f"gradients/inexact/{case.name}/{fault}/{seed}"
        run = simulate if fault else case.simulate
        return kept_under(options.label, name, lambda: own_calls(case, None, goal, seed, run))

    def line(fault: str | None) -> list[object]:
        medians = (np.median([calls(case, fault, seed) for seed in options.seeds(3)]) for case in cases)
        return [fault or "Not declared", *(f"{each:g}" for each in medians)]

    cases = options.chosen(_SMALL)
    table(["Gradients", *(case.name for case in cases)], options.map(line, [None, *FAULTS]))


def _design(case: Boxed, seed: int) -> np.ndarray:
    return qmc.LatinHypercube(len(case.names), rng=seed).random(2 * len(case.names))


def _own_model(case: Boxed, seed: int) -> dict[str, float]:
    study = Study(Problem.from_dict(case.spec("model", gradient=True)), 1)
    for u in _design(case, seed):
        study.add(x := dict(zip(case.names, case.at(u), strict=True)), case.simulate(x, True))
    return judged(case, study)


def _gekpls(case: Boxed, seed: int) -> float:
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    points, (u, y), space = _design(case, seed), truth(case), DesignSpace([[0.0, 1.0]] * len(case.names))
    model = GEKPLS(design_space=space, theta0=[1e-2] * 2, n_comp=2, extra_points=2, print_global=False)
    model.set_training_values(points, np.array([case.formula(case.at(each)) for each in points]))
    slopes = np.array([case.jacobian(case.at(each))[0] for each in points]) * np.subtract(case.upper, case.lower)
    for i in range(len(case.names)):
        model.set_training_derivatives(points, slopes[:, i], i)
    with redirect_stdout(StringIO()):
        model.train()
    return float(np.sqrt(np.mean((model.predict_values(u).ravel() - y) ** 2)) / y.std())


def models(options: Options) -> None:
    def theirs(case: Boxed, seed: int) -> float:
        return kept(RESULTS / "peers" / "gekpls" / f"{case.name}-{seed}.json", lambda: _gekpls(case, seed))

    cases = [case for case in (*SMOOTH, *BASINS) if len(case.outputs) == 1 and 6 <= len(case.names) <= 30]
    compare_models(options, cases, "GEKPLS", _own_model, theirs, "gradients/models")


def proposing(options: Options) -> None:
    case, seconds = Boxed("rosenbrock20", "free", rosenbrock, [-2] * 20, [2] * 20), dict[str, list[float]]()
    for seed, imported in product(options.seeds(2), (0, 90)):
        study = Study(Problem.from_dict(case.spec(gradient=True)), 200, seed)
        for u in np.random.default_rng(seed).random((imported, 20)):
            study.add(x := dict(zip(case.names, case.at(u), strict=True)), case.simulate(x, True))
        while len(study.rows) < 110:
            before, (row,) = time.perf_counter(), study.ask()
            if row.id >= 90:
                seconds.setdefault(row.origin, []).append(time.perf_counter() - before)
            study.tell(row.id, case.simulate(row.x, True))
    lines = ([step, len(each), f"{np.median(each):.2f}", f"{max(each):.2f}"] for step, each in seconds.items())
    table(["Step", "Proposals", "Median seconds", "Longest"], lines)


if __name__ == "__main__":
    main(__doc__, {"smooth": smooth, "basins": basins, "inexact": inexact, "models": models, "proposing": proposing})
