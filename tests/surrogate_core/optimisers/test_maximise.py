from dataclasses import dataclass

import numpy as np
import pytest

from surrogate_core import Problem
from surrogate_core.acquisition.protocol import Acquisition, Function
from surrogate_core.optimisers.local import Box
from surrogate_core.optimisers.maximise import maximise
from surrogate_core.sampling.gate import Gate

REALS = {name: {"lower": 0, "upper": 1} for name in "abc"}


@dataclass
class Bowl(Acquisition):
    top: np.ndarray

    def values(self, u):
        return self.gradients(u)[0]

    def gradients(self, u):
        weighted = (u - self.top) * [1000.0, 100.0, 1000.0]
        return -(weighted * (u - self.top)).sum(axis=1), -2 * weighted


def search(acquisition, variables=REALS, rules=(), beside=(), **options):
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {}}, "rules": list(rules)})
    around, beside = np.full((1, 3), 0.5), np.reshape(beside, (-1, 3))
    return maximise(acquisition, Gate(problem), np.random.default_rng(0), around=around, beside=beside, **options)


@pytest.mark.parametrize(
    "way",
    [
        search,
        lambda bowl: search(Function(bowl.values)),
        lambda bowl: search(bowl, direct=True),
        lambda bowl: search(bowl, box=Box.cube(3)),
    ],
)
def test_each_search_finds_a_maximum_on_a_face(way):
    bowl = Bowl(np.array([0.3, 0.8, 1.02]))
    point, value = way(bowl)
    np.testing.assert_allclose(point, [0.3, 0.8, 1.0], atol=0.01)
    assert value == bowl.values(point[None])[0]


@pytest.mark.parametrize("rule", ["a + c <= 1", "a + c == 1"])
def test_the_maximum_on_a_rule_is_found(rule):
    point, _ = search(Bowl(np.array([0.9, 0.4, 0.5])), rules=[rule])
    np.testing.assert_allclose(point, [0.7, 0.4, 0.3], atol=2e-3)


def test_integers_and_labels_land_on_their_best_levels():
    variables = {"a": REALS["a"], "n": {"lower": 0, "upper": 49, "type": "integer"}, "c": {"choices": list("pqrst")}}
    point, _ = search(Bowl(np.array([0.3, 0.813, 0.72])), variables)
    np.testing.assert_allclose(point, [0.3, 0.81, 0.7], atol=2e-3)


def test_points_that_are_taken_are_passed_over_until_none_is_left():
    variables, bowl, taken = {name: {"values": [1, 2]} for name in "abc"}, Bowl(np.zeros(3)), []
    while found := search(bowl, variables, beside=taken):
        taken.append(found[0])
    assert len(np.unique(taken, axis=0)) == len(taken) == 8
    assert (np.diff(bowl.values(np.array(taken))) <= 0).all()


class Below(Acquisition):
    """Not negative where b <= 0.55."""

    def values(self, u):
        return 0.55 - u[:, 1]

    def gradients(self, u):
        return self.values(u), np.tile([0.0, -1.0, 0.0], (len(u), 1))


def test_a_trust_region_step_stops_at_its_box_and_at_its_constraints():
    point, _ = search(Bowl(np.array([0.1, 0.9, 0.45])), box=Box.around(np.full(3, 0.5), 0.1), constraints=[Below()])
    np.testing.assert_allclose(point, [0.4, 0.55, 0.45], atol=1e-4)
