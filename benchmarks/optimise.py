"""`auto` for one objective against Optuna's GPSampler, egobox and BoTorch, and Sasena's comparison of criteria.

    python benchmarks/optimise.py [runs | further | parallel | proposing | failures | penalties | intervals | sasena]

The peers' runs are kept in benchmarks/results/optimise; delete that folder to take them again.
"""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from functools import cache, partial
from typing import Any

import numpy as np
from optimise_further import FURTHER
from optimise_peers import PEERS, peer_run
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from surrogate_core import Problem, Study
from surrogate_core.problems import Example, single
from surrogate_core.problems.sasena_metrics import SOLUTIONS, measure

SEEDS = range(5)
OWN_SEEDS = range(100, 111)
EXAMPLES = {example.name: example for example in (*single.EXAMPLES, *FURTHER)}
NEVER = 1.5
"""The share of the budget that is charged for a result that is never reached."""


def finish(study: Study, simulate: Callable[[Mapping[str, Any]], Any], slots: int = 1) -> Study:
    while not study.done:
        for row in study.ask(slots):
            study.tell(row.id, simulate(row.x))
    return study


def gaps(example: Example, values: Any, length: int) -> np.ndarray:
    """The best feasible value so far, less the optimum; it counts as reached within 1e-12 of its size."""
    padded = np.append(values, np.full(length, np.inf))[:length]
    return np.maximum(np.minimum.accumulate(padded) - example.optimum, 1e-12 * max(abs(example.optimum), 1))


@cache
def own_run(name: str, seed: int, slots: int = 1, target: float | None = None) -> tuple[np.ndarray, float]:
    """The gap after each evaluation, and the seconds for each. More slots get as many rounds as half the budget."""
    example, began = EXAMPLES[name], time.process_time()
    budget = example.budget if slots == 1 else example.budget // 2 * slots
    stop = None if target is None else {"target": example.optimum + target}
    history = finish(Study(Problem.from_dict(example.spec), budget, seed, stop=stop), example, slots).history
    values = np.where(history.feasible, history.y[:, 0], np.inf)
    return gaps(example, values, budget), (time.process_time() - began) / len(history)


def peer_gaps(example: Example, peers: Sequence[str] = tuple(PEERS)) -> dict[str, float]:
    """Each peer's median final gap. egobox has the better of its two settings."""
    final = {
        peer: np.median([gaps(example, peer_run(peer, example, s)["values"], example.budget)[-1] for s in SEEDS])
        for peer in peers
    }
    final["egobox"] = min(final["egobox"], final.pop("egobox-margin"))
    return final


def needed(curves: list[np.ndarray], gap: float) -> float:
    """The evaluations after which the median gap is at most `gap`."""
    reached = np.flatnonzero(np.median(curves, axis=0) <= gap)
    return reached[0] + 1 if len(reached) else np.inf


def compare(examples: Sequence[Example], rivals: Sequence[str]) -> None:
    shown = [peer for peer in rivals if peer != "egobox-margin"]
    print("| Problem (variables, constraints, budget) |", " | ".join(shown), "| `auto` | Share of evaluations |")
    print("|---" * (len(shown) + 3) + "|")
    shares, seconds = [], []
    for example in examples:
        name = example.name
        peers, curves = peer_gaps(example, rivals), [own_run(name, seed)[0] for seed in OWN_SEEDS]
        shares.append(min(needed(curves, min(peers.values())) / example.budget, NEVER))
        timings = [np.median([peer_run(p, example, seed)["seconds"] for seed in SEEDS]) for p in peers]
        seconds.append([*timings, np.median([own_run(name, seed)[1] for seed in OWN_SEEDS])])
        shape = len(example.spec["variables"]), len(example.spec["outputs"]) - 1, example.budget
        finals = " | ".join(f"{gap:.1e}" for gap in (*peers.values(), np.median(curves, axis=0)[-1]))
        print(f"| {name} {shape} | {finals} | {shares[-1]:.2f}{' (lost)' * bool(shares[-1] > 1)} |", flush=True)
    print(f"| **Geometric mean** |{' |' * len(shown)} | **{gmean(shares):.2f}** |")
    print("| Seconds a point |", " | ".join(f"{value:.3f}" for value in gmean(seconds)), "| |")


def runs() -> None:
    compare(single.EXAMPLES, tuple(PEERS))


def further() -> None:
    """BoTorch, by far the slowest peer, is left out."""
    compare(FURTHER, [peer for peer in PEERS if peer != "botorch"])


def parallel() -> None:
    """Rounds until the median run has the best peer's final result, or that of one slot where this is worse."""
    print("| Problem | Rounds, 1 slot | 8 slots | Ratio |\n|---|---|---|---|")
    ratios = []
    for example in single.EXAMPLES:
        name = example.name
        alone = [own_run(name, seed)[0] for seed in OWN_SEEDS]
        gap = max(min(peer_gaps(example).values()), np.median(alone, axis=0)[-1])
        together = [own_run(name, seed, 8, gap)[0] for seed in OWN_SEEDS[:9]]
        one, eight = needed(alone, gap), np.ceil(needed(together, gap) / 8)
        ratios.append(min(eight, NEVER * example.budget / 2) / one)
        print(f"| {name} | {one:.0f} | {eight:.0f} | {ratios[-1]:.2f} |", flush=True)
    print(f"| Geometric mean | | | {gmean(ratios):.2f} |")


def proposing() -> None:
    """Ten variables. The first call starts from nothing, and the later ones from its state."""
    print("| Done rows | Pending | Points asked for | First call | Later calls |\n|---|---|---|---|---|")
    names = [f"x{i}" for i in range(10)]
    variables = {name: {"lower": -2, "upper": 2} for name in names}
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {"goal": "minimize"}}})

    def simulate(x: Mapping[str, Any]) -> dict[str, float]:
        v = np.array(list(x.values()))
        return {"f": float(((v - 0.5) ** 2 + np.sin(2 * v + np.roll(v, 1))).sum())}

    for rows, pending, count in ((500, 0, 1), (500, 0, 32), (500, 31, 1), (2000, 224, 32), (10_000, 0, 1)):
        study, times = Study(problem, budget=1000), []
        for point in np.random.default_rng(0).uniform(-2, 2, (rows, 10)).tolist():
            study.add(x := dict(zip(names, point, strict=True)), simulate(x))
        study.ask(pending)
        for _ in range(6):
            began = time.process_time()
            study.ask(count)
            times.append(time.process_time() - began)
            for row in study.pending[:count]:
                study.tell(row.id, simulate(row.x))
        first = "" if pending else f"{times[0]:.2f} s"
        print(f"| {rows} | {pending} | {count} | {first} | {np.mean(times[1:]):.2f} s |", flush=True)


def failures() -> None:
    """A third of the box fails. The share of failures in the second half of 80 evaluations, over five seeds."""
    cases = {
        "branin, a corner fails": ("branin", lambda u: u.sum() < np.sqrt(2 / 3)),
        "branin, a disc in the middle fails": ("branin", lambda u: np.pi * ((u - 0.5) ** 2).sum() < 1 / 3),
        "hartmann6, a slab beside the optimum fails": ("hartmann6", lambda u: u[5] > 2 / 3),
        "hartmann3, a slab that holds the optimum fails": ("hartmann3", lambda u: u[0] < 1 / 3),
        "rosenbrock4, a slab that holds the optimum fails": ("rosenbrock4", lambda u: u[3] > 2 / 3),
    }
    print("| Case | Mean | Worst seed |\n|---|---|---|")
    for label, (name, fails) in cases.items():
        problem = Problem.from_dict(EXAMPLES[name].spec)

        def simulate(x: Mapping[str, Any], name: str = name, fails: Any = fails, problem: Problem = problem) -> Any:
            return None if fails(problem.space.encode(x)) else EXAMPLES[name](x)

        shares = [finish(Study(problem, 80, seed), simulate).history.failed[40:].mean() for seed in SEEDS]
        print(f"| {label} | {np.mean(shares):.1%} | {max(shares):.1%} |", flush=True)


def penalties() -> None:
    """The median final gap when a third of the box fails, and when it gives 1e10 for every output instead."""
    print("| Problem | It fails | It returns 1e10 |\n|---|---|---|")
    for name, axis, side in (("camel", 0, 1), ("rosenbrock4", 0, 0), ("spring", 0, 1), ("g9", 1, 0)):
        example, problem, cells = EXAMPLES[name], Problem.from_dict(EXAMPLES[name].spec), []
        for bad in (None, dict.fromkeys(problem.output_names, 1e10)):
            simulate = partial(_spoilt, example, problem, axis, side, bad)
            bests = [finish(Study(problem, example.budget, seed), simulate).best() for seed in OWN_SEEDS]
            cells.append(f"{np.median([row.outputs['f'] if row else np.inf for row in bests]) - example.optimum:.0e}")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def _spoilt(example: Example, problem: Problem, axis: int, side: int, bad: Any, x: Mapping[str, Any]) -> Any:
    return bad if abs(problem.space.encode(x)[axis] - side) < 1 / 3 else example(x)


def intervals() -> None:
    """How often the objective lies in the 95% interval of `predict`, all over the box, once a study has ended."""
    shares = []
    for example in EXAMPLES.values():
        problem = Problem.from_dict(example.spec)
        designs = [problem.space.decode(u) for u in np.random.default_rng(0).random((400, problem.space.dimension))]
        truth = np.array([example(x)["f"] for x in designs])
        for seed in OWN_SEEDS[:3]:
            mean, std = finish(Study(problem, example.budget, seed), example).predict(designs)["f"]
            shares.append(np.mean(abs(mean - truth) <= 1.96 * std))
    poor = np.mean(np.array(shares) < 0.8)
    print(f"{len(shares)} studies: {np.mean(shares):.1%} on average; under 80% in {poor:.0%}; least {min(shares):.0%}")


def sasena() -> None:
    """One run of 100 evaluations for each criterion: x_1%; f_1%; x_*; RMS."""
    criteria = {f"ei, g = {g}": {"g": g} for g in (1, 5, 10)} | {"ei, penalty": {"constraints": "penalty"}}
    criteria |= {name: {"criterion": name} for name in ("cool", "wb1", "wb2", "wb3", "maxvar", "sdo", "switch")}
    print("| Criterion |", " | ".join(SOLUTIONS), "|\n|---|---|---|---|---|")
    for label, options in criteria.items():
        cells = []
        for example in map(EXAMPLES.get, SOLUTIONS):
            study = finish(Study(Problem.from_dict(example.spec), 100, 0, {"name": "ego", **options}), example)
            cells.append("{:.0f}; {:.0f}; {:.0e}; {:.0e}".format(*astuple(measure(study, example))).replace("inf", "-"))
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (runs, further, parallel, proposing, failures, penalties, intervals, sasena)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="*", help=f"some of {', '.join(parts)}; by default, all")
    chosen = parser.parse_args().part
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    with threadpool_limits(1):
        for part in chosen or parts:
            parts[part]()
            print()
