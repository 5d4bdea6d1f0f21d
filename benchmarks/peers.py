"""Other packages on the benchmarks' cases, each on its defaults. Their runs are always kept."""

import math
import warnings
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Trial, finish
from keeping import RESULTS, kept
from measures import Run, errors
from problems.case import Case
from problems.truth import sample
from scipy.optimize import NonlinearConstraint, minimize

MARGIN = 1e-4
"""Methods that approach a limit from outside aim this far inside it, so that what they accept is feasible."""


class SpentError(Exception):
    """Ends a method that cannot count its own evaluations."""


class Cube:
    """A trial as a function on the unit cube that returns the objectives and then the constraints, each at most 0.

    Integers are rounded. A design that comes again is free unless there is noise, as it would be for a user who
    keeps results. One that fails gets the worst objectives so far, and breaks every constraint.
    """

    def __init__(self, trial: Trial, free_repeats: bool = False) -> None:
        self.trial, self.case, self._free = trial, trial.case, free_repeats and not trial.case.noisy
        self._known: dict[tuple[float, ...], np.ndarray] = {}

    def __call__(self, u: np.ndarray) -> np.ndarray:
        case, x = self.case, self.case.design(u)
        key = tuple(x.values())
        if not (self._free and key in self._known):
            if len(self.trial.seen) == case.budget:
                raise SpentError
            if outputs := self.trial(x):
                self._known[key] = np.array(case.costs(outputs) + case.violations(outputs))
            else:
                worst = np.max(list(self._known.values()), axis=0) if self._known else np.ones(len(case.signs))
                self._known[key] = np.append(worst[: len(case.signs)], np.ones(case.constraints))
        return self._known[key].copy()


def optuna_gp(trial: Trial, seed: int) -> None:
    import optuna
    import torch

    case, function = trial.case, Cube(trial)
    objectives, width = len(case.signs), case.box[1]

    def objective(step: optuna.Trial) -> list[float]:
        u = [
            step.suggest_int(name, 0, int(width[i])) / width[i]
            if i in case.integers
            else step.suggest_float(name, 0, 1)
            for i, name in enumerate(case.spec["variables"])
        ]
        y = function(np.array(u)).tolist()
        for i, g in enumerate(y[objectives:]):
            step.set_constraint(f"g{i}", g)
        return y[:objectives]

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=not case.noisy)
    optuna.create_study(directions=["minimize"] * objectives, sampler=sampler).optimize(objective, case.budget)


def _spans(case: Case) -> np.ndarray:
    """What stretches the unit cube so that integer variables are whole numbers."""
    return np.array([width if i in case.integers else 1.0 for i, width in enumerate(case.box[1])])


def egobox_egor(trial: Trial, seed: int) -> None:
    """Egor accepts a violation of 1e-4, so it is told limits that are tighter by that."""
    import egobox

    case, function, spans = trial.case, Cube(trial), _spans(trial.case)
    shift = np.array([0.0] + [MARGIN] * case.constraints)
    kinds = [egobox.XType.INT if i in case.integers else egobox.XType.FLOAT for i in range(case.dimension)]
    box = [egobox.XSpec(kind, [0.0, span]) for kind, span in zip(kinds, spans, strict=True)]
    optimiser, steps = egobox.Egor(box, n_cstr=case.constraints), case.budget - max(case.dimension + 1, 5)
    optimiser.minimize(lambda X: np.array([function(x / spans) + shift for x in X]), max_iters=steps, seed=seed)


def botorch_log_ei(trial: Trial, seed: int) -> None:
    """The loop of BoTorch's introduction: 2d + 2 Sobol points, then SingleTaskGP and analytic log EI."""
    import torch
    from botorch.acquisition import analytic
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    case, function = trial.case, Cube(trial)
    d, limits = case.dimension, {i + 1: (None, 0.0) for i in range(case.constraints)}
    U = torch.quasirandom.SobolEngine(d, scramble=True, seed=seed).draw(2 * d + 2, dtype=torch.double)
    Y = torch.tensor(np.array([function(u) for u in U.numpy()]))
    while len(U) < case.budget:
        model = SingleTaskGP(U, torch.cat([-Y[:, :1], Y[:, 1:]], dim=1))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        best = -min((seen[0] for seen in trial.seen if seen), default=math.inf)
        if not limits:
            criterion = analytic.LogExpectedImprovement(model, best)
        elif math.isfinite(best):
            criterion = analytic.LogConstrainedExpectedImprovement(model, best, 0, limits)
        else:
            criterion = analytic.LogProbabilityOfFeasibility(model, limits)
        cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)
        u, _ = optimize_acqf(criterion, cube, q=1, num_restarts=10, raw_samples=512)
        U, Y = torch.cat([U, u]), torch.cat([Y, torch.tensor(function(u[0].numpy()))[None]])


def cobyqa(trial: Trial, seed: int) -> None:
    """SciPy's COBYQA, started again from a random design whenever it converges.

    The first radius is a fifth of the box, as the default would move every start to the middle or a bound. The last
    is too small to matter to any target, and with noise too small to see through it.
    """
    case, rng, function = trial.case, np.random.default_rng(seed), Cube(trial, free_repeats=True)
    latest: dict[bytes, np.ndarray] = {}

    def outputs(u: np.ndarray) -> np.ndarray:
        """One evaluation serves the objective and the constraints."""
        if u.tobytes() not in latest:
            latest[u.tobytes()] = function(u)
        return latest[u.tobytes()]

    limits = [NonlinearConstraint(lambda u: outputs(u)[1:], -np.inf, -MARGIN)] if case.constraints else []
    options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-2 if case.noisy else 1e-4}
    box = [(0, 1)] * case.dimension
    while True:
        start = rng.uniform(0.2, 0.8, case.dimension)
        minimize(lambda u: outputs(u)[0], start, method="COBYQA", bounds=box, constraints=limits, options=options)


def lq_cma_es(trial: Trial, seed: int) -> None:
    """CMA-ES with a quadratic model (Hansen 2019), with its own restarts, integers and augmented Lagrangian."""
    import cma

    case, rng, spans = trial.case, np.random.default_rng(seed), _spans(trial.case)
    function, latest = Cube(trial, free_repeats=True), np.zeros(1 + case.constraints)

    def evaluate(x: np.ndarray) -> np.ndarray:
        latest[:] = function(x / spans)
        return latest

    def start() -> np.ndarray:
        return spans * rng.uniform(0.2, 0.8, case.dimension)

    objective, update = lambda x: evaluate(x)[0], None
    if case.constraints:
        # It asks for the constraints first, and then for the objective at the same design.
        objective = cma.ConstrainedFitnessAL(
            lambda _: latest[0], lambda x: list(evaluate(x)[1:] + MARGIN), logging=0, archives=()
        )
        update = objective.update
    options = {"bounds": [0, spans], "CMA_stds": spans, "integer_variables": list(case.integers), "seed": seed + 1}
    with TemporaryDirectory() as folder, chdir(folder):  # it makes a folder for logs even when it writes none
        cma.fmin_lq_surr2(objective, start, 0.25, options | {"verbose": -9}, restarts=9, callback=update)


def cma_es(trial: Trial, seed: int) -> None:
    """Plain CMA-ES from the middle of the box, with a generation for each batch."""
    import cma

    case, function = trial.case, Cube(trial)
    options = {"bounds": [0, 1], "popsize": case.slots, "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.full(case.dimension, 0.5), 0.25, options)
    while True:
        points = strategy.ask()
        strategy.tell(points, [function(u)[0] for u in points])


def random_search(trial: Trial, seed: int) -> None:
    function = Cube(trial)
    for u in np.random.default_rng(seed).random((trial.case.budget, trial.case.dimension)):
        function(u)


@dataclass(frozen=True)
class Peer:
    name: str
    package: str
    search: Callable[[Trial, int], None]
    seeds: range = range(5)
    most_variables: float = math.inf
    """With more, a run takes minutes."""
    least_variables: int = 1
    most_runs: float = math.inf

    def _path(self, case: Case, seed: int) -> Path:
        return RESULTS / "peers" / case.key / self.name / f"{seed}.json"

    def _seeds(self, case: Case) -> range:
        return self.seeds if case.kind == "exact" else self.seeds[:3]

    def excuse(self, case: Case) -> str | None:
        """Why it has no runs on the case, if it has none."""
        if case.dimension > self.most_variables or case.budget > self.most_runs:
            return "too slow"
        if case.dimension < self.least_variables:
            return "cannot run"
        if not find_spec(self.package) and not all(self._path(case, seed).exists() for seed in self._seeds(case)):
            return "not installed"
        return None

    def runs(self, case: Case) -> list[Run]:
        def compute(seed: int) -> Run:
            import_module(self.package)  # before the clock starts
            trial = Trial(case, seed)
            with warnings.catch_warnings(action="ignore"), suppress(SpentError):
                self.search(trial, seed)
            return trial.result()

        return [kept(self._path(case, seed), partial(compute, seed)) for seed in self._seeds(case)]


OPTUNA = Peer("Optuna", "optuna", optuna_gp, range(3), most_runs=200)
OPTUNA_FOR_FRONTS = replace(OPTUNA, seeds=range(100, 103))
EGOBOX = Peer("egobox", "egobox", egobox_egor, range(3), most_variables=10)
BOTORCH = Peer("BoTorch", "botorch", botorch_log_ei, range(3))
COBYQA = Peer("COBYQA", "scipy", cobyqa)
LQ_CMA_ES = Peer("lq-CMA-ES", "cma", lq_cma_es, least_variables=2)
CMA_ES = Peer("CMA-ES", "cma", cma_es)
RANDOM = Peer("Random search", "numpy", random_search)


def fitted_process(case: Case, u: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """At the case's test points, scikit-learn's Matern 5/2 process with a length scale a variable and a nugget."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel(1.0, (1e-3, 1e6)) * Matern(np.full(case.dimension, 0.5), (1e-2, 1e3), nu=2.5)
    kernel += WhiteKernel(1e-3, (1e-10, 1.0))
    process = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        process.fit(u, y)
    return process.predict([case.problem.space.encode(x) for x in sample(case)[0]])


def gaussian_process(case: Case, seed: int) -> dict[str, float]:
    """The errors of that process on an optimised hypercube of the case's budget."""

    def compute() -> dict[str, float]:
        history = finish(replace(case, slots=case.budget), seed, "olhd").history
        mean = fitted_process(case, history.u[history.done], history.y[history.done, 0], seed)
        return errors(mean, sample(case)[1]["y"])

    return kept(RESULTS / "peers" / case.key / "scikit-learn-nugget" / f"{seed}.json", compute)
