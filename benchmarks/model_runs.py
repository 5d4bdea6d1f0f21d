"""Runs for the benchmark of models, and the cache that keeps each from being computed twice."""

import functools
import time
import warnings
from pathlib import Path

import numpy as np
from keeping import kept

from surrogate_core import Problem, Study

RESULTS = Path(__file__).parent / "results" / "models"
TEST_POINTS = 2000


def cached(function):
    """Keep a function's result on disk, under the names of its arguments."""

    @functools.wraps(function)
    def wrapper(*arguments):
        label = "-".join(str(getattr(each, "name", each)) for each in (function.__name__, *arguments))
        path = RESULTS / ("".join(c for c in label if c.isalnum() or c in "-_") + ".json")
        return kept(path, lambda: function(*arguments))

    return wrapper


def steps(example, strategy, seed, budget=None, spec=None, given=(), batch=1):
    """A study of the example, yielded after each batch. The designs `given` are added first, and count."""
    study = Study(Problem.from_dict(spec or example.spec), (budget or example.budget) - len(given), seed, strategy)
    if strategy != "auto":
        study.progress = dict  # no table shows these studies' own figures, which take longer than their proposals
    for x in given:
        study.add(x, example(x))
    while not study.done:
        for point in study.ask(batch):
            try:
                outputs = example(point.x)
            except ValueError as error:
                study.fail(point.id, str(error))
            else:
                study.tell(point.id, outputs)
        if fallback := study.iterations[-1].info.get("fallback"):
            raise RuntimeError(f"{strategy} failed on {example.name}: {fallback}")
        yield study


def run(*arguments, **options):
    """The finished study, and its processor seconds for each evaluation."""
    started = time.process_time()
    *_, study = steps(*arguments, **options)
    return study, (time.process_time() - started) / len(study.rows)


def truth(example, u=None):
    """Test points where the simulator works, and each output's values there. They are random unless given."""
    space = Problem.from_dict(example.spec).space
    u = np.random.default_rng(2024).random((TEST_POINTS, space.dimension)) if u is None else u
    rows = {}
    for i, point in enumerate(u):
        try:
            rows[i] = example(space.decode(point))
        except ValueError:
            continue
    return u[list(rows)], {name: np.array([row[name] for row in rows.values()]) for name in example.spec["outputs"]}


def scores(mean, y):
    """The root mean square and the largest error, as shares of the range, and Pearson's correlation."""
    errors = (mean - y) / np.ptp(y)
    return {"rmse": np.sqrt(np.mean(errors**2)), "max": abs(errors).max(), "correlation": np.corrcoef(mean, y)[0, 1]}


def judge(example, study, seconds=0.0):
    """For each output, the scores of the model that the study predicts with, and what the study said of it."""
    u, values = truth(example)
    result = {"seconds": seconds, "failed": study.history.failed.tolist()}
    for name, y in values.items():
        mean, std = study.models().by_output[name].predict(u, return_std=True)
        stated = study.progress().get("models", {}).get(name)
        result[name] = scores(mean, y) | {"coverage": np.mean(abs(mean - y) <= 1.96 * std), "stated": stated}
    return result


@cached
def outcome(example, strategy, seed, budget, batch):
    return judge(example, *run(example, strategy, seed, budget, batch=batch))


@cached
def peer(example, seed):
    """scikit-learn's Matern 5/2 process, with a length scale a variable, on an optimised Latin hypercube."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    history = run(example, "olhd", seed, batch=example.budget)[0].history
    kernel = ConstantKernel(1.0, (1e-3, 1e6)) * Matern(np.full(history.u.shape[1], 0.5), (1e-2, 1e3), nu=2.5)
    process = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        process.fit(history.u[history.done], history.y[history.done, 0])
    u, values = truth(example)
    return scores(process.predict(u), values["y"])


def table(header, rows):
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
