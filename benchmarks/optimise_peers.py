"""The peers of benchmarks/optimise.py, each on its defaults."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from keeping import kept

from surrogate_core.problems import Example

RESULTS = Path(__file__).parent / "results" / "optimise"


class Recorder:
    """An example as a function on the unit cube that returns [f, g1, g2, ...] and notes each feasible f."""

    def __init__(self, example: Example) -> None:
        self.example, self.variables = example, example.spec["variables"]
        self.dimension, self.constraints = len(self.variables), len(example.spec["outputs"]) - 1
        self.values: list[float] = []

    def __call__(self, u: np.ndarray) -> np.ndarray:
        ranges = zip(self.variables.items(), np.clip(u, 0, 1).tolist(), strict=True)
        x = {name: v["lower"] + share * (v["upper"] - v["lower"]) for (name, v), share in ranges}
        y = np.array(list(self.example(x).values()))
        self.values.append(float(y[0]) if (y[1:] <= 0).all() else math.inf)
        return y


def optuna_gp(function: Recorder, budget: int, seed: int) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        y = function(np.array([trial.suggest_float(name, 0, 1) for name in function.variables]))
        for i, g in enumerate(y[1:]):
            trial.set_constraint(f"g{i}", float(g))
        return float(y[0])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=budget)


def egobox_egor(function: Recorder, budget: int, seed: int, margin: float = 0.0) -> None:
    """Egor accepts a violation of 1e-4; with that as `margin`, what it accepts is feasible."""
    import egobox

    shift = np.array([0.0] + [margin] * function.constraints)
    optimiser = egobox.Egor([[0.0, 1.0]] * function.dimension, n_cstr=function.constraints)
    steps = budget - max(function.dimension + 1, 5)
    optimiser.minimize(lambda U: np.array([function(u) + shift for u in U]), max_iters=steps, seed=seed)


def botorch_log_ei(function: Recorder, budget: int, seed: int) -> None:
    """The loop of BoTorch's introduction: 2d + 2 Sobol points, then SingleTaskGP and analytic log EI."""
    import torch
    from botorch.acquisition import analytic
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    d, limits = function.dimension, {i + 1: (None, 0.0) for i in range(function.constraints)}
    U = torch.quasirandom.SobolEngine(d, scramble=True, seed=seed).draw(2 * d + 2, dtype=torch.double)
    Y = torch.tensor(np.array([function(u) for u in U.numpy()]))
    while len(U) < budget:
        model = SingleTaskGP(U, torch.cat([-Y[:, :1], Y[:, 1:]], dim=1))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        best = -min(function.values)
        if not limits:
            criterion = analytic.LogExpectedImprovement(model, best)
        elif math.isfinite(best):
            criterion = analytic.LogConstrainedExpectedImprovement(model, best, 0, limits)
        else:
            criterion = analytic.LogProbabilityOfFeasibility(model, limits)
        cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)
        u, _ = optimize_acqf(criterion, cube, q=1, num_restarts=10, raw_samples=512)
        U, Y = torch.cat([U, u]), torch.cat([Y, torch.tensor(function(u[0].numpy()))[None]])


PEERS: dict[str, Callable[[Recorder, int, int], None]] = {
    "optuna": optuna_gp,
    "egobox": egobox_egor,
    "egobox-margin": partial(egobox_egor, margin=1e-4),
    "botorch": botorch_log_ei,
}


def peer_run(peer: str, example: Example, seed: int) -> dict:
    """`values`, the objective at each evaluation (infinite if infeasible), and processor `seconds` for each."""

    def compute() -> dict:
        function, began = Recorder(example), time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            PEERS[peer](function, example.budget, seed)
        seconds = (time.process_time() - began) / len(function.values)
        return {"values": function.values[: example.budget], "seconds": seconds}

    if peer == "egobox-margin" and len(example.spec["outputs"]) == 1:
        return peer_run("egobox", example, seed)
    return kept(RESULTS / f"{example.name}-{example.budget}-{peer}-{seed}.json", compute)
