"""One score for each case and seed, to learn whether a change to the core helps. Lower is better.

    python benchmarks/ablation.py score --label before --only rough,front
    python benchmarks/ablation.py score --label after --only rough,front
    python benchmarks/ablation.py compare before after

From Python, `score(case, seed).value` for each of `cases("rough", goal="best")`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from command import Cells, Options, main, matches, table
from harness import own_run, run_name
from keeping import own_path
from measures import LEAST_TARGET, Run, gaps, missing, paired_ratio, runs_to
from problems import fronts, responses, single
from problems.case import Case
from scipy.stats import gmean

FLOOR = 1e-4
"""Gaps and errors below this count as equal, so that digits which nobody needs do not outweigh the rest."""
MOST_DECADES = 4
"""A run that ends further from its target than this, or has no feasible design, is charged no more."""


@dataclass(frozen=True)
class Score:
    value: float
    """One objective: the runs to the target gap; if it is never reached, the budget and half a budget more for each
    factor of ten that is left. Fronts: the missing share of hypervolume, averaged over the budget's second half.
    Models: the RMSE over the output's range."""
    final: float
    """The gap, missing share or RMSE at the end. A gap that met its target counts as the target."""
    failed: float
    """The share of evaluations that failed."""
    seconds: float
    coverage: float | None = None
    """For models, the share of true values inside the 95% interval."""


def cases(*patterns: str, goal: str | None = None) -> list[Case]:
    """The cases whose name, kind or goal fits a shell pattern, or all of them, if their programs are installed.

    A goal is "best", "front" or "model".
    """
    every = (*single.CASES, *fronts.CASES, *responses.CASES)
    found = [case for case in every if goal in (None, case.goal) and matches(patterns, case.name, case.kind, case.goal)]
    return [case for case in found if not case.missing]


def scored(case: Case, run: Run, target: float = LEAST_TARGET) -> Score:
    """The score of a run. For one objective it is the same whether or not the run stopped at the target."""
    count, coverage = len(run["seen"]), None
    if case.goal == "model":
        value = final = run["models"]["y"]["rmse"]
        coverage = run["models"]["y"]["coverage"]
    elif case.goal == "front":
        curve = missing(case, run)
        value, final = curve[case.budget // 2 :].mean(), curve[-1]
    else:
        curve = gaps(case, run)[case.slots - 1 :: case.slots]
        value, final = runs_to(curve, target) * case.slots, target
        if np.isinf(value):
            final = min(curve[-1], target * 10**MOST_DECADES)
            value = case.budget * (1 + np.log10(final / target) / 2)
        count = min(count, int(value))
    value, final = max(float(value), FLOOR), max(float(final), FLOOR)
    return Score(value, final, float(np.mean(run["failed"][:count])), run["seconds"] * count, coverage)


def _stop(case: Case, seed: int, label: str | None, target: float) -> float | None:
    """The gap at which a run may stop: none if it has no gap, or if the whole run is kept already."""
    return None if case.goal != "best" or (label and own_path(label, run_name(case, seed)).exists()) else target


def score(case: Case, seed: int, label: str | None = None, target: float = LEAST_TARGET) -> Score:
    """Run `auto` on the case. The run is kept, and read back, only if there is a label."""
    return scored(case, own_run(case, seed, label, target=_stop(case, seed, label, target)), target)


def kept_seeds(case: Case, label: str) -> set[int]:
    """The seeds for which `score` has nothing to compute."""
    folders = (own_path(label, run_name(case, 0, target=target)).parent for target in (None, LEAST_TARGET))
    return {int(path.stem) for folder in folders for path in folder.glob("*.json")}


def score_all(options: Options) -> None:
    """Geometric means over seeds."""

    def line(case: Case) -> Cells:
        scores = [score(case, seed, options.label) for seed in options.seeds(3)]
        value, final = gmean([(each.value, each.final) for each in scores])
        failed, seconds = np.mean([(each.failed, each.seconds) for each in scores], axis=0)
        coverage = f"{np.mean([each.coverage for each in scores]):.0%}" if case.goal == "model" else ""
        return case.goal, case.name, f"{value:.3g}", f"{final:.2g}", f"{failed:.0%}", coverage, f"{seconds:.1f}"

    header = ["Goal", "Case", "Score", "At the end", "Failed", "Coverage", "Seconds"]
    table(header, options.map(line, cases(*options.only)))


def _summary(pairs: Sequence[Sequence[tuple[Score, Score]]]) -> Iterator[object]:
    """The cells for pairs of scores, given by case and seed."""
    yield from (len(pairs), sum(map(len, pairs)))
    for figure in ("value", "final", "seconds"):
        ratio, error = paired_ratio([[getattr(b, figure) / getattr(a, figure) for a, b in each] for each in pairs])
        yield f"{ratio:.3f} ± {ratio * error:.3f}".removesuffix(" ± nan")
    if pairs[0][0][0].coverage is not None:
        yield "{:.1%}, {:.1%}".format(*np.mean([(a.coverage, b.coverage) for each in pairs for a, b in each], axis=0))


def compare(options: Options) -> None:
    """The second label's scores over the first's, on the cases and seeds that both have kept. It runs nothing."""
    first, second = options.arguments
    groups = defaultdict(list)
    for case in cases(*options.only):
        seeds = kept_seeds(case, first) & kept_seeds(case, second)
        if options.count or options.first is not None:
            seeds &= set(options.seeds(10**4))
        if pairs := [(score(case, seed, first), score(case, seed, second)) for seed in sorted(seeds)]:
            groups[case.goal, case.kind].append(pairs)
            groups[case.goal, "**all**"].append(pairs)
    if not groups:
        raise SystemExit(f"The labels {first!r} and {second!r} have no runs in common.")
    order = sorted(groups, key=lambda group: (group[0], group[1] == "**all**"))
    header = ["Goal", "Kind", "Cases", "Pairs", f"Score, {second} over {first}", "At the end", "Seconds", "Coverage"]
    table(header, ([*group, *_summary(groups[group])] for group in order))


if __name__ == "__main__":
    main(__doc__, {"score": score_all, "compare": compare}, takes={"compare": 2})
