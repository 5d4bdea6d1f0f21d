"""Kriging against libKriging and scikit-learn: time to fit, test error, refits, coverage and memory.

    python benchmarks/kriging.py [fit | refit | coverage | memory]

Times are processor seconds on one thread.
"""

import resource
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product, starmap
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pylibkriging
from command import Cells, Options, main, table
from problems.emulators import FUNCTIONS
from scipy.linalg import blas, lapack
from scipy.stats import gmean, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from surrogate_core.kriging import Kriging, factor, kernels, likelihood, newton

SIZES = (100, 400, 1000)
Predict = Callable[[np.ndarray], np.ndarray]


def data(name: str, rows: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    function, dimension = FUNCTIONS[name]
    X = qmc.LatinHypercube(dimension, rng=seed).random(rows)
    return X, function(X)


def ours(X: np.ndarray, y: np.ndarray) -> Predict:
    model = Kriging().fit(X, y)
    model.predict(X[:1])  # so that nothing is left to compute later
    return model.predict


def libkriging(X: np.ndarray, y: np.ndarray, kernel: str) -> Predict:
    model = pylibkriging.Kriging(y, X, kernel)
    return lambda points: model.predict(points, False)[0].ravel()


def scikit_learn(X: np.ndarray, y: np.ndarray, smooth: bool) -> Predict:
    kernel = RBF(np.ones(X.shape[1])) if smooth else Matern(np.ones(X.shape[1]), nu=2.5)
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(ConstantKernel() * kernel, normalize_y=True).fit(X, y).predict


def measured(fit: Callable[..., Predict], name: str, rows: int) -> tuple[float, float]:
    """The least time of up to five fits, and the test error over the function's standard deviation."""
    (X, y), (points, truth), times = data(name, rows), data(name, 2000, seed=0), []
    while len(times) < 5 and sum(times) < 0.5:
        began = time.process_time()
        predict = fit(X, y)
        times.append(time.process_time() - began)
    return min(times), float(np.sqrt(np.mean((predict(points) - truth) ** 2)) / truth.std())


@contextmanager
def lapack_clock() -> Iterator[Counter]:
    """Adds up the time in the BLAS and LAPACK routines that the package calls by name."""
    spent = Counter()

    def timed(routine: Callable, *arguments: object, **options: object) -> object:
        began = time.process_time()
        result = routine(*arguments, **options)
        spent["seconds"] += time.process_time() - began
        return result

    with ExitStack() as stack:
        for module in (factor, kernels, likelihood, newton):
            for name in vars(module).keys() & {n for n in (*dir(blas), *dir(lapack)) if n.startswith("d")}:
                stack.enter_context(mock.patch.object(module, name, partial(timed, getattr(module, name))))
        yield spent


def lapack_share(rows: int) -> float:
    tables = [data(name, rows) for name in FUNCTIONS]
    with lapack_clock() as spent:
        began = time.process_time()
        for X, y in tables:
            ours(X, y)
        return spent["seconds"] / (time.process_time() - began)


def at_its_best(fits: list[Callable[..., Predict]], name: str, rows: int) -> np.ndarray:
    """The least time and the least error. A fit that gives up and predicts the mean counts only if all do."""
    results = [measured(fit, name, rows) for fit in fits]
    return np.min([result for result in results if result[1] < 0.95] or results, axis=0)


def fit(_: Options) -> None:
    """Each peer runs with a Gaussian and with a Matern 5/2 kernel."""
    peers = (
        [partial(libkriging, kernel=kernel) for kernel in ("gauss", "matern5_2")],
        [partial(scikit_learn, smooth=smooth) for smooth in (True, False)],
    )
    ratios = {rows: [] for rows in SIZES}

    def line(name: str, rows: int) -> Cells:
        results = np.array([measured(ours, name, rows), *(at_its_best(fits, name, rows) for fits in peers)])
        ratios[rows].append([*results[1:, 0] / results[0, 0], *results[0, 1] / results[1:, 1]])
        return name, rows, *(f"{t:.3g} s; {e:.1e}" for t, e in results)

    def summary(label: int | str, figures: np.ndarray) -> Cells:
        share = f"{lapack_share(label):.0%}" if label in SIZES else ""
        return label, *(f"{ratio:.2f}" for ratio in gmean(figures)), share

    table(["Function", "Points", "`Kriging()`", "libKriging", "scikit-learn"], starmap(line, product(FUNCTIONS, SIZES)))
    header = ["Points", "Speed over libKriging", "scikit-learn", "Error over libKriging", "scikit-learn", "In LAPACK"]
    table(header, starmap(summary, {**ratios, "all": np.vstack(list(ratios.values()))}.items()))


def refit(_: Options) -> None:
    """Rows come one by one until there are a tenth more, so the mean includes the refits that tune."""

    def line(rows: int) -> Cells:
        ratios = []
        for name in FUNCTIONS:
            (X, y), (points, truth), times, model = data(name, rows + rows // 10), data(name, 2000, seed=0), [], None
            for n in range(rows, len(y) + 1):
                began = time.process_time()
                model = Kriging().fit(X[:n], y[:n], start=model)
                model.predict(X[:1])
                times.append(time.process_time() - began)
            warm, cold = (np.linalg.norm(m.predict(points) - truth) for m in (model, Kriging().fit(X, y)))
            ratios.append([times[0] / times[1], times[0] / np.mean(times[1:]), warm / cold])
        return rows, *(f"{ratio:.2f}" for ratio in gmean(ratios))

    table(["Points", "A fit over the next refit", "over the mean refit", "Error over a fresh fit's"], map(line, SIZES))


def coverage(options: Options) -> None:
    """The share of 1,000 test points inside the 95% interval, over five designs."""
    sizes, seeds = (30, 100, 400), options.seeds(5, first=11)

    def line(name: str) -> Cells:
        points, truth = data(name, 1000, seed=0)
        shares = np.empty((len(sizes), len(seeds)))
        for i, j in np.ndindex(shares.shape):
            mean, std = Kriging().fit(*data(name, sizes[i], seeds[j])).predict(points, return_std=True)
            shares[i, j] = np.mean(abs(mean - truth) < 1.96 * std)
        return name, *(f"{share:.1%}" for share in shares.mean(axis=1))

    table(["Function", *(f"{rows} points" for rows in sizes)], options.map(line, list(FUNCTIONS)))


def _large_fit() -> None:
    with threadpool_limits(1):
        seconds, error = measured(ours, "wing weight", 5000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    cells = "5,000 points in 10 variables", f"{seconds:.1f}", f"{error:.1e}", f"{peak:.2f}"
    table(["Fit", "Seconds", "Error", "Peak memory, GB"], [cells])


def memory(_: Options) -> None:
    child = get_context("forkserver").Process(target=_large_fit)
    child.start()
    child.join()


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (fit, refit, coverage, memory)})
