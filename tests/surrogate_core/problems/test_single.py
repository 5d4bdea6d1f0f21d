import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from surrogate_core.problems.single import EXAMPLES

PUBLISHED = {
    "sasena1": [7.8648],
    "branin": [3.1416, 2.275],
    "sasena3": [2.745, 2.3523],
    "gomez3": [0.1093, -0.6234],
    "camel": [0.0898, -0.7126],
    "goldstein_price": [0, -1],
    "hartmann3": [0.114614, 0.555649, 0.852547],
    "hartmann6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "rosenbrock4": [1] * 4,
    "ackley5": [0] * 5,
    "trid8": [8, 14, 18, 20, 20, 18, 14, 8],
    "gramacy": [0.1954, 0.4044],
    "g24": [2.32952, 3.17849],
    "spring": [0.051689, 0.356718, 11.288966],
    "pressure_vessel": [0.778169, 0.384649, 40.319619, 200],
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_optimum_is_the_minimum_at_the_published_design(example):
    variables, size = example.spec["variables"], max(abs(example.optimum), 0.01)
    simulate = pickle.loads(pickle.dumps(example))

    def outputs(x):
        return np.array(list(simulate(dict(zip(variables, x, strict=True))).values()))

    published = PUBLISHED[example.name]
    found = minimize(
        lambda x: outputs(x)[0] / size,
        published,
        method="SLSQP",
        bounds=[(v["lower"], v["upper"]) for v in variables.values()],
        constraints={"type": "ineq", "fun": lambda x: np.append(-outputs(x)[1:], 1.0)},
        options={"ftol": 1e-12},
    )
    assert outputs(published)[0] == pytest.approx(example.optimum, abs=1e-3 * size)
    least = min(y[0] for y in map(outputs, (published, found.x)) if (y[1:] <= 1e-9).all())
    assert least == pytest.approx(example.optimum, abs=1e-6 * size)
