"""What `recommend()` gains over `best()`, and whether its promises hold.

python benchmarks/recommend.py gain exact
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from command import Cells, Options, main, table
from harness import finish, run_name
from keeping import kept_under
from measures import LEAST_TARGET
from problems.case import Case, Design, Outputs
from problems.single import EXACT, FIRST, SIMULATED
from problems.truth import scales
from scipy.stats import gmean

from surrogate_core import Study

Verdict = dict[str, Any]


def noisy_limits(case: Case, share: float) -> Case:
    """Add declared noise of `share` of its scale to every output. A constraint's scale is 1."""

    def report(_: Design, outputs: Outputs, rng: np.random.Generator) -> Outputs:
        return {name: value + share * scales(case).get(name, 1.0) * rng.normal() for name, value in outputs.items()}

    spec = {**case.spec, "outputs": {name: entry | {"noisy": True} for name, entry in case.spec["outputs"].items()}}
    return replace(case, name=f"{case.name}-noisy_limits", kind="noisy_limits", spec=spec, report=report)


CASES = (
    *(case for case in SIMULATED if case.kind in ("rough", "noisy", "printed") and not case.programs),
    *(noisy_limits(EXACT[name], share) for name, share in (("gramacy", 0.05), ("g24", 0.05), ("cantilever", 0.03))),
)


def judged(case: Case, study: Study) -> Verdict:
    """The truth about both answers of a finished study."""

    def truth(x: Design | None) -> dict[str, Any]:
        if (true := x and case.true(x)) is None:
            return {"gap": np.inf, "holds": False}
        (scale,), (cost,) = scales(case).values(), case.costs(true)
        return {"gap": abs(cost - case.optimum) / scale, "holds": case.feasible(true)}

    best, advice = study.best(), study.recommend()
    verdict = {"best": truth(best and best.x), "advice": truth(advice and advice.x)}
    if advice is None or not advice.predicted:
        return verdict
    true = case.simulate(advice.x)
    errors = {name: abs(advice.outputs[name] - true[name]) / std for name, std in advice.std.items() if std}
    return verdict | {"confident": advice.confident, "errors": errors, "new": advice.id is None}


def verdicts(case: Case, options: Options, count: int) -> list[Verdict]:
    def one(seed: int) -> Verdict:
        name = f"recommend/{run_name(case, seed)}"
        return kept_under(options.label, name, lambda: judged(case, finish(case, seed)))

    return [one(seed) for seed in options.seeds(count)]


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" if flags else ""


def gap_of(runs: list[Verdict], answer: str) -> float:
    """The median gap. Differences under the least that matters to an engineer do not count."""
    return max(float(np.median([run[answer]["gap"] for run in runs])), LEAST_TARGET)


def summary(name: str, groups: list[tuple[Case, list[Verdict]]]) -> Cells:
    """Gaps are geometric means over the problems, and the counts are sums."""
    runs, limited = (
        [run for _, each in groups for run in each],
        [r for c, each in groups if c.constraints for r in each],
    )
    gaps = (f"{gmean([gap_of(each, answer) for _, each in groups]):.1%}" for answer in ("best", "advice"))
    errors = [pair for run in runs for pair in run.get("errors", {}).items()]
    return [
        name,
        _share(["errors" in run for run in runs]),
        *gaps,
        _share([run["best"]["holds"] for run in limited]),
        _share([run["advice"]["holds"] for run in limited]),
        _share([run["advice"]["holds"] for run in limited if run.get("confident")]),
        _share([error <= 1.96 for output, error in errors if output == "f"]),
        _share([error <= 1.96 for output, error in errors if output != "f"]),
    ]


HEADER = ["Problem", "Models chose", "Gap of `best()`", "Of `recommend()`", "Limits hold at `best()`"]
HEADER += ["At `recommend()`", "Where 95% is stated", "Objective in its interval", "Other outputs in theirs"]


def gain(options: Options) -> None:
    """A gap is the true objective's distance from the optimum, to either side, since a design may break a limit."""

    def lines() -> Iterator[Cells]:
        groups = []
        for case, runs in zip(cases, options.map(lambda case: verdicts(case, options, 10), cases), strict=True):
            groups.append((case, runs))
            yield summary(case.name, groups[-1:])
        for kind in dict.fromkeys(case.kind for case in cases):
            yield summary(kind, [group for group in groups if group[0].kind == kind])
        yield summary("All", groups)

    cases = options.chosen(CASES)
    table(HEADER, lines())


def exact(options: Options) -> None:
    """On exact formulas the models should leave the choice to `best()`."""

    def line(case: Case) -> Cells:
        return [case.name, _share(["errors" in run for run in verdicts(case, options, 2)])]

    table(["Exact problem", "Models chose"], options.map(line, options.chosen(FIRST)))


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (gain, exact)})
