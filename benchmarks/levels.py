"""What a coarse level saves, at a tenth of the cost.

search    the cost until a run of the last level is within 1% of the optimum, with and without the coarse level
slots     the same with four slots
fronts    the cost until a front has 99% of the hypervolume that one level reaches in 20 runs
models    the model's error against that of SMT's MFK on the same points
studies   the error of a model study at equal cost, with and without the coarse level, and how often its intervals hold
"""

from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import cache
from io import StringIO
from typing import Any

import moocore
import numpy as np
from command import Options, main, table
from keeping import RESULTS, kept, kept_under
from measures import NEVER
from offering import compare_models, judged, rounds, truth
from problems.offers import FRONTS, PAIRS, Boxed
from scipy.stats import gmean, qmc

from surrogate_core import Problem, Study

LEVEL = {"level": {"levels": ["coarse", "fine"], "costs": [0.1, 1]}}
GAP = 0.01
FRONT_RUNS, FRONT_BUDGET = 20, 35


def problem_of(spec: dict[str, Any], levels: bool) -> Problem:
    return Problem.from_dict(spec | {"variables": spec["variables"] | (LEVEL if levels else {})})


@cache
def scale(case: Boxed) -> float:
    """The optimum's size where there are limits, and otherwise its distance from the best tenth of random designs."""
    values = [case.formula(case.at(u)) for u in np.random.default_rng(0).random((2000, len(case.names)))]
    return abs(case.optimum) if len(case.outputs) > 1 else float(np.quantile(values, 0.1)) - case.optimum


def cost_to_optimum(case: Boxed, seed: int, levels: bool, slots: int) -> dict[str, Any]:
    study = Study(problem_of(case.spec(), levels), budget := 20 + 10 * len(case.names), seed)
    for _ in rounds(study, case.simulate, slots):
        if (best := study.best()) and best.outputs["f"] - case.optimum <= GAP * scale(case):
            return {"cost": study.spent, "dropped": any(each.note for each in study.levels())}
    return {"cost": NEVER * budget, "dropped": any(each.note for each in study.levels())}


def search(options: Options, slots: int = 1) -> None:
    def runs(case: Boxed, levels: bool) -> list[dict[str, Any]]:
        label = options.label
        name = f"levels/search{slots}/{case.name}/{levels}"
        seeds = options.seeds(9)
        return [kept_under(label, f"{name}/{s}", lambda s=s: cost_to_optimum(case, s, levels, slots)) for s in seeds]

    cases, ratios = options.chosen(PAIRS), {"good": [], "poor": []}

    def lines() -> Iterator[list[object]]:
        for case, both in zip(cases, options.map(lambda c: (runs(c, False), runs(c, True)), cases), strict=True):
            one, two = (np.median([run["cost"] for run in each]) for each in both)
            ratios[case.kind].append(two / one)
            dropped = f"{sum(run['dropped'] for run in both[1])} of {len(both[1])}"
            yield [case.name, case.kind, f"{one:.0f}", f"{two:.1f}", f"{two / one:.2f}", dropped]
        yield from (["Geometric mean", kind, "", "", f"{gmean(each):.2f}"] for kind, each in ratios.items() if each)

    table(["Problem", "Coarse level", "One level", "Two levels", "Ratio", "Dropped"], lines())


def _volumes(case: Boxed, seed: int, levels: bool) -> list[list[float]]:
    """The cost and the hypervolume after each round."""
    spec = case.spec() | {"outputs": {name: {"goal": "minimize"} for name in case.outputs}}
    y = np.array([case.formula(case.at(u)) for u in np.random.default_rng(0).random((2000, len(case.names)))])
    corner = 1.1 * np.ptp(front := moocore.filter_dominated(y), axis=0) + front.min(axis=0)
    return [
        [study.spent, moocore.hypervolume(np.vstack([corner, study.history.y[study.history.done]]), ref=corner)]
        for study in rounds(Study(problem_of(spec, levels), FRONT_BUDGET, seed), case.simulate)
    ]


def fronts(options: Options) -> None:
    def costs(case: Boxed) -> list[float]:
        def run(seed: int, levels: bool) -> np.ndarray:
            name = f"levels/fronts/{case.name}/{levels}/{seed}"
            return np.array(kept_under(options.label, name, lambda: _volumes(case, seed, levels)))

        both = [[run(seed, levels) for seed in options.seeds(5)] for levels in (False, True)]
        goal = (1 - GAP) * np.median([each[FRONT_RUNS - 1, 1] for each in both[0]])
        return [np.median([r[r[:, 1] >= goal, 0].min(initial=NEVER * FRONT_BUDGET) for r in runs]) for runs in both]

    cases = options.chosen(FRONTS)
    results = zip(cases, options.map(costs, cases), strict=True)
    lines = ([case.name, case.kind, f"{one:.0f}", f"{two:.1f}", f"{two / one:.2f}"] for case, (one, two) in results)
    table(["Problem", "Coarse level", "One level", "Two levels", "Ratio"], lines)


def _designs(d: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """3d fine points, and 15d coarse ones that include them."""
    fine, coarse = qmc.LatinHypercube(d, rng=seed).random(3 * d), qmc.LatinHypercube(d, rng=100 + seed).random(15 * d)
    for point in fine:
        coarse = np.delete(coarse, ((coarse - point) ** 2).sum(axis=1).argmin(), axis=0)
    return fine, np.vstack([coarse, fine])


def _own_model(case: Boxed, seed: int) -> dict[str, float]:
    study = Study(problem_of(case.spec("model"), True), 1)
    for level, points in zip(("fine", "coarse"), _designs(len(case.names), seed), strict=True):
        for u in points:
            x = dict(zip(case.names, case.at(u), strict=True)) | {"level": level}
            study.add(x, case.simulate(x))
    return judged(case, study)


def _mfk(case: Boxed, seed: int) -> float:
    from smt.applications import MFK

    (fine, coarse), (u, y), model = _designs(len(case.names), seed), truth(case), MFK(print_global=False)
    model.set_training_values(coarse, np.array([case.coarse(case.at(each)) for each in coarse]), name=0)
    model.set_training_values(fine, np.array([case.formula(case.at(each)) for each in fine]))
    with redirect_stdout(StringIO()):
        model.train()
    return float(np.sqrt(np.mean((model.predict_values(u).ravel() - y) ** 2)) / y.std())


def models(options: Options) -> None:
    def theirs(case: Boxed, seed: int) -> float:
        return kept(RESULTS / "peers" / "mfk" / f"{case.name}-{seed}.json", lambda: _mfk(case, seed))

    compare_models(options, PAIRS, "MFK", _own_model, theirs, "levels/models")


def studies(options: Options) -> None:
    def run(case: Boxed, seed: int, levels: bool = True) -> dict[str, float]:
        study = Study(problem_of(case.spec("model"), levels), 4 + 5 * len(case.names), seed)
        return judged(case, list(rounds(study, case.simulate, 8))[-1])

    def alone(case: Boxed, seed: int) -> float:
        label = options.label
        return kept_under(label, f"levels/alone/{case.name}/{seed}", lambda: run(case, seed, False))["error"]

    compare_models(options, PAIRS, "One level", run, alone, "levels/studies")


if __name__ == "__main__":
    searches = {"search": search, "slots": lambda options: search(options, 4), "fronts": fronts}
    main(__doc__, searches | {"models": models, "studies": studies})
