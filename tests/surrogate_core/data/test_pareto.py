import moocore
import numpy as np
import pytest
from pymoo.indicators.hv import HV
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from surrogate_core import Problem
from surrogate_core.data.history import Ledger, Row
from surrogate_core.data.pareto import front, hypervolume
from surrogate_core.goals import goal_of

LEAST = {"goal": "minimize"}


def progress(problem, history, earlier=None):
    return goal_of(problem).progress(history, earlier or {})


def stalled(problem, history, window, tolerance):
    return goal_of(problem).stalled(history, window, tolerance)


def recorded(values, *outputs):
    """A problem and its history, with one done row for each of `values`."""
    named = {f"f{j}": output for j, output in enumerate(outputs or [LEAST] * len(values[0]))}
    ledger = Ledger(Problem.from_dict({"variables": {"x": {"lower": 0, "upper": 1}}, "outputs": named}))
    for i, row in enumerate(values):
        ledger.append(Row(i, {"x": 0.5}, dict(zip(named, row, strict=True)), "done"))
    return ledger.problem, ledger.history


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_front_and_its_hypervolume_agree_with_pymoo(objectives):
    values = np.random.default_rng(objectives).random((60, objectives))
    problem, history = recorded(values)
    measured = progress(problem, history)
    assert set(front(problem, history)) == set(NonDominatedSorting().do(values)[0])
    assert measured["hypervolume"] == pytest.approx(HV(np.array(list(measured["reference"].values())))(values))


def test_a_large_front_of_six_objectives_is_estimated_within_two_percent():
    values = np.abs(np.random.default_rng(0).normal(size=(200, 6)))
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    assert hypervolume(values, np.full(6, 1.1)) == pytest.approx(moocore.hypervolume(values, ref=1.1), rel=0.02)


def test_reference_values_are_in_the_users_units_and_infeasible_rows_do_not_count():
    problem, history = recorded(
        [(1, 5, 0), (2, 7, 0), (0, 9, 1), (5, 8, 0)],
        {"goal": "minimize", "reference": 4},
        {"goal": "maximize", "reference": 3},
        {"at_most": 0.5},
    )
    assert progress(problem, history) == {"front": 3, "hypervolume": pytest.approx(10), "reference": {"f0": 4, "f1": 3}}


def test_the_hypervolume_never_falls_from_one_iteration_to_the_next():
    values = np.random.default_rng(0).random((40, 2)) * np.geomspace(10, 1, 40)[:, None]
    measured = [{}]
    for rows in range(1, 41):
        measured.append(progress(*recorded(values[:rows] * [1, -1], LEAST, {"goal": "maximize"}), measured[-1]))
    volumes = [entry["hypervolume"] for entry in measured[1:]]
    assert np.diff(volumes).min() >= 0
    assert volumes[-1] > volumes[3] > 0


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_a_study_stalls_when_the_last_rows_add_no_hypervolume(scale):
    good, idle = [(0, 1), (1, 0), (0.5, 0.5)], [(0.9, 0.9), (0.4999, 0.5), (2, 2)]
    assert stalled(*recorded(np.array(good + idle) * scale), 3, 1e-3)
    assert not stalled(*recorded(np.array(good + idle) * scale), 4, 1e-3)
    assert not stalled(*recorded(np.array([*good, *idle, (-1, 3)]) * scale), 3, 1e-3)


def test_a_constant_objective_does_not_hide_a_stall_or_feign_one():
    assert stalled(*recorded([(3, 1), (2, 1), (2.5, 1), (4, 1)]), 2, 1e-3)
    assert not stalled(*recorded([(3, 1), (2, 1), (2.5, 1), (1, 1)]), 2, 1e-3)
