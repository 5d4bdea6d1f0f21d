"""Optuna's GPSampler on a problem of the Pareto benchmark."""

import time
import warnings

from pareto_problems import record, signs, violations


def run_optuna(example, seed):
    """The evaluations in order, and the processor seconds per proposal after the first design."""
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(directions=["minimize"] * len(signs(example)), sampler=sampler)
    rows, seconds = [], []
    for _ in range(example.budget):
        started = time.process_time()
        trial = study.ask()
        x = {name: trial.suggest_float(name, v["lower"], v["upper"]) for name, v in example.spec["variables"].items()}
        seconds.append(time.process_time() - started)
        outputs = example(x)
        for index, amount in enumerate(violations(example, outputs)):
            trial.set_constraint(f"g{index}", amount)
        study.tell(trial, [sign * outputs[name] for name, sign in signs(example).items()])
        rows.append(record(example, outputs))
    return {"rows": rows, "seconds": sum(seconds[10:]) / len(seconds[10:])}
