import numpy as np
import pytest
from ablation import cases
from harness import Trial
from problems.single import SIMULATED
from problems.truth import scales
from scipy.optimize import minimize

FORMULAS = [case for case in SIMULATED if not case.programs]


@pytest.mark.parametrize("case", SIMULATED, ids=lambda case: case.name)
def test_the_stated_solution_has_the_stated_optimum(case, need):
    for program in case.programs:
        need(program)
    outputs, share = case.simulate(case.named(case.solution)), (case.solution - case.box[0]) / case.box[1]
    assert outputs["f"] == pytest.approx(case.optimum, abs=(2e-3 if case.programs else 1e-5) * scales(case)["f"])
    assert max(case.violations(outputs), default=0) < (2e-3 if case.programs else 1e-6)
    assert 0.1 < abs(share - 0.5).max() <= 0.5


@pytest.mark.parametrize("case", [case for case in FORMULAS if case.dimension <= 10], ids=lambda case: case.name)
def test_local_searches_find_nothing_better(case):
    def outputs(u):
        return case.simulate(case.design(u))

    limits = [{"type": "ineq", "fun": lambda u: -1e-7 - np.array(case.violations(outputs(u)))}] * (case.constraints > 0)
    for start in np.random.default_rng(0).random((3, case.dimension)):
        found = outputs(minimize(lambda u: outputs(u)["f"], start, bounds=[(0, 1)] * len(start), constraints=limits).x)
        assert not case.feasible(found) or found["f"] > case.optimum - 1e-5 * scales(case)["f"]


@pytest.mark.parametrize(
    ("name", "repeats"), [("branin-rough", True), ("hartmann3-printed", True), ("branin-noisy", False)]
)
def test_only_noise_differs_between_two_runs_of_a_design(name, repeats):
    (case,) = cases(name, goal="best")
    trial, x = Trial(case, 0), case.named(case.solution)
    assert (trial(x) == trial(x)) == repeats
    assert trial.seen[0] != trial.true[0] == trial.true[1]


def test_no_two_cases_share_their_kept_runs():
    assert len({case.key for case in cases()}) == len(cases())
