"""What the benchmarks of levels, gradients and conditions share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from command import Options, table
from keeping import kept_under
from problems.offers import Boxed
from scipy.stats import gmean

from surrogate_core import Study


def rounds(study: Study, simulate: Callable[[dict[str, Any]], dict[str, Any]], slots: int = 1) -> Iterator[Study]:
    """The study after each round."""
    while not study.done:
        for row in study.ask(slots):
            study.tell(row.id, simulate(row.x))
        if fallback := study.iterations[-1].info.get("fallback"):
            raise RuntimeError(fallback)
        yield study


def truth(case: Boxed) -> tuple[np.ndarray, np.ndarray]:
    u = np.random.default_rng(999).random((1000, len(case.names)))
    return u, np.array([case.formula(case.at(each)) for each in u])


def judged(case: Boxed, study: Study) -> dict[str, float]:
    u, y = truth(case)
    mean, std = study.models().predict([dict(zip(case.names, case.at(each), strict=True)) for each in u])["f"]
    return {"error": np.sqrt(np.mean((mean - y) ** 2)) / y.std(), "coverage": np.mean(abs(mean - y) <= 1.96 * std)}


def compare_models(
    options: Options,
    cases: Sequence[Boxed],
    rival: str,
    ours: Callable[..., Any],
    theirs: Callable[..., float],
    part: str,
) -> None:
    cases, ratios = [case for case in options.chosen(cases) if len(case.outputs) == 1], []

    def measure(case: Boxed) -> tuple[float, float, float]:
        seeds, name = options.seeds(3), f"{part}/{case.name}"
        own = [kept_under(options.label, f"{name}/{seed}", lambda seed=seed: ours(case, seed)) for seed in seeds]
        coverage = np.mean([each["coverage"] for each in own])
        return np.median([each["error"] for each in own]), np.median([theirs(case, seed) for seed in seeds]), coverage

    def lines() -> Iterator[list[object]]:
        for case, (own, other, coverage) in zip(cases, options.map(measure, cases), strict=True):
            ratios.append(own / other)
            yield [case.name, f"{own:.2g}", f"{other:.2g}", f"{own / other:.2f}", f"{coverage:.0%}"]
        yield ["Geometric mean", "", "", f"{gmean(ratios):.2f}"]

    table(["Problem", "Error", rival, "Ratio", "Coverage"], lines())
