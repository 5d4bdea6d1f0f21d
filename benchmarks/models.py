"""Accuracy, honesty and speed of the models, against scikit-learn and against their papers.

python benchmarks/models.py simulated searches
"""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import model_papers
import model_sweeps
import numpy as np
from command import Cells, Options, main, table
from harness import finish, own_run
from keeping import kept_under
from measures import errors, judge
from peers import fitted_process, gaussian_process
from problems import single
from problems.case import Case
from problems.responses import HELD_OUT, LINKAGE, SIMULATED, TUNING
from problems.truth import sample
from scipy.stats import gmean

from surrogate_core import Problem, Study
from surrogate_core.analysis.accuracy import measure

Figures = dict[str, float]
MOST_VARIABLES = 40
"""After a search in more variables, the peer's fit takes minutes."""
EXACT = 1e-6
"""An error, as a share of the range, below which models are not told apart."""


def _compare(cases: Sequence[Case], options: Options, runs_of: Callable[[Case], list[Figures]]) -> None:
    """Each case's error over the `peer`'s and whether its own account holds, from the figures of each seed."""

    def line(case: Case) -> tuple[Cells, float]:
        runs = runs_of(case)
        peer, mine = (gmean([run[key] for run in runs]) for key in ("peer", "rmse"))
        known = [max(run["stated"], EXACT) / max(run["rmse"], EXACT) for run in runs if run["stated"] is not None]
        ratio, coverage = max(mine, EXACT) / max(peer, EXACT), np.mean([run["coverage"] for run in runs])
        cells = [f"{peer:.1e}", f"{mine:.1e}", f"{ratio:.2g}", f"{gmean(known):.1f}" if known else "unknown"]
        cells += [f"{coverage:.0%}", f"{sum(run['noise'] > 0 for run in runs)} of {len(runs)}"]
        return [case.name, case.about, f"{case.dimension}, {case.budget}", *cells], ratio

    def lines() -> Iterator[Cells]:
        ratios = []
        for cells, ratio in options.map(line, cases):
            ratios.append(ratio)
            yield cells
        yield ["**Geometric mean**", *[""] * 4, f"**{gmean(ratios):.2f}**"]
        yield ["Median", *[""] * 4, f"{np.median(ratios):.2f}"]

    header = ["Function", "Kind", "Variables, points", "Peer", "`auto`", "Ratio", "Stated over true error", "Coverage"]
    if cases := [case for case in options.chosen(cases) if not case.missing]:
        table([*header, "Scatter found"], lines())


def accuracy(cases: Sequence[Case], options: Options) -> None:
    """Studies that are run for their model, against the peer on a hypercube."""

    def run(case: Case, seed: int) -> Figures:
        return own_run(case, seed, options.label)["models"]["y"] | {"peer": gaussian_process(case, seed)["rmse"]}

    _compare(cases, options, lambda case: [run(case, seed) for seed in options.seeds(3)])


def searches(cases: Sequence[Case], options: Options) -> None:
    """The model of the objective once a search has ended, against the peer on the same rows."""

    def compute(case: Case, seed: int) -> Figures:
        study, truth = finish(case, seed), sample(case)[1]["f"]
        model = study.models().by_output["f"]
        error = measure(study.problem, study.history, model)["error"]
        peer = errors(fitted_process(case, model.X, model.y, seed), truth)["rmse"]
        return judge(case, study)["f"] | {"peer": peer, "stated": error and error * np.ptp(model.y) / np.ptp(truth)}

    def run(case: Case, seed: int) -> Figures:
        return kept_under(options.label, f"{case.key}/model/{seed}", partial(compute, case, seed))

    cases = [case for case in cases if case.dimension <= MOST_VARIABLES]
    _compare(cases, options, lambda case: [run(case, seed) for seed in options.seeds(3)])


def speed(options: Options) -> None:
    """Processor seconds of a whole `ask` for eight points, on imported rows and in the next rounds."""

    def line(size: tuple[int, int, int]) -> Cells:
        rows, d, m = size
        rng, names = np.random.default_rng(0), [f"x{i}" for i in range(d)]
        waves, outputs = rng.normal(size=(d, m)) * 3 / np.sqrt(d), {f"y{j}": {"goal": "model"} for j in range(m)}
        variables = {name: {"lower": 0, "upper": 1} for name in names}
        study, seconds = Study(Problem.from_dict({"variables": variables, "outputs": outputs}), 100), []

        def simulate(u: np.ndarray) -> dict[str, float]:
            return dict(zip(outputs, np.sin(u @ waves) + abs(u[0] - u[1]) * u[2], strict=True))

        for u in rng.random((rows, d)):
            study.add(dict(zip(names, u, strict=True)), simulate(u))
        for _ in range(4):
            start, points = time.process_time(), study.ask(8)
            seconds.append(time.process_time() - start)
            for point in points:
                study.tell(point.id, simulate(np.array(list(point.x.values()))))
        return [f"{rows:,}", d, m, f"{seconds[0]:.1f}", f"{max(seconds[1:]):.1f}"]

    sizes = [(10_000, 6, 1), (10_000, 20, 1), (100, 6, 50), (400, 10, 50), (300, 10, 1), (400, 200, 1)]
    header = ["Rows", "Variables", "Outputs", "First `ask`", "Slowest of the next three"]
    table(header, options.map(line, sizes))


def failures(options: Options) -> None:
    """The linkage, which fails on a third of its box, in batches of four."""

    def line(strategy: str) -> Cells:
        runs = [own_run(LINKAGE, seed, options.label, strategy) for seed in options.seeds(5)]
        failed, error = np.array([r["failed"] for r in runs]), np.median([r["models"]["y"]["rmse"] for r in runs])
        return [strategy, f"{error:.4f}", f"{failed[:, :50].mean():.0%}", f"{failed[:, 50:].mean():.0%}"]

    lines = options.map(line, ("auto", "ace", "max-entropy", "sobol"))
    table(["`linkage`, 100 points", "RMSE where it works", "Failed, first half", "Second half"], lines)


PARTS = {
    "held-out": partial(accuracy, HELD_OUT),
    "simulated": partial(accuracy, SIMULATED),
    "tuning": partial(accuracy, TUNING),
    "searches": partial(searches, single.SIMULATED),
    "exact-searches": partial(searches, single.FIRST),
    "sweeps": model_sweeps.sweeps,
    "speed": speed,
    "li": model_papers.li,
    "li-designs": model_papers.li_designs,
    "dependent": model_papers.dependent,
    "jang": model_papers.jang,
    "turner": model_papers.turner,
    "failures": failures,
}

if __name__ == "__main__":
    main(__doc__, PARTS)
