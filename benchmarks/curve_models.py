"""Models of whole curves: their error against a peer's, the coverage of their bands, and their time and memory.

    python benchmarks/curve_models.py accuracy    # against scikit-learn's PCA and Gaussian processes, on the same rows
    python benchmarks/curve_models.py steering    # `auto` against a Latin hypercube, and the error that it reports
    python benchmarks/curve_models.py reductions  # how often the intervals of formulas that reduce a curve hold
    python benchmarks/curve_models.py speed       # proposals with 200 rows of 10,000 points; 10,000 rows of 1,000

An error is the root mean square over fresh designs and all points, as a share of the range of their values. For a rough
problem it is measured against the curve without its roughness.
"""

import json
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from command import Options, main, table
from problems.curves import CURVES, CurveCase, resonance
from scipy.stats import gmean, qmc

from surrogate_core import Problem, Study

FRESH = 100
"""Designs on which a model is tested."""
ROWS = 5, 15
"""Rows for each variable."""


def designs(case: CurveCase, u: np.ndarray) -> list[dict]:
    points = qmc.scale(u, *np.transpose(case.bounds))
    return [{f"x{i}": float(value) for i, value in enumerate(point)} for point in points]


def sampled(case: CurveCase, xs: list[dict], places: np.ndarray) -> np.ndarray:
    return np.array([np.interp(places, run["t"], run["y"]) for run in map(case, xs)])


def filled(case: CurveCase, rows: int, seed: int, budget: int = 1, **formulas: str) -> tuple[Study, np.ndarray]:
    """A study with the runs of a Latin hypercube, and their points."""
    spec, u = case.spec(), qmc.LatinHypercube(len(case.bounds), rng=seed).random(rows)
    spec["outputs"] |= {name: {"formula": text} for name, text in formulas.items()}
    study = Study(Problem.from_dict(spec), budget, seed)
    for x in designs(case, u):
        study.add(x, case(x))
    return study, u


def peer(u: np.ndarray, values: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to 12 components, for 99.99% of the variance, each with a Matern 5/2 process. The rest widens the band."""
    from sklearn.decomposition import PCA
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    count = min(PCA(0.9999).fit(values).n_components_, 12)
    pca = PCA(count, svd_solver="full").fit(values)
    scores = pca.transform(values)
    kernel = ConstantKernel() * Matern(np.ones(u.shape[1]), (1e-2, 1e2), nu=2.5) + WhiteKernel(1e-4, (1e-10, 1))
    found = [GaussianProcessRegressor(kernel, normalize_y=True).fit(u, y).predict(fresh, True) for y in scores.T]
    mean, std = np.transpose(found, (1, 2, 0))
    rest = np.mean((values - pca.inverse_transform(scores)) ** 2, axis=0)
    return pca.inverse_transform(mean), np.sqrt(std**2 @ pca.components_**2 + rest)


def error(truth: np.ndarray, mean: np.ndarray) -> float:
    return float(np.sqrt(np.mean((truth - mean) ** 2)) / np.ptp(truth))


def coverage(truth: np.ndarray, mean: np.ndarray, std: np.ndarray) -> float:
    return float(np.mean(abs(truth - mean) <= 1.96 * std))


def judged(case: CurveCase, study: Study, seed: int, u: np.ndarray | None = None) -> list[float]:
    """The error, and the coverage of the mean and of runs. With the rows' points, also the peer's two figures."""
    fresh = np.random.default_rng([seed, 1]).random((FRESH, len(case.bounds)))
    xs, models = designs(case, fresh), study.models()
    places = models.abscissae["y"]
    truth, runs = sampled(replace(case, roughness=0.0), xs, places), sampled(case, xs, places)
    mean, std = models.predict(xs)["y"]
    figures = [error(truth, mean), coverage(truth, mean, std), coverage(runs, *models.predict(xs, "run")["y"])]
    if u is None:
        return figures
    with warnings.catch_warnings(action="ignore"):
        mean, std = peer(u, sampled(case, designs(case, u), places), fresh)
    return [*figures, error(truth, mean), coverage(runs, mean, std)]


def accuracy(options: Options) -> None:
    ratios = []

    def line(item: tuple[CurveCase, int]) -> list:
        case, rows = item
        studies = ((seed, *filled(case, rows, seed)) for seed in options.seeds(3))
        ours, of_mean, of_runs, theirs, held = np.transpose([judged(case, s, seed, u) for seed, s, u in studies])
        covered = f"{of_runs.mean():.0%} ({of_runs.min():.0%})" + f", mean {of_mean.mean():.0%}" * bool(case.roughness)
        errors = [f"{gmean(each):.2%}" for each in (ours, theirs)]
        return [case.name, len(case.bounds), rows, *errors, gmean(ours / theirs), covered, f"{held.mean():.0%}"]

    def shown(cells: list) -> list:
        ratios.append(cells[5])
        return [*cells[:5], f"{cells[5]:.2f}".replace("0.00", "under 0.01"), *cells[6:]]

    items = [(case, each * len(case.bounds)) for case in options.chosen(CURVES) for each in ROWS]
    header = ["Problem", "Variables", "Rows", "Error", "Peer's error", "Ratio", "Coverage (least)", "Peer's coverage"]
    table(header, map(shown, options.map(line, items)))
    print(f"The geometric mean of the ratios is {gmean(ratios):.2f}.\n")


def steering(options: Options) -> None:
    def run(case: CurveCase, strategy: str, seed: int) -> list[float]:
        study = Study(Problem.from_dict(case.spec()), 10 * len(case.bounds), seed, strategy)
        while rows := study.ask(3 if strategy == "auto" else study.budget):
            for row in rows:
                study.tell(row.id, case(row.x))
        return [*judged(case, study, seed), study.progress()["models"]["y"]["error"]]

    def line(case: CurveCase) -> list:
        auto, latin = (np.array([run(case, each, seed) for seed in options.seeds(3)]) for each in ("auto", "olhd"))
        errors = [f"{gmean(each):.2%}" for each in (auto[:, 0], auto[:, 3], latin[:, 0])]
        return [
            case.name,
            10 * len(case.bounds),
            *errors,
            f"{gmean(auto[:, 0] / latin[:, 0]):.2f}",
            f"{auto[:, 2].mean():.0%}",
        ]

    header = [
        "Problem",
        "Runs",
        "Error of `auto`",
        "As it reports it",
        "Error of `olhd`",
        "Ratio",
        "Coverage of `auto`",
    ]
    table(header, options.map(line, options.chosen(CURVES)))


def reductions(options: Options) -> None:
    """The intervals are those of a new run. A case is one formula of one problem, over all seeds."""

    def held(case: CurveCase, rows: int, seed: int) -> list[float]:
        t = case.run(*np.mean(case.bounds, axis=1))[0]
        formulas = {"top": "max(y)", "foot": "min(y)", "area": "integral(y)", "spot": f"at(y, {t[len(t) // 3]:.3f})"}
        study, fresh = filled(case, rows, seed, **formulas)[0], filled(case, FRESH, seed + 1000, **formulas)[0].rows
        predicted = replace(study.models(), curves={}).predict([row.x for row in fresh], "run")
        truths = {name: np.array([row.outputs[name] for row in fresh]) for name in formulas}
        return [coverage(truths[name], predicted[name][0], predicted[name][1] + 1e-9) for name in formulas]

    def line(each: int, rough: bool) -> list:
        def shares(case: CurveCase) -> np.ndarray:
            return np.mean([held(case, each * len(case.bounds), seed) for seed in options.seeds(5)], axis=0)

        found = np.array(list(options.map(shares, [case for case in CURVES if bool(case.roughness) == rough])))
        return ["rough" if rough else "exact", each, f"{found.mean():.0%}", f"{found.min():.0%}"]

    header = ["Curves", "Rows for each variable", "Coverage", "Worst case"]
    table(header, (line(each, rough) for rough in (False, True) for each in ROWS))


def speed(options: Options) -> None:
    """Times are the processor's. The memory is what the final fit takes beside the rows; tracing it slows that fit."""

    def timed(action) -> tuple[float, object]:
        start, result = time.process_time(), action()
        return time.process_time() - start, result

    def line(rows: int, points: int, proposals: int) -> list:
        case = replace(CURVES[1], run=partial(resonance, points=points))
        study, times = filled(case, rows, options.seeds(1)[0], proposals)[0], []
        for _ in range(proposals):
            seconds, (row,) = timed(study.ask)
            times.append(seconds)
            study.tell(row.id, case(row.x))
        tracemalloc.start()
        fitting, model = timed(lambda: study.models().curves["y"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        predicting = timed(lambda: model.predict(np.random.default_rng(0).random((100, 3)), True))[0] / 100
        proposing = [f"{each:.2f} s" for each in (times[0], np.median(times[1:]), max(times[1:]))]
        state = f"{len(json.dumps(study.iterations[-1].state)) / 1e3:.1f} kB"
        return [
            rows,
            points,
            *proposing,
            state,
            f"{fitting:.1f} s",
            f"{peak / 1e6:.0f} MB",
            f"{predicting * 1e3:.1f} ms",
        ]

    header = [
        "Rows",
        "Points",
        "First proposal",
        "Median of the next",
        "Slowest",
        "State",
        "Final fit",
        "Its memory",
        "A curve",
    ]
    table(header, (line(*each) for each in ((200, 10_000, 60), (10_000, 1_000, 4))))


if __name__ == "__main__":
    main(__doc__, {"accuracy": accuracy, "steering": steering, "reductions": reductions, "speed": speed})
