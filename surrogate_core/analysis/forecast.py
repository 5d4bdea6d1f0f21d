"""What the models expect of further runs."""

import numpy as np

from ..acquisition.feasibility import LogProbabilityOfFeasibility
from ..acquisition.improvement import LogExpectedImprovement
from ..acquisition.protocol import Function
from ..base.arrays import Floats
from ..data.history import History
from ..data.penalties import modellable
from ..optimisers.maximise import maximise
from ..sampling.gate import Gate
from ..surrogates.failure import fit_failure
from ..surrogates.models import Models


def greatest_promise(models: Models, history: History, around: Floats, best: float | None = None) -> float:
    """The greatest chance of an untried design to be feasible, times its expected improvement on the cost `best`.

    The search gives most of its attention to the points `around`.
    """
    problem, failure = models.problem, fit_failure(models.problem, modellable(models.problem, history))

    def worth(u: Floats) -> Floats:
        total = failure.log_probability(u) if failure else np.zeros(len(u))
        for j in dict.fromkeys(problem.constraints + (problem.objectives if best is not None else ())):
            output = problem.outputs[j]
            mean, std = models.by_output[output.name].predict(u, return_std=True)
            std = np.maximum(std, 1e-12 * abs(mean) + 1e-150)
            if output.limited:
                total = total + LogProbabilityOfFeasibility(output.lower, output.upper)(mean, std)[0]
            if best is not None and output.optimised:
                total = total + LogExpectedImprovement(best)(output.sign * mean, std)[0]
        return total

    gate = Gate(problem)
    gate.remember(history.u[~history.pending])
    found = maximise(Function(worth), gate, np.random.default_rng(0), around=around, beside=around[:0])
    return float(np.exp(found.value)) if found else 0.0
