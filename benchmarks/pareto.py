"""The strategies for Pareto fronts, against Optuna's GPSampler and against their papers.

python benchmarks/pareto.py peer rough
"""

import multiprocessing
import resource
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from command import Cells, Options, main, table
from harness import Strategy, own_run
from measures import NEVER, Run, missing, runs_to
from peers import OPTUNA_FOR_FRONTS
from problems.case import Case
from problems.fronts import BUILT_IN, COMPARED, FIVE_OBJECTIVES, ROUGH, from_pymoo
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from surrogate_core import Study

GENETIC = ("moga", "k-moga", "improved-moga")
LI = {"zdt1": (398, 172, 102), "zdt2": (417, 156, 71), "zdt3": (485, 243, 149), "gear_train": (471, 234, 203)}
LEE = {"osyczka_kundu": 378, "valley": 85}
AUTO = {"osyczka_kundu": 40, "valley": 30, "zdt1": 30, "zdt2": 40, "zdt3": 45}


def own_runs(case: Case, options: Options, strategy: Strategy = "auto") -> list[Run]:
    """The defaults for fronts were chosen on seeds below 200."""
    return [own_run(case, seed, options.label, strategy) for seed in options.seeds(10, first=200)]


def curves(case: Case, runs: Sequence[Run]) -> np.ndarray:
    """The missing shares of the true hypervolume, by seed and evaluation."""
    return np.array([missing(case, run) for run in runs])


def first(curve: np.ndarray, level: float) -> str:
    """The evaluations until the median run misses at most `level`."""
    return f"{runs_to(np.median(curve, axis=0), level):.0f}".replace("inf", "never")


def in_time(curve: np.ndarray, count: int) -> str:
    return f"{(curve[:, count - 1] <= 0.03).sum()} of {len(curve)}"


def li(options: Options) -> None:
    def lines(case: Case) -> list[Cells]:
        population = 50 if case.name == "gear_train" else 30
        results = [own_runs(case, options, {"name": name, "population": population}) for name in GENETIC]
        found, rows = [curves(case, runs) for runs in results], []
        common = max(np.median(curve[:, -1]) for curve in found)
        for method, published, runs, curve in zip(GENETIC, LI[case.name], results, found, strict=True):
            counts = np.array([len(run["seen"]) for run in runs])
            stopped, share = f"{(counts < case.budget).sum()} of {len(counts)}", f"{1 - np.median(curve[:, -1]):.1%}"
            reached = f"{first(curve, common)} ({1 - common:.1%})"
            rows.append([case.name, method, published, round(counts.mean()), stopped, share, reached])
        return rows

    cases = options.chosen(replace(BUILT_IN[name], budget=1000, slots=50) for name in LI)
    header = ["Problem", "Method", "Published", "Evaluations", "Stopped by its rule", "Share", "To the common share"]
    table(header, chain.from_iterable(options.map(lines, cases)))


def lee(options: Options) -> None:
    def line(case: Case) -> Cells:
        runs, published = own_runs(case, options, "mo-asmo"), LEE[case.name]
        curve, stop = curves(case, runs), round(np.mean([len(run["seen"]) for run in runs]))
        share, broken = f"{1 - np.median(curve[:, -1]):.1%}", sum(run["broken"] for run in runs)
        return [case.name, published, first(curve, 0.03), in_time(curve, published), stop, share, broken]

    cases = options.chosen(replace(BUILT_IN[name], budget=378, slots=5) for name in LEE)
    header = ["Problem", "Published", "To 97%", "Seeds with 97% in time", "Stops at", "Share then", "Broken rules"]
    table(header, options.map(line, cases))


def auto(options: Options) -> None:
    def line(case: Case) -> Cells:
        curve = curves(case, own_runs(case, options))
        return [case.name, AUTO[case.name], first(curve, 0.03), in_time(curve, AUTO[case.name])]

    cases = options.chosen(map(BUILT_IN.get, AUTO))
    table(["Problem", "Target", "Evaluations to 97%", "Seeds with 97% in time"], options.map(line, cases))


def against_optuna(cases: Sequence[Case], options: Options) -> None:
    """The evaluations until `auto` has Optuna's final result, over the budget and over Optuna's own to it."""

    def line(case: Case) -> tuple[Cells, tuple[float, float, float]]:
        both = OPTUNA_FOR_FRONTS.runs(case), own_runs(case, options)
        theirs, ours = (np.median(curves(case, runs), axis=0) for runs in both)
        count = min(runs_to(ours, theirs[-1]), NEVER * case.budget)
        share, ratio = count / case.budget, count / runs_to(theirs, theirs[-1])
        slow, fast = (np.median([run["seconds"] for run in runs]) for runs in both)
        cells = f"{theirs[-1]:.1%}", f"{ours[-1]:.1%}", f"{share:.2f}", f"{ratio:.2f}", f"{slow:.2f}", f"{fast:.3f}"
        return [f"{case.name} ({case.budget})", *cells, f"{slow / fast:.1f}"], (share, ratio, slow / fast)

    def lines() -> Iterator[Cells]:
        figures = []
        for cells, each in options.map(line, cases):
            figures.append(each)
            yield cells
        share, ratio, speed = gmean(figures)
        yield ["Geometric mean", "", "", f"{share:.2f}", f"{ratio:.2f}", "", "", f"{speed:.1f}"]

    header = ["Problem (budget)", "Optuna's gap", "`auto`'s gap", "Share of evaluations", "Over Optuna's runs"]
    if cases := options.chosen(cases):
        table([*header, "Optuna, s", "`auto`, s", "Speed"], lines())


def large_batch(count: int) -> tuple[float, float]:
    """Processor seconds and peak megabytes for a batch with six objectives, ten variables and 500 imported rows."""
    case = from_pymoo("dtlz2", count, n_var=10, n_obj=6)
    study = Study(case.problem, count)
    for u in np.random.default_rng(0).random((500, 10)):
        study.add(x := case.design(u), case.simulate(x))
    with threadpool_limits(1):
        started = time.process_time()
        assert len(study.ask(count)) == count
        assert "fallback" not in study.iterations[-1].info
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def many(options: Options) -> None:
    def timed(count: int) -> Cells:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, megabytes = fresh.submit(large_batch, count).result()
        return [count, f"{seconds:.1f}", round(megabytes)]

    def shares(method: str) -> Cells:
        curve = 1 - np.median(curves(FIVE_OBJECTIVES, own_runs(FIVE_OBJECTIVES, options, method)), axis=0)
        return [method, f"{curve[39]:.0%}", f"{curve[79]:.0%}"]

    table(["Batch, with six objectives and 500 rows", "Seconds", "Peak memory, MB"], map(timed, (8, 32)))
    table(["DTLZ2 with five objectives", "Share at 40 evaluations", "At 80"], options.map(shares, ("sobol", "auto")))


if __name__ == "__main__":
    parts = {"peer": partial(against_optuna, COMPARED), "rough": partial(against_optuna, ROUGH)}
    main(__doc__, parts | {part.__name__: part for part in (auto, li, lee, many)})
