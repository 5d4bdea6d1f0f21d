"""Whether the stated error and the intervals hold on the tables that users import: grids and other sweeps."""

import itertools
from collections.abc import Callable

import numpy as np
from command import Cells, Options, table
from keeping import kept_under
from measures import judge
from problems.case import Case
from problems.responses import HELD_OUT, SIMULATED, TUNING
from scipy.stats import gmean

from surrogate_core import Study

Design = Callable[[int, np.random.Generator], np.ndarray]
CASES = [case for case in (*TUNING, *HELD_OUT, *SIMULATED) if 2 <= case.dimension <= 3 and not case.programs]


def _product(levels: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(list(itertools.product(*levels)))


def grid(d: int, rng: np.random.Generator) -> np.ndarray:
    """Four to eight even levels of each of two variables, or four or five of three, in a shuffled order."""
    return _product([np.linspace(0, 1, rng.integers(4, 9 if d < 3 else 6)) for _ in range(d)], rng)


def holed(d: int, rng: np.random.Generator) -> np.ndarray:
    """A grid with uneven levels that lacks a fifth of its rows."""
    count = 7 if d < 3 else 5
    u = _product([(np.arange(count) + rng.random(count)) / count for _ in range(d)], rng)
    return u[len(u) // 5 :]


def one_at_a_time(d: int, rng: np.random.Generator) -> np.ndarray:
    base = rng.uniform(0.3, 0.7, d)
    return np.array([base, *(np.where(np.arange(d) == i, v, base) for i in range(d) for v in np.linspace(0, 1, 8))])


DESIGNS: dict[str, Design] = {
    "A grid": grid,
    "Uneven levels, with holes": holed,
    "A grid and six random rows": lambda d, rng: np.vstack([grid(d, rng), rng.random((6, d))]),
    "Three levels": lambda d, rng: _product([np.linspace(0, 1, 3)] * d, rng),
    "One at a time": one_at_a_time,
    "One at a time and six random rows": lambda d, rng: np.vstack([one_at_a_time(d, rng), rng.random((6, d))]),
    "One crowd": lambda d, rng: rng.uniform(0, 0.7, d) + 0.3 * rng.random((15 * d, d)),
}


def _figures(case: Case, design: Design, seed: int) -> dict[str, float]:
    study, rng = Study(case.problem, 1), np.random.default_rng([seed, CASES.index(case)])
    for x in map(case.design, design(case.dimension, rng)):
        study.add(x, case.report(x, case.simulate(x), rng) if case.report else case.simulate(x))
    return judge(case, study)["y"]


def sweeps(options: Options) -> None:
    """Each kind of table, on every response in two or three variables."""

    def line(name: str) -> Cells:
        runs = [
            kept_under(options.label, f"{c.key}/{name}/{seed}", lambda c=c, s=seed: _figures(c, DESIGNS[name], s))
            for c in options.chosen(CASES)
            for seed in options.seeds(1)
        ]
        held = np.array([run["coverage"] for run in runs])
        ratios = np.array([run["stated"] / run["rmse"] for run in runs if run["stated"] is not None])
        stated = [f"{gmean(ratios):.1f}", (ratios < 0.5).sum(), (ratios > 2).sum()] if len(ratios) else [""] * 3
        return [name, len(runs), len(runs) - len(ratios), *stated, f"{held.mean():.0%}", (held < 0.85).sum()]

    header = ["Table", "Studies", "Error unknown", "Stated over true error", "Under half", "Over twice", "Coverage"]
    table([*header, "Under 85%"], options.map(line, list(DESIGNS)))
