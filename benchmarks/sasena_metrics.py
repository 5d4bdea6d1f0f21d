"""The four metrics by which Sasena et al. (2002, section 4.1) compare criteria on their examples."""

from dataclasses import dataclass

import numpy as np
from problems.case import Case

from surrogate_core import Study

SOLUTIONS = {
    "sasena1": [[7.8648]],
    "branin": [[3.1416, 2.2750], [9.4248, 2.4750], [-3.1416, 12.2750]],
    "sasena3": [[2.7450, 2.3523]],
    "gomez3": [[0.1093, -0.6234]],
}


@dataclass(frozen=True)
class Metrics:
    """Less is better. A count is infinite if it never happened."""

    near: float
    """x_1%: evaluations until a feasible design lies within 1% of each range of a solution."""
    good: float
    """f_1%: evaluations until a feasible value lies within 1% of the optimum."""
    distance: float
    """x_*: from the best feasible design to the nearest solution."""
    error: float
    """RMS: the root mean square error of the final model, on a grid of 100 points or of 50 by 50."""


def measure(study: Study, case: Case) -> Metrics:
    """The metrics of a finished study of one of the examples in `SOLUTIONS`."""
    space, history, optimum = study.problem.space, study.history, case.optimum or 0.0
    solutions = np.array(SOLUTIONS[case.name])
    targets = np.array([space.encode(dict(zip(space.names, x, strict=True))) for x in solutions.tolist()])
    near = abs(history.u[:, None] - targets).max(axis=2).min(axis=1) <= 0.01
    good = abs(history.y[:, 0] - optimum) <= 0.01 * abs(optimum)
    counts = [np.flatnonzero(hits & history.feasible) + 1.0 for hits in (near, good)]
    best = study.best()
    distance = np.linalg.norm(solutions - np.array(list(best.x.values())), axis=1).min() if best else np.inf
    axis = np.linspace(0, 1, 100 if space.dimension == 1 else 50)
    grid = np.stack(np.meshgrid(*[axis] * space.dimension), axis=-1).reshape(-1, space.dimension)
    designs = [space.decode(u) for u in grid]
    errors = study.predict(designs)["f"][0] - [case.simulate(x)["f"] for x in designs]
    first_near, first_good = (float(count.min(initial=np.inf)) for count in counts)
    return Metrics(first_near, first_good, float(distance), float(np.sqrt(np.mean(errors**2))))
