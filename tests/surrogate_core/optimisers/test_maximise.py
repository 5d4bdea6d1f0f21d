from dataclasses import dataclass

import numpy as np
import pytest

from surrogate_core import Problem
from surrogate_core.optimisers.maximise import Search
from surrogate_core.sampling.gate import Gate

REALS = {name: {"lower": 0, "upper": 1} for name in "abc"}


@dataclass
class Bowl:
    top: np.ndarray

    def values(self, u):
        return self.gradients(u)[0]

    def gradients(self, u):
        weighted = (u - self.top) * [1000.0, 100.0, 1000.0]
        return -(weighted * (u - self.top)).sum(axis=1), -2 * weighted


def search(variables=REALS, rules=(), beside=()):
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {}}, "rules": list(rules)})
    return Search(Gate(problem), np.random.default_rng(0), np.full((1, 3), 0.5), np.reshape(beside, (-1, 3)))


@pytest.mark.parametrize(
    "way",
    [
        lambda search, bowl: search.maximise(bowl),
        lambda search, bowl: search.maximise_values(bowl.values),
        lambda search, bowl: search.maximise_direct(bowl.values, 1500),
    ],
)
def test_each_search_finds_a_maximum_on_a_face(way):
    bowl = Bowl(np.array([0.3, 0.8, 1.02]))
    point, value = way(search(), bowl)
    np.testing.assert_allclose(point, [0.3, 0.8, 1.0], atol=0.01)
    assert value == bowl.values(point[None])[0]


@pytest.mark.parametrize("rule", ["a + c <= 1", "a + c == 1"])
def test_the_maximum_on_a_rule_is_found(rule):
    point, _ = search(rules=[rule]).maximise(Bowl(np.array([0.9, 0.4, 0.5])))
    np.testing.assert_allclose(point, [0.7, 0.4, 0.3], atol=2e-3)


def test_integers_and_labels_land_on_their_best_levels():
    variables = {"a": REALS["a"], "n": {"lower": 0, "upper": 49, "type": "integer"}, "c": {"choices": list("pqrst")}}
    point, _ = search(variables).maximise(Bowl(np.array([0.3, 0.813, 0.72])))
    np.testing.assert_allclose(point, [0.3, 0.81, 0.7], atol=2e-3)


def test_points_that_are_taken_are_passed_over_until_none_is_left():
    variables, bowl, taken = {name: {"values": [1, 2]} for name in "abc"}, Bowl(np.zeros(3)), []
    while found := search(variables, beside=taken).maximise(bowl):
        taken.append(found[0])
    assert len(np.unique(taken, axis=0)) == len(taken) == 8
    assert (np.diff(bowl.values(np.array(taken))) <= 0).all()
