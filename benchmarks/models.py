"""Accuracy of the strategies for models, against scikit-learn and against their papers.

python benchmarks/models.py held-out rough
"""

from collections.abc import Iterator, Sequence
from functools import partial

import model_papers
import numpy as np
from command import Cells, Options, main, table
from harness import own_run
from peers import gaussian_process
from problems.case import Case
from problems.responses import HELD_OUT, LINKAGE, SIMULATED, TUNING
from scipy.stats import gmean


def accuracy(cases: Sequence[Case], options: Options) -> None:
    """`auto`'s test error over the peer's, without and with a fitted nugget, and whether its own account holds."""
    seeds = options.seeds(5)

    def line(case: Case) -> tuple[Cells, list[float]]:
        runs = [own_run(case, seed, options.label) for seed in seeds]
        mine, stated, coverage = np.array([[r["models"]["y"][k] for r in runs] for k in ("rmse", "stated", "coverage")])
        peers = [gmean([gaussian_process(case, seed, nugget)["rmse"] for seed in seeds]) for nugget in (False, True)]
        ratios = [gmean(mine) / error for error in peers]
        cells = [*(f"{error:.1e}" for error in (*peers, gmean(mine))), *(f"{ratio:.2g}" for ratio in ratios)]
        cells += [f"{gmean(stated / mine):.1f}", f"{coverage.mean():.0%}", f"{gmean([r['seconds'] for r in runs]):.3f}"]
        return [case.name, case.about, f"{case.dimension}, {case.budget}", *cells], ratios

    def lines() -> Iterator[Cells]:
        ratios = []
        for cells, pair in options.map(line, cases):
            ratios.append(pair)
            yield cells
        yield ["**Geometric mean**", *[""] * 5, *(f"**{ratio:.2f}**" for ratio in gmean(ratios))]
        yield ["Median", *[""] * 5, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))]

    header = ["Function", "Kind", "Variables, points", "Peer", "With a nugget", "`auto`", "Ratio", "With a nugget"]
    if cases := options.chosen(cases):
        table([*header, "Stated over true error", "Coverage", "Seconds a point"], lines())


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
    "li": model_papers.li,
    "li-designs": model_papers.li_designs,
    "dependent": model_papers.dependent,
    "jang": model_papers.jang,
    "turner": model_papers.turner,
    "failures": failures,
}

if __name__ == "__main__":
    main(__doc__, PARTS)
