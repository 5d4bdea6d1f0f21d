"""Accuracy of the strategies for models: python benchmarks/models.py [PART ...] [--seeds N]

Finished runs are kept in benchmarks/results/models; delete that folder to measure again.
"""

import argparse

import model_papers
import numpy as np
from model_functions import HELD_OUT, TUNING
from model_runs import outcome, peer, table
from threadpoolctl import threadpool_limits

from surrogate_core.problems import EXAMPLES

FIRST_SEED = 100
"""Defaults were chosen on seeds below this."""


def geometric(values):
    return float(np.exp(np.mean(np.log(values))))


def accuracy(seeds, functions):
    """`auto`'s test error over the peer's, and whether its own account of its error holds."""

    def rows():
        ratios, times = [], []
        for kind, example in functions:
            runs = [outcome(example, "auto", seed, example.budget, 1) for seed in seeds]
            mine, theirs = np.array([r["y"]["rmse"] for r in runs]), np.array([peer(example, s)["rmse"] for s in seeds])
            ratios.append(geometric(mine / theirs))
            times += [r["seconds"] for r in runs]
            stated = geometric([r["y"]["stated"]["error"] for r in runs] / mine)
            coverage = np.mean([r["y"]["coverage"] for r in runs])
            size = f"{len(example.spec['variables'])}, {example.budget}"
            figures = f"{geometric(theirs):.1e}", f"{geometric(mine):.1e}", f"{ratios[-1]:.2g}"
            yield example.name, kind, size, *figures, f"{stated:.1f}", f"{coverage:.0%}"
        yield "**Geometric mean**", "", "", "", "", f"**{geometric(ratios):.2f}**", "", ""
        print(f"\nMedian ratio {np.median(ratios):.2f}; {np.mean(times):.3f} processor seconds a point.")

    header = ["Function", "Kind", "Variables, points", "Peer", "`auto`", "Ratio", "Stated over true error", "Coverage"]
    table(header, rows())


def failures(seeds):
    """The linkage, which fails on a third of its box, in batches of four."""

    def rows():
        for strategy in ("auto", "ace", "max-entropy", "sobol"):
            runs = [outcome(EXAMPLES["linkage"], strategy, seed, 100, 4) for seed in seeds]
            failed = np.array([r["failed"] for r in runs])
            error = np.median([r["y"]["rmse"] for r in runs])
            yield strategy, f"{error:.4f}", f"{failed[:, :50].mean():.0%}", f"{failed[:, 50:].mean():.0%}"

    table(["`linkage`, 100 points", "RMSE where it works", "Failed, first half", "Second half"], rows())


PARTS = {
    "held-out": lambda seeds: accuracy(seeds, HELD_OUT),
    "tuning": lambda seeds: accuracy(seeds, TUNING),
    "li": model_papers.li,
    "li-designs": model_papers.li_designs,
    "dependent": model_papers.dependent,
    "jang": model_papers.jang,
    "turner": model_papers.turner,
    "failures": failures,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    with threadpool_limits(1):
        for part in options.parts or PARTS:
            PARTS[part](range(options.first_seed, options.first_seed + options.seeds))


if __name__ == "__main__":
    main()
