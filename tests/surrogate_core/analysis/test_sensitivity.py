from math import pi

import numpy as np
import pytest

from surrogate_core import Problem, Study
from surrogate_core.analysis.sensitivity import Indices, sobol_indices
from surrogate_core.problems import EXAMPLES

ISHIGAMI = EXAMPLES["ishigami"]
PARTS = np.array([(1 + 0.1 * pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * pi**8 * (1 / 18 - 1 / 50)])
V1, V2, V13 = PARTS / PARTS.sum()
EXACT = {"x1": (V1, V1 + V13), "x2": (V2, V2), "x3": (0.0, V13)}


class Exact:
    def __init__(self, function):
        self.function = function

    def predict(self, u, return_std):
        return self.function(u), np.zeros(len(u))


def assert_hold(indices):
    for name, (first, total) in EXACT.items():
        assert indices[name].first_interval[0] <= first <= indices[name].first_interval[1]
        assert indices[name].total_interval[0] <= total <= indices[name].total_interval[1]


def fitted(size):
    study = Study(Problem.from_dict(ISHIGAMI.spec), size, 0, "olhd")
    for point in study.ask(size):
        study.tell(point.id, ISHIGAMI(point.x))
    return study.sensitivity()["y"]


def test_the_estimators_give_ishigamis_exact_indices():
    def function(u):
        a, b, c = (2 * pi * u - pi).T
        return 1e6 + np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    indices = sobol_indices(Problem.from_dict(ISHIGAMI.spec), Exact(function))
    assert np.array([(i.first, i.total) for i in indices.values()]) == pytest.approx(
        np.array([*EXACT.values()]), abs=0.01
    )


@pytest.mark.slow
def test_the_intervals_of_a_fitted_model_hold_the_exact_indices_and_narrow_with_more_runs():
    few, many = fitted(35), fitted(100)
    assert_hold(few)
    assert_hold(many)
    assert np.ptp(many["x2"].first_interval) < min(0.1, np.ptp(few["x2"].first_interval) / 2)
    assert many["x3"].total == pytest.approx(V13, abs=0.02)


def test_a_choice_has_an_index_a_fixed_variable_has_none_and_a_constant_has_no_variance():
    variables = {"alloy": {"choices": ["a", "b"]}, "load": {"value": 1}, "size": {"lower": 0, "upper": 1}}
    problem = Problem.from_dict({"variables": variables, "outputs": {"y": {"goal": "model"}}})
    indices = sobol_indices(problem, Exact(lambda u: (u[:, 0] > 0.5) + u[:, 1]))
    assert {name: i.first for name, i in indices.items()} == pytest.approx({"alloy": 0.75, "size": 0.25}, abs=0.01)
    assert sobol_indices(problem, Exact(lambda u: np.full(len(u), 0.1)))["size"] == Indices(0, (0, 0), 0, (0, 0))
