"""Failure probabilities, means and deviations, and reliable designs, against the truth from plain formulas.

    python benchmarks/uncertainty.py reliability --jobs 2    # error, runs and coverage, also with too few runs
    python benchmarks/uncertainty.py moments --jobs 2        # runs to 1%, against OpenTURNS' sparse polynomial chaos
    python benchmarks/uncertainty.py design --jobs 2         # cost and risk of the recommended design
    python benchmarks/uncertainty.py filter                  # the ngspice example against Monte Carlo on ngspice

Each table has the longest time of a proposal too. `moments` needs OpenTURNS.
"""

import re
import subprocess
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import jinja2
import numpy as np
from command import Options, main, table
from keeping import RESULTS, kept, kept_under
from problems import uncertain_truth as truth
from problems.uncertain import DESIGNS, MOMENTS, RELIABILITY, ROUGH, UNSEEN, Uncertain
from scipy import special, stats

from surrogate_core import Problem, Study

Run = dict[str, Any]
SIZES = sorted({round(5 * 1.13**i) for i in range(37)})
"""The numbers of runs at which the error of the moments is looked at."""


def steps(case: Uncertain, seed: int, seconds: list[float], slots: int = 1, **settings: Any) -> Iterator[Study]:
    """The study after each round. `seconds` gets the time of each proposal."""
    study = Study(Problem.from_dict(case.spec), settings.pop("budget", case.budget), seed, **settings)
    while not study.done:
        began = time.process_time()
        rows = study.ask(slots)
        seconds.append(time.process_time() - began)
        if fallback := study.iterations[-1].info.get("fallback"):
            raise RuntimeError(f"{case.name} with seed {seed}: {fallback}")
        for row in rows:
            study.tell(row.id, case(row.x))
        yield study


def true(case: Uncertain, compute: Callable[[Uncertain], Any]) -> Any:
    return kept(RESULTS / "truth" / f"{compute.__name__}-{case.name}.json", lambda: compute(case))


def over_seeds(
    options: Options, cases: Sequence[Uncertain], seeds: range, run: Callable[[Uncertain, int], Run]
) -> Iterator[tuple[Uncertain, list[Run]]]:
    def one(job: tuple[Uncertain, int]) -> Run:
        return kept_under(options.label, f"uncertainty/{run.__name__}/{job[0].name}/{job[1]}", lambda: run(*job))

    runs = options.map(one, [(case, seed) for case in cases for seed in seeds])
    return ((case, [next(runs) for _ in seeds]) for case in cases)


def reliability_run(case: Uncertain, seed: int, slots: int = 1) -> Run:
    """Each iteration's figures are those that a study with only so many runs would end with."""
    *_, study = steps(case, seed, seconds := [], slots, budget=60 if case.roughness else case.budget)
    path = [each for each in (*(i.progress for i in study.iterations), study.progress()) if "probability" in each]
    figures = [[each["done"], each["probability"], *each["probability_interval"]] for each in path]
    return {"path": figures, "seconds": max(seconds[2:]), "settled": bool(study.remaining)}


def batch_run(case: Uncertain, seed: int) -> Run:
    return reliability_run(case, seed, slots=4)


def reliability(options: Options, run: Callable[[Uncertain, int], Run] = reliability_run) -> None:
    """Too few runs are all smaller budgets from d + 2 on. Each study counts alike in their coverage."""
    ratios, totals = [], []

    def rows() -> Iterator[list[object]]:
        for case, runs in over_seeds(options, options.chosen([*RELIABILITY, *UNSEEN, *ROUGH]), options.seeds(10), run):
            p = true(case, truth.probability)[0]
            paths = [np.array(each["path"]) for each in runs]
            holds = [(path[:, 2] <= p) & (p <= path[:, 3]) for path in paths]
            errors, count = np.array([path[-1, 1] / p - 1 for path in paths]), median(path[-1, 0] for path in paths)
            shares = [np.mean(abs(errors) <= 0.05), np.mean([each[-1] for each in holds])]
            shares += [
                np.mean([each[:-1].mean() for each in holds if len(each) > 1]),
                np.mean([r["settled"] for r in runs]),
            ]
            totals.extend([] if case.roughness else [shares])
            ratios.extend([count / case.trial] if case.trial else [])
            figures = [
                f"{count:g}",
                case.trial or "",
                f"{abs(errors).max():.1%}",
                *(f"{share:.0%}" for share in shares),
            ]
            yield [case.name, len(case.inputs), f"{p:.3g}", *figures, f"{max(each['seconds'] for each in runs):.1f}"]
        ratio = f"{geometric_mean(ratios):.2f} of the trial's" if ratios else ""
        yield [
            "All that are exact",
            "",
            "",
            ratio,
            "",
            "",
            *(f"{share:.1%}" for share in np.mean(totals or [[]], axis=0)),
        ]

    header = ["Problem", "Variables", "Probability", "Runs", "Trial", "Worst error", "Within 5%", "Interval holds"]
    table([*header, "With too few runs", "Settled", "Proposal (s)"], rows())


def batches(options: Options) -> None:
    """The same with four slots."""
    reliability(options, batch_run)


def _error(case: Uncertain, mean: float, std: float) -> float:
    exact = true(case, truth.moments)
    return max(abs(mean / exact[0] - 1), abs(std / exact[1] - 1))


def _runs_to(errors: dict[Any, float]) -> int:
    """The first of `SIZES` from which the error is at most 1% at three in a row, or twice the last."""
    sizes, good = [int(size) for size in errors], [error <= 0.01 for error in errors.values()]
    return next((size for i, size in enumerate(sizes) if good[i : i + 3] == [True] * 3), 2 * sizes[-1])


def moments_run(case: Uncertain, seed: int) -> Run:
    """It goes on past the point at which it would stop by itself, if that is needed to see the error stay."""
    errors, holds, stop, exact = {}, [], None, true(case, truth.moments)
    for study in steps(case, seed, seconds := [], budget=200, stop={"converged": False}):
        if (done := len(study.rows)) in SIZES:
            y = (found := study.uncertainty())["y"]
            errors[done] = _error(case, y.mean, y.std)
            intervals = [y.mean_interval, y.std_interval, y.quantile_interval(0.05), y.quantile_interval(0.95)]
            holds += [low <= value <= high for value, (low, high) in zip(exact, intervals, strict=True)]
            stop = stop or (found.settled and [done, errors[done]])
            if stop and _runs_to(errors) <= done:
                break
    return {
        "runs": _runs_to(errors),
        "holds": np.mean(holds),
        "stop": stop or [done, errors[max(errors)]],
        "seconds": max(seconds[2:]),
    }


def chaos_runs(case: Uncertain, seed: int) -> int:
    """Least angle regression on a scrambled Sobol design, at the degree with the least corrected leave-one-out."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    kinds = {
        "normal": lambda e: ot.Normal(e["mean"], e["std"]),
        "lognormal": lambda e: ot.LogNormalMuSigma(e["mean"], e["std"]).getDistribution(),
        "gumbel": lambda e: ot.GumbelMuSigma(e["mean"], e["std"]).getDistribution(),
        "uniform": lambda e: ot.Uniform(e["lower"], e["upper"]),
    }
    d, joint = len(case.inputs), ot.JointDistribution([kinds[entry["distribution"]](entry) for entry in case.inputs])
    families = [ot.LegendreFactory() if e["distribution"] == "uniform" else ot.HermiteFactory() for e in case.inputs]
    z = special.ndtri(stats.qmc.Sobol(d, rng=seed).random_base2(9) + 2.0**-31)
    X = np.column_stack([truth.from_normal(entry, column) for entry, column in zip(case.inputs, z.T, strict=True)])
    order, selection = ot.HyperbolicAnisotropicEnumerateFunction(d, 0.75), ot.LeastSquaresMetaModelSelectionFactory()
    basis, errors = ot.OrthogonalProductPolynomialFactory(families, order), {}
    for size in (size for size in SIZES if size >= d + 2):
        fits, y = [], case.values(X[:size])
        for terms in sorted({order.getBasisSizeFromTotalDegree(degree) for degree in range(1, 13)}):
            if terms > max(600, 2 * size) or (len(fits) > 3 and min(fits) not in fits[-3:]):
                break
            strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
            (algorithm := ot.FunctionalChaosAlgorithm(X[:size], y, joint, *strategies)).run()
            vector = ot.FunctionalChaosRandomVector(result := algorithm.getResult())
            fits.append((min(result.getErrorHistory()), vector.getMean()[0], vector.getCovariance()[0, 0] ** 0.5))
        errors[size] = _error(case, *min(fits)[1:])
        if _runs_to(errors) <= size:
            break
    return _runs_to(errors)


def moments(options: Options) -> None:
    cases, seeds, ratios, coverage = options.chosen(MOMENTS), options.seeds(7), [], []

    def peer(job: tuple[Uncertain, int]) -> int:
        return kept(RESULTS / "peers" / "chaos" / job[0].name / f"{job[1]}.json", lambda: chaos_runs(*job))

    def rows() -> Iterator[list[object]]:
        peers = iter(list(options.map(peer, [(case, seed) for case in cases for seed in seeds])))
        for case, runs in over_seeds(options, cases, seeds, moments_run):
            ours, theirs = median(each["runs"] for each in runs), median(next(peers) for _ in seeds)
            ratios.append(ours / theirs)
            coverage.append(np.mean([each["holds"] for each in runs]))
            stops = [f"{median(each['stop'][0] for each in runs):g}", f"{max(each['stop'][1] for each in runs):.2%}"]
            seconds = f"{max(each['seconds'] for each in runs):.1f}"
            yield [
                case.name,
                len(case.inputs),
                ours,
                theirs,
                f"{ratios[-1]:.2f}",
                *stops,
                f"{coverage[-1]:.0%}",
                seconds,
            ]
        yield ["All", "", "", "", f"{geometric_mean(ratios):.2f}", "", "", f"{np.mean(coverage):.1%}"]

    header = ["Problem", "Variables", "Runs to 1%", "Polynomial chaos", "Ratio", "Runs until settled"]
    table([*header, "Worst error then", "Intervals hold", "Proposal (s)"], rows())


def design_run(case: Uncertain, seed: int) -> Run:
    *_, study = steps(case, seed, seconds := [])
    design, found = study.recommend(), study.uncertainty()
    cost, risks = truth.judge(case, [design.x[v.name] for v in study.problem.space.decided])
    intervals = [found[name].probability_interval for name in case.outputs if name != "cost"]
    holds = [low <= p <= high for p, (low, high) in zip(risks, intervals, strict=True) if p > 2e-4]
    return {
        "cost": cost,
        "risk": max(risks),
        "holds": holds,
        "confident": design.confident,
        "seconds": max(seconds[2:]),
    }


def design(options: Options) -> None:
    """An interval counts if its limit is broken often enough for the truth to be known to about 2%."""

    def rows() -> Iterator[list[object]]:
        for case, runs in over_seeds(options, options.chosen(DESIGNS), options.seeds(10), design_run):
            least, allowed = true(case, truth.least_cost), case.outputs["g0"]["risk"]
            costs, risks = (np.array([each[key] for each in runs]) for key in ("cost", "risk"))
            met = np.sum((costs <= 1.01 * least) & (risks <= 1.15 * allowed))
            figures = [
                f"{np.median(costs) / least - 1:.2%}",
                f"{costs.max() / least - 1:.2%}",
                f"{risks.max() / allowed:.2f}",
            ]
            holds = f"{np.mean([held for each in runs for held in each['holds']]):.0%}"
            seconds = f"{max(each['seconds'] for each in runs):.1f}"
            yield [case.name, f"{least:.4g}", *figures, f"{met} of {len(runs)}", holds, seconds]

    header = ["Problem", "Least cost", "Median excess", "Worst excess", "Worst risk over allowed", "Both met"]
    table([*header, "Intervals hold", "Proposal (s)"], rows())


def _monte_carlo(spec: Run, deck: str, count: int, seed: int) -> np.ndarray:
    """The example's outputs (count, 2) for random parts. One ngspice alters its components for each in turn."""
    names, matrix = list(spec["variables"]), np.eye(len(spec["variables"]))
    for first, second, value in spec["correlations"]:
        matrix[names.index(first), names.index(second)] = matrix[names.index(second), names.index(first)] = value
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(len(names)), matrix, count)
    columns = [truth.from_normal(entry, column) for entry, column in zip(spec["variables"].values(), z.T, strict=True)]
    circuit, control = jinja2.Template(deck).render(dict.fromkeys(names, 1), pi=np.pi).split(".control")
    lines = [circuit, ".control"]
    for values in np.column_stack(columns):
        for name, value in zip(names, values, strict=True):
            lines.append(f"alter {name} = {value}{'n' if name[0] == 'c' else 'u'}")
            lines += [f"alter r{name[1]} = {2 * np.pi * value / 100}"] * (name[0] == "l")
        lines += [control.split("quit")[0], "destroy all"]
    text = "\n".join([*lines, "quit", ".endc", ".end"])
    printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, check=True).stdout
    return np.array([re.findall(rf"{name}\s*=\s*(\S+)", printed) for name in spec["outputs"]], float).T


def filter_(options: Options) -> None:
    """The example as it is, but on one slot and with other seeds."""
    folder = Path(__file__).parents[1] / "examples" / "tolerances"
    spec, deck = tomllib.loads((folder / "tolerances.toml").read_text()), (folder / "filter.cir").read_text()
    problem = Problem.from_dict({key: spec[key] for key in ("variables", "outputs", "correlations")})

    def sampled() -> list[list[float]]:
        return np.vstack(list(options.map(lambda seed: _monte_carlo(spec, deck, 500, seed), range(200)))).tolist()

    def study_of(seed: int) -> Run:
        study = Study(problem, spec["budget"], seed)
        while not study.done:
            for row in study.ask():
                text = jinja2.Template(deck).render(row.x, pi=np.pi)
                printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True).stdout
                study.tell(
                    row.id, {name: float(re.findall(rf"{name}\s*=\s*(\S+)", printed)[0]) for name in spec["outputs"]}
                )
        return study.uncertainty().to_dict() | {"runs": len(study.rows)}

    def cell(found: Run) -> str:
        return "{:.5f} ({:.5f} to {:.5f})".format(found["probability"], *found["probability_interval"])

    y = np.array(kept(RESULTS / "truth" / "tolerances.json", sampled))
    counts = [*(broken := problem.violations(y) > 0).sum(axis=0), broken.any(axis=1).sum()]
    tests = [stats.binomtest(int(count), len(y)) for count in counts]
    plain = [cell({"probability": each.statistic, "probability_interval": each.proportion_ci()}) for each in tests]
    rows = [["Monte Carlo on ngspice", len(y), *plain]]
    for seed, found in zip(seeds := options.seeds(4), options.map(study_of, seeds), strict=True):
        rows.append([f"Seed {seed}", found["runs"], *map(cell, [*found["outputs"].values(), found])])
    table(["Method", "Runs", *spec["outputs"], "Any limit"], rows)


if __name__ == "__main__":
    main(
        __doc__,
        {"reliability": reliability, "batches": batches, "moments": moments, "design": design, "filter": filter_},
    )
