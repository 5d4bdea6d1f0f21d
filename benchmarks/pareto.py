"""The strategies for Pareto fronts, against their papers and against Optuna's GPSampler.

    python benchmarks/pareto.py [li | lee | auto | peer | many]

Finished runs are kept in benchmarks/results/pareto; delete that folder to take them again.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from keeping import kept
from pareto_fronts import shares
from pareto_peer import run_optuna
from pareto_problems import RESULTS, from_pymoo, problems
from pareto_study import run_study
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from surrogate_core import Problem, Study

SEEDS, PEER_SEEDS = range(200, 210), range(100, 105)
NEVER = 1.5
"""The share of the budget that is charged for a result that is never reached."""
GENETIC = ("moga", "k-moga", "improved-moga")
LI = {"zdt1": (398, 172, 102), "zdt2": (417, 156, 71), "zdt3": (485, 243, 149), "gear_train": (471, 234, 203)}
LI_BUDGET = 1000
LEE = {"osyczka_kundu": 378, "valley": 85}
AUTO = {"osyczka_kundu": 40, "valley": 30, "zdt1": 30, "zdt2": 40, "zdt3": 45}
COMPARED = (
    *("zdt1", "zdt2", "zdt3", "osyczka_kundu_simulated", "valley_simulated", "branin_currin", "four_bar_truss"),
    *("vehicle_safety", "dtlz2", "tnk", "welded_beam", "bnh", "srn"),
)


def runs(name, method, budget=None, batch=1, **options):
    """The results of a method on a problem, one for each seed."""
    example = problems()[name]
    if method == "optuna":
        seeds, run = PEER_SEEDS, partial(run_optuna, example)
    else:
        seeds, run = (
            SEEDS,
            partial(run_study, example, strategy={"name": method, **options}, budget=budget, batch=batch),
        )
    return [kept(RESULTS / f"{name}.{method}.{seed}.json", partial(run, seed)) for seed in seeds]


def curves(name, results):
    """Shares of the true hypervolume (seeds, evaluations). A run that has stopped keeps its last one."""
    each = [shares(name, result["rows"]) for result in results]
    return np.array([np.pad(curve, (0, max(map(len, each)) - len(curve)), "edge") for curve in each])


def first(curve, level):
    """The number of evaluations at which the median share reaches `level`, or None."""
    reached = np.flatnonzero(np.median(curve, axis=0) >= level)
    return int(reached[0]) + 1 if len(reached) else None


def row(*cells):
    print("| " + " | ".join("never" if cell is None else str(cell) for cell in cells) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def li():
    heading("Problem", "Method", "Published", "Evaluations", "Stopped by its rule", "Share", "To the common share")
    for name, published in LI.items():
        results = [runs(name, m, LI_BUDGET, 50, population=50 if name == "gear_train" else 30) for m in GENETIC]
        found = [curves(name, each) for each in results]
        common = min(np.median(curve[:, -1]) for curve in found)
        for method, count, each, curve in zip(GENETIC, published, results, found, strict=True):
            counts = np.array([len(result["rows"]) for result in each])
            stopped, share = f"{(counts < LI_BUDGET).sum()} of {len(counts)}", f"{np.median(curve[:, -1]):.1%}"
            row(name, method, count, round(counts.mean()), stopped, share, f"{first(curve, common)} ({common:.1%})")


def lee():
    heading("Problem", "Published", "To 97%", "Seeds with 97% in time", "Stops at", "Share then", "Broken rules")
    for name, published in LEE.items():
        results = runs(name, "mo-asmo", 378, 5)
        curve, stop = curves(name, results), round(np.mean([len(result["rows"]) for result in results]))
        in_time, broken = (curve[:, :published][:, -1] >= 0.97).sum(), sum(result["broken"] for result in results)
        share = f"{np.median(curve[:, -1]):.1%}"
        row(name, published, first(curve, 0.97), f"{in_time} of {len(curve)}", stop, share, broken)


def auto():
    heading("Problem", "Target", "Evaluations to 97%", "Seeds with 97% in time")
    for name, target in AUTO.items():
        curve = curves(name, runs(name, "auto"))
        row(name, target, first(curve, 0.97), f"{(curve[:, target - 1] >= 0.97).sum()} of {len(curve)}")


def peer():
    heading(
        "Problem (budget)", "Optuna's gap", "`auto`'s gap", "Share of evaluations", "Optuna, s", "`auto`, s", "Speed"
    )
    parts, speeds = [], []
    for name in COMPARED:
        both, budget = (runs(name, "optuna"), runs(name, "auto")), problems()[name].budget
        theirs, ours = (curves(name, results) for results in both)
        parts.append((first(ours, np.median(theirs[:, -1])) or NEVER * budget) / budget)
        slow, fast = (np.median([result["seconds"] for result in results]) for results in both)
        speeds.append(slow / fast)
        gaps = (f"{1 - np.median(curve[:, -1]):.1%}" for curve in (theirs, ours))
        row(f"{name} ({budget})", *gaps, f"{parts[-1]:.2f}", f"{slow:.2f}", f"{fast:.3f}", f"{speeds[-1]:.1f}")
    row("Geometric mean", "", "", f"{gmean(parts):.2f}", "", "", f"{gmean(speeds):.1f}")


def large_batch(count):
    """Processor seconds and peak megabytes for a batch with six objectives, ten variables and 500 imported rows."""
    example = from_pymoo("dtlz2", count, n_var=10, n_obj=6)
    study = Study(Problem.from_dict(example.spec), count)
    for u in np.random.default_rng(0).random((500, 10)):
        study.add(x := study.problem.space.decode(u), example(x))
    with threadpool_limits(1):
        started = time.process_time()
        assert len(study.ask(count)) == count
        assert "fallback" not in study.iterations[-1].info
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def many():
    heading("Batch, with six objectives and 500 rows", "Seconds", "Peak memory, MB")
    for count in (8, 32):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, megabytes = fresh.submit(large_batch, count).result()
        row(count, f"{seconds:.1f}", round(megabytes))
    heading("DTLZ2 with five objectives", "Share at 40 evaluations", "At 80")
    for method in ("sobol", "auto"):
        curve = np.median(curves("dtlz2_5", runs("dtlz2_5", method, 80, 4)), axis=0)
        row(method, f"{curve[39]:.0%}", f"{curve[79]:.0%}")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (li, lee, auto, peer, many)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=tables)
    wanted = parser.parse_args().table
    with threadpool_limits(1):
        for key in [wanted] if wanted else tables:
            tables[key]()
