"""`auto` for one objective against its peers, and Sasena's comparison of criteria.

    python benchmarks/optimise.py saved --only rough,wide

`saved` is the headline. `runs` and `further` count gaps down to 1e-12 and divide by the budget, which is kinder.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np
import peers
from command import Cells, Options, main, table
from harness import finish, own_run
from measures import LEAST_TARGET, NEVER, Run, gaps, runs_saved, runs_to
from problems.case import Case
from problems.single import COUPLED, EDGES, EXACT, FAILURES, FIRST, FURTHER, LIMITED, SIMULATED, THIRDS
from problems.truth import scales
from problems.variants import failing, in_slots
from sasena_metrics import SOLUTIONS, measure
from scipy.stats import gmean

from surrogate_core import Problem, Study

BAYESIAN = (peers.OPTUNA, peers.EGOBOX, peers.BOTORCH)
PEERS = (*BAYESIAN, peers.COBYQA, peers.LQ_CMA_ES)


def excuse(peer: peers.Peer, case: Case) -> str | None:
    """BoTorch, by far the slowest peer, runs on the first problems only."""
    return "too slow" if peer is peers.BOTORCH and case not in FIRST else peer.excuse(case)


def peer_runs(case: Case, rivals: Sequence[peers.Peer]) -> dict[str, list[Run]]:
    """The runs of those that can run."""
    found = {peer.name: peer.runs(case) for peer in rivals if not excuse(peer, case)}
    if not found:
        raise LookupError(f"No peer can run on {case.name}: pip install --group peers")
    return found


def median_gaps(case: Case, runs: Sequence[Run]) -> np.ndarray:
    return np.median([gaps(case, run) for run in runs], axis=0)


def differences(case: Case, runs: Sequence[Run]) -> np.ndarray:
    """The median gaps in the objective's units. The optimum counts as reached within 1e-12 of its size."""
    return np.maximum(median_gaps(case, runs) * scales(case)["f"], 1e-12 * max(abs(case.optimum), 1))


def title(case: Case) -> str:
    return f"{case.name} ({case.dimension}, {case.constraints}, {case.budget})"


def saved(options: Options) -> None:
    """Each peer's final median gap, and our runs to the target over the quickest peer's."""

    def line(case: Case) -> tuple[Cells, tuple[float, float] | None]:
        if case.missing:
            return [title(case), f"skipped: needs {' and '.join(case.missing)}"], None
        seeds = options.seeds(3 if case.kind in ("wide", "program") else 7)
        own, found = [own_run(case, seed, options.label) for seed in seeds], peer_runs(case, PEERS)
        ours, curves = median_gaps(case, own), {name: median_gaps(case, runs) for name, runs in found.items()}
        slowness = seconds(own) / seconds(found["Optuna"]) if "Optuna" in found else np.nan
        target, quickest, theirs, mine = runs_saved(ours, curves)
        finals = [excuse(peer, case) or f"{curves[peer.name][-1]:.2%}" for peer in PEERS]
        counts = f"{theirs:.0f}, {quickest}", "never" if mine > case.budget else f"{mine:.0f}", f"{mine / theirs:.2f}"
        cells = [title(case), case.about, *finals, f"{ours[-1]:.2%}", f"{target:.2%}", *counts]
        return cells, (mine / theirs, slowness)

    def lines() -> Iterator[Cells]:
        for case, (cells, ratio) in zip(cases, options.map(line, cases), strict=True):
            if ratio:
                for group in (case.kind, *["all but exact"] * (case.kind != "exact"), "all"):
                    ratios[group].append(ratio)
            yield cells

    cases, ratios = options.chosen((*FIRST, *FURTHER, *SIMULATED)), defaultdict(list)
    header = ["Problem (variables, constraints, budget)", "Made with", *(peer.name for peer in PEERS), "`auto`"]
    table([*header, "Target", "Quickest peer's runs", "`auto`'s runs", "Ratio"], lines())
    groups = sorted(ratios.items(), key=lambda item: (item[0].startswith("all"), item[0] == "all"))
    summary = (
        [kind, len(each), sum(r > 1.1 for r, _ in each), *(f"{mean:.2f}" for mean in gmean(each, nan_policy="omit"))]
        for kind, each in groups
    )
    table(["Kind", "Problems", "Over 1.1", "Geometric mean of the ratio", "Time to propose, over Optuna's"], summary)


def only_peers(options: Options) -> None:
    """Take the peers' runs, and print their seconds for each evaluation."""

    def line(case: Case) -> Cells:
        found = peer_runs(case, PEERS)
        return [title(case), *(excuse(peer, case) or f"{seconds(found[peer.name]):.3f}" for peer in PEERS)]

    cases = [case for case in options.chosen((*FIRST, *FURTHER, *SIMULATED)) if not case.missing]
    table(["Seconds a point", *(peer.name for peer in PEERS)], options.map(line, cases))


def seconds(runs: Sequence[Run]) -> float:
    return float(np.median([run["seconds"] for run in runs]))


def shares(cases: Sequence[Case], rivals: Sequence[peers.Peer], options: Options) -> None:
    """The share of the budget at which `auto`'s median has the best peer's final result."""

    def measured(case: Case) -> list[float]:
        found = peer_runs(case, rivals) | {"auto": [own_run(case, seed, options.label) for seed in options.seeds(11)]}
        if absent := [peer.name for peer in rivals if peer.name not in found]:
            raise LookupError(f"{absent[0]} is needed: pip install --group peers")
        curves = [differences(case, runs) for runs in found.values()]
        share = min(runs_to(curves[-1], min(curve[-1] for curve in curves[:-1])) / case.budget, NEVER)
        return [[curve[-1] for curve in curves], share, list(map(seconds, found.values()))]

    def lines() -> Iterator[Cells]:
        parts, times = [], []
        for case, (finals, share, spent) in zip(cases, options.map(measured, cases), strict=True):
            parts.append(share)
            times.append(spent)
            yield [title(case), *(f"{gap:.1e}" for gap in finals), f"{share:.2f}{' (lost)' * (share > 1)}"]
        yield ["**Geometric mean**", *[""] * (len(rivals) + 1), f"**{gmean(parts):.2f}**"]
        yield ["Seconds a point", *(f"{value:.3f}" for value in gmean(times))]

    if cases := options.chosen(cases):
        names = [peer.name for peer in rivals]
        table(["Problem (variables, constraints, budget)", *names, "`auto`", "Share of evaluations"], lines())


def parallel(options: Options) -> None:
    """Rounds until the median run has the best peer's final result, or that of one slot where this is worse."""

    def counts(case: Case) -> tuple[float, float, float]:
        alone = differences(case, [own_run(case, seed, options.label) for seed in options.seeds(11)])
        gap = max(min(differences(case, runs)[-1] for runs in peer_runs(case, BAYESIAN).values()), alone[-1])
        wide, target = in_slots(case, 8, case.budget // 2 * 8), gap / scales(case)["f"]
        together = differences(wide, [own_run(wide, seed, options.label, target=target) for seed in options.seeds(9)])
        one, eight = runs_to(alone, gap), np.ceil(runs_to(together, gap) / 8)
        return one, eight, min(eight, NEVER * case.budget / 2) / one

    def lines() -> Iterator[Cells]:
        ratios = []
        for case, (one, eight, ratio) in zip(cases, options.map(counts, cases), strict=True):
            ratios.append(ratio)
            yield [case.name, f"{one:.0f}", f"{eight:.0f}", f"{ratio:.2f}"]
        yield ["Geometric mean", "", "", f"{gmean(ratios):.2f}"]

    if cases := options.chosen(FIRST):
        table(["Problem", "Rounds, 1 slot", "8 slots", "Ratio"], lines())


def proposing(_: Options) -> None:
    """Ten variables. The first call starts from nothing, and the later ones from its state."""
    names = [f"x{i}" for i in range(10)]
    variables = {name: {"lower": -2, "upper": 2} for name in names}
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {"goal": "minimize"}}})

    def simulate(x: Mapping[str, Any]) -> dict[str, float]:
        v = np.array(list(x.values()))
        return {"f": float(((v - 0.5) ** 2 + np.sin(2 * v + np.roll(v, 1))).sum())}

    def line(rows: int, pending: int, count: int) -> Cells:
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
        return [rows, pending, count, "" if pending else f"{times[0]:.2f} s", f"{np.mean(times[1:]):.2f} s"]

    sizes = (500, 0, 1), (500, 0, 32), (500, 31, 1), (2000, 224, 32), (10_000, 0, 1)
    table(["Done rows", "Pending", "Points asked for", "First call", "Later calls"], starmap(line, sizes))


def failures(options: Options) -> None:
    """A third of the box fails. The share of failures in the second half of 80 evaluations."""

    def line(case: Case) -> Cells:
        failed = [np.mean(own_run(case, seed, options.label)["failed"][40:]) for seed in options.seeds(5, first=0)]
        return [case.about, f"{np.mean(failed):.1%}", f"{max(failed):.1%}"]

    table(["Case", "Mean", "Worst seed"], options.map(line, options.chosen(FAILURES)))


def edges(options: Options) -> None:
    """The runs to an optimum on a limit that is reported, and on the same limit if the simulator just fails past it."""

    def line(edge: Case) -> Cells:
        pair = LIMITED[EDGES.index(edge)], edge
        curves = (differences(c, [own_run(c, seed, options.label) for seed in options.seeds(7)]) for c in pair)
        return [edge.dimension, *(f"{runs_to(curve, LEAST_TARGET * scales(edge)['f']):.0f}" for curve in curves)]

    table(["Variables", "Runs with a limit", "With failures"], options.map(line, options.chosen(EDGES)))


def batches(options: Options) -> None:
    """The median gap in 60 coupled variables, in batches of ten, against plain CMA-ES and random designs."""
    case = in_slots(COUPLED, 10, COUPLED.budget)
    found = peer_runs(case, (peers.RANDOM, peers.CMA_ES))
    found["`auto`"] = [own_run(case, seed, options.label) for seed in options.seeds(3)]
    counts = 50, 150, case.budget
    lines = ([name, *(f"{median_gaps(case, runs)[n - 1]:.1%}" for n in counts)] for name, runs in found.items())
    table(["Method", *(f"Gap after {n} runs" for n in counts)], lines)


def penalties(options: Options) -> None:
    """The median final gap when a third of the box fails, and when it gives 1e10 for every output instead."""

    def line(case: Case) -> Cells:
        variants = (failing(case, THIRDS[case.name], penalty) for penalty in (None, 1e10))
        finals = (differences(v, [own_run(v, seed, options.label) for seed in options.seeds(11)])[-1] for v in variants)
        return [case.name, *(f"{gap:.0e}" for gap in finals)]

    table(["Problem", "It fails", "It returns 1e10"], options.map(line, options.chosen(map(EXACT.get, THIRDS))))


def sasena(options: Options) -> None:
    """One run of 100 evaluations for each criterion: x_1%; f_1%; x_*; RMS."""
    criteria = {f"ei, g = {g}": {"g": g} for g in (1, 5, 10)} | {"ei, penalty": {"constraints": "penalty"}}
    criteria |= {name: {"criterion": name} for name in ("cool", "wb1", "wb2", "wb3", "maxvar", "sdo", "switch")}
    cases, seed = options.chosen(replace(EXACT[name], budget=100) for name in SOLUTIONS), options.seeds(1, first=0)[0]

    def line(label: str) -> Cells:
        found = (measure(finish(case, seed, {"name": "ego", **criteria[label]}), case) for case in cases)
        return [label, *("{:.0f}; {:.0f}; {:.0e}; {:.0e}".format(*astuple(each)).replace("inf", "-") for each in found)]

    table(["Criterion", *(case.name for case in cases)], options.map(line, list(criteria)))


if __name__ == "__main__":
    parts = {
        "peers": only_peers,
        "saved": saved,
        "runs": partial(shares, FIRST, BAYESIAN),
        "further": partial(shares, FURTHER, BAYESIAN[:2]),
    }
    named = parallel, batches, proposing, failures, edges, penalties, sasena
    main(__doc__, parts | {part.__name__: part for part in named})
