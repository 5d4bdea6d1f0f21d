"""One of this project's strategies on a problem of the Pareto benchmark."""

import time

from pareto_problems import record

from surrogate_core import Problem, Study


def run_study(example, seed, strategy, budget=None, batch=1):
    """The evaluations in order, the processor seconds per proposal after the first design, and the broken rules."""
    problem = Problem.from_dict(example.spec)
    study = Study(problem, budget or example.budget, seed, strategy)
    rows, seconds = [], []
    while not study.done:
        started = time.process_time()
        points = study.ask(batch)
        spent = time.process_time() - started
        seconds += [spent / len(points) for point in points if point.origin != "start"]
        told = [study.tell(point.id, example(point.x)) for point in points]
        rows += [record(example, row.outputs) if row.status == "done" else None for row in told]
    if fallbacks := [each.info["fallback"] for each in study.iterations if "fallback" in each.info]:
        raise RuntimeError(f"{strategy} failed on {example.name}: {fallbacks[0]}")
    broken = sum(not problem.admits(row.x) for row in study.rows)
    return {"rows": rows, "seconds": sum(seconds) / max(len(seconds), 1), "broken": broken}
