"""The hill-valley test that tells basins apart, and the state that remembers them."""

import json

import numpy as np
import pytest

from surrogate_core import Problem, Study
from surrogate_core.data.ranking import ranked
from surrogate_core.strategies.auto_single.basins import other_leaders
from surrogate_core.strategies.auto_single.state import KEPT, SearchState
from surrogate_core.surrogates.fit import fit
from surrogate_core.surrogates.recipe import Recipe


def leaders(simulate, outputs):
    """The designs that lead a basin other than the best one, among 26 on a grid."""
    problem = Problem.from_dict({"variables": {"x": {"lower": 0, "upper": 1}}, "outputs": outputs})
    study = Study(problem, budget=1)
    for x in np.linspace(0, 1, 26).tolist():
        study.add({"x": x}, simulate(x))
    posterior = fit(problem, study.history, Recipe.for_search(problem, 100))
    return study.history.u[other_leaders(posterior, ranked(problem, study.history)), 0].tolist()


def test_a_bowl_is_one_basin():
    assert leaders(lambda x: {"f": (x - 0.4) ** 2}, {"f": {"goal": "minimize"}}) == []


def test_a_hill_makes_a_second_basin():
    def wells(x):
        return {"f": 0.2 * x - np.exp(-(((x - 0.36) / 0.08) ** 2)) - np.exp(-(((x - 0.6) / 0.08) ** 2))}

    assert leaders(wells, {"f": {"goal": "minimize"}})[0] == pytest.approx(0.6)


def test_an_infeasible_stretch_makes_a_second_basin():
    outputs = {"f": {"goal": "minimize"}, "g": {"at_least": 0.07**2}}
    assert leaders(lambda x: {"f": x, "g": (x - 0.48) ** 2}, outputs) == pytest.approx([0.56])


def test_the_state_keeps_the_latest_basins_through_json():
    state = SearchState(last=(7, 3), tries=dict.fromkeys(range(KEPT + 5), 2), parked={3: 0.5})
    read = SearchState.read(json.loads(json.dumps(state.write())))
    assert (read.last, read.parked, list(read.tries)) == ((7, 3), {3: 0.5}, list(range(5, KEPT + 5)))
