from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from surrogate_core import Problem, Study
from surrogate_core.sampling.gate import RESOLUTION, Gate
from surrogate_core.strategies.protocol import CONFIRMATION, Proposal, Strategy

UNIT = {"lower": 0, "upper": 1}


def problem_of(variables, rules=(), **outputs):
    variables = variables if isinstance(variables, dict) else dict.fromkeys(variables, UNIT)
    outputs = outputs or {"f": {"goal": "minimize"}}
    return Problem.from_dict({"variables": variables, "outputs": outputs, "rules": rules})


def finish(study, simulate, batch=1):
    while points := study.ask(batch):
        for point in points:
            study.tell(point.id, simulate(point.x))
    return study


@pytest.mark.parametrize("dimension", [1, 3, 200])
def test_the_gate_refuses_exactly_the_points_within_the_resolution(dimension):
    rng, gate = np.random.default_rng(0), Gate(problem_of([f"x{i}" for i in range(dimension)]))
    rows = np.empty((0, dimension))
    for count in (1, 5, 300, 10, 10, 300):
        gate.remember(new := rng.uniform(0.1, 0.9, (count, dimension)))
        rows = np.vstack([rows, new])
        u = rows[rng.integers(len(rows), size=60)]
        u += rng.uniform(-1, 1, u.shape) * rng.uniform(0, 3 * RESOLUTION, (60, 1))
        beside, u = u[:5], np.vstack([u[5:], u[5:10]])
        apart, taken, expected = cdist(u, rows, "chebyshev"), np.vstack([rows, beside]), []
        for point in u:
            expected.append(abs(taken - point).max(axis=1).min() > RESOLUTION)
            taken = np.vstack([taken, point]) if expected[-1] else taken
        assert gate.opens(u, beside).tolist() == expected
        assert np.array_equal(gate.rows_of(u), np.where(apart.min(axis=1) <= RESOLUTION, apart.argmin(axis=1), -1))


def test_neighbouring_integers_and_listed_values_are_different_designs():
    problem = problem_of({"n": {"lower": 1, "upper": 10**9, "type": "integer"}, "t": {"values": [1, 1 + 1e-9, 9]}})
    gate = Gate(problem)
    u = np.array([problem.space.encode({"n": n, "t": t}) for n, t in [(7, 1), (8, 1), (7, 1 + 1e-9)]])
    gate.remember(u[0])
    assert gate.opens(u).tolist() == [False, True, True]


@pytest.mark.slow
def test_a_search_in_batches_proposes_no_near_repeat():
    study = finish(Study(problem_of("ab"), 48, seed=2), lambda x: 1 + (x["a"] - 0.3) ** 2 + (x["b"] - 0.3) ** 2, 8)
    assert pdist(study.history.u, "chebyshev").min() > RESOLUTION


def test_rules_that_leave_less_than_the_resolution_still_give_a_full_study():
    problem = problem_of({"a": {"lower": 0, "upper": 1e6}}, ["2 <= a <= 5"])
    values = [row.x["a"] for row in Study(problem, 20, strategy="maximin").ask(20)]
    assert len(values) == 20
    assert np.diff(sorted(values)).min() > 0.01


def test_a_band_that_is_narrower_than_the_resolution_is_hit():
    study = Study(problem_of("a", g={"equals": 2.0, "tolerance": 1e-6}), 25, seed=1)
    study.add({"a": np.log(2) + 4e-6}, {"g": 2 * np.exp(4e-6)})
    assert finish(study, lambda x: np.exp(x["a"])).best() is not None


@dataclass(frozen=True)
class Repeater(Strategy):
    origins: tuple[str, ...]

    def propose(self, context, count):
        return Proposal(context.history.u[[0, 0, 0, 1]] + 1e-7, self.origins)


def test_only_a_confirmation_of_an_allowed_row_repeats_it_and_does_so_exactly():
    variables = {"a": {"lower": 0.01, "upper": 70, "scale": "log"}, "b": {"lower": -3, "upper": 1}}
    study = Study(problem_of(variables, f={"goal": "minimize", "noisy": True}), 10)
    first = study.add({"a": 0.3, "b": 0.1}, {"f": 1.0})
    outside = study.add({"a": 0.3, "b": 1 + 1e-9}, {"f": 1.0})
    study._strategy = Repeater((CONFIRMATION, CONFIRMATION, "proposed", CONFIRMATION))
    rows = study.ask(4)
    assert [row.origin for row in rows] == [CONFIRMATION, CONFIRMATION, "fill", "fill"]
    assert [row.x in (first.x, outside.x) for row in rows] == [True, True, False, False]
