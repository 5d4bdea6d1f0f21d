"""What `when` saves: the runs until a design is within 1% of the optimum.

search  with and without `when`
optuna  with `when`, against the best of Optuna's samplers
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from command import Options, main, table
from keeping import RESULTS, kept, kept_under
from measures import NEVER
from offering import rounds
from problems.branching import BRANCHING, Branching
from scipy.stats import gmean

from surrogate_core import Problem, Study

BUDGET = 100
SAMPLERS = ("TPE", "GP", "GP on all variables")


@cache
def goal(case: Branching) -> float:
    """The 1% is of the optimum where there are limits, and otherwise of its distance from the median design."""
    rng = np.random.default_rng(0)

    def value(name: str, each: Any) -> Any:
        return each[rng.integers(len(each))] if isinstance(each, list) else rng.uniform(*each)

    median = np.median([case.simulate(case.draw(value))["f"] for _ in range(2000)])
    return case.optimum + 0.01 * (abs(case.optimum) if case.limits else median - case.optimum)


def own_runs(case: Branching, conditions: bool, seed: int) -> float:
    study = Study(Problem.from_dict(case.spec(conditions)), BUDGET, seed)
    for _ in rounds(study, case.simulate):
        if (best := study.best()) and best.outputs["f"] <= goal(case):
            return len(study.rows)
    return NEVER * BUDGET


def optuna_runs(case: Branching, sampler: str, seed: int) -> float:
    """The first two samplers are asked only for the variables that count, which is Optuna's way to state conditions."""
    import optuna
    import torch

    reached = []

    def objective(trial: optuna.Trial) -> float:
        def value(name: str, each: Any) -> Any:
            return trial.suggest_categorical(name, each) if isinstance(each, list) else trial.suggest_float(name, *each)

        flat = sampler == SAMPLERS[2]
        outputs = case.simulate(
            {key: value(key, each) for key, each in case.variables.items()} if flat else case.draw(value)
        )
        breaches = {name: outputs[name] - limit["at_most"] for name, limit in case.limits.items()}
        for name, breach in breaches.items():
            trial.set_constraint(name, breach)
        if outputs["f"] <= goal(case) and max(breaches.values(), default=0) <= 0:
            reached.append(trial.number + 1)
            trial.study.stop()
        return outputs["f"]

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        tree = optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
        chosen = tree if sampler == "TPE" else optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
        optuna.create_study(sampler=chosen).optimize(objective, BUDGET)
    return reached[0] if reached else NEVER * BUDGET


def _median(options: Options, case: Branching, conditions: bool) -> float:
    name = f"conditions/{case.name}/{conditions}"
    runs = (
        kept_under(options.label, f"{name}/{s}", lambda s=s: own_runs(case, conditions, s)) for s in options.seeds(9)
    )
    return float(np.median(list(runs)))


def _compare(options: Options, rivals: Any, measure: Callable[[Branching], list[float]]) -> None:
    cases, ratios = options.chosen(BRANCHING), []

    def lines() -> Iterator[list[object]]:
        results = options.map(lambda case: [_median(options, case, True), *measure(case)], cases)
        for case, runs in zip(cases, results, strict=True):
            ratios.append(runs[0] / min(runs[1:]))
            yield [case.name, *(f"{each:g}" for each in runs), f"{ratios[-1]:.2f}"]
        yield ["Geometric mean", "", *[""] * len(rivals), f"{gmean(ratios):.2f}"]

    table(["Problem", "With `when`", *rivals, "Ratio"], lines())


def search(options: Options) -> None:
    _compare(options, ["Without"], lambda case: [_median(options, case, False)])


def against_optuna(options: Options) -> None:
    def runs(case: Branching, sampler: str, seed: int) -> float:
        path = RESULTS / "peers" / "optuna" / f"{case.name}-{SAMPLERS.index(sampler)}-{seed}.json"
        return kept(path, lambda: optuna_runs(case, sampler, seed))

    def medians(case: Branching) -> list[float]:
        return [np.median([runs(case, sampler, seed) for seed in options.seeds(5)]) for sampler in SAMPLERS]

    _compare(options, SAMPLERS, medians)


if __name__ == "__main__":
    main(__doc__, {"search": search, "optuna": against_optuna})
