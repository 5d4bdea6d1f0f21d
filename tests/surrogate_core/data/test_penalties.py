import sys

import numpy as np
import pytest

from surrogate_core import Problem, Study
from surrogate_core.data.penalties import penalties, without_penalties

LEAST = {"goal": "minimize"}


def study_of(outputs, *columns):
    study = Study(Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 99}}, "outputs": outputs}), 1)
    for i, values in enumerate(zip(*columns, strict=True)):
        study.add({"a": i}, dict(zip(outputs, values, strict=True)))
    return study


def penalised(outputs, *columns):
    """The ids of the rows that are taken for failures."""
    study = study_of(outputs, *columns)
    return np.flatnonzero(without_penalties(study.problem, study.history).failed).tolist()


@pytest.mark.parametrize(
    ("output", "values", "ids"),
    [
        (LEAST, [1, 2, 3, 1e10], [3]),
        (LEAST, [1, 9999, 2, 3, 9999], [1, 4]),
        (LEAST, [-1, 2, 3, 1e6 + 4, 1e6 + 2], [3, 4]),
        (LEAST, [-1e300, 2, 3, sys.float_info.max], [3]),
        ({"goal": "maximize"}, [1, 2, 3, -1e10], [3]),
        ({"at_least": 2}, [1, 2, 3, -1e10], [3]),
        ({"at_least": 2}, [1, 2, 3, 1e10], []),
        ({"goal": "maximize"}, [1, 2, 3, 1e10], []),
        (LEAST, [1, 2, 3, 9999], []),
        (LEAST, [1, 2, 1e10, 1e10], []),
        (LEAST, 10.0 ** np.arange(0, 40, 4), []),
        (LEAST, [1e-17, 2e-17, 3e-17, 1e-8, 0.1, 2, 5], []),
    ],
)
def test_only_a_plateau_far_on_the_bad_side_is_a_penalty(output, values, ids):
    assert penalised({"f": output}, values) == ids


def test_a_dear_option_that_is_on_the_front_or_alone_feasible_is_no_penalty():
    cost = [1, 2, 3, 5000, 5000]
    assert penalised({"cost": LEAST, "mass": LEAST}, cost, [9, 8, 7, 2, 3]) == []
    assert penalised({"cost": LEAST, "mass": {"at_most": 5}}, cost, [9, 8, 7, 2, 3]) == []


@pytest.mark.parametrize("output", [{}, {"goal": "model"}, LEAST, {"at_least": 0}])
@pytest.mark.parametrize(
    ("values", "ids"),
    [
        ([1.5, 2, 3, 1e10], [3]),
        ([1.5, -1e10, 2, 3, 1e10, 9999], [1, 4, 5]),
        ([210, 9999, 340, 400], [1]),
        ([1.5, -999, 2, 3], [1]),
        ([2e8, 3e8, 2.5e8, 1e10], [3]),
        ([1.5, 2, 3, -sys.float_info.max], [3]),
        ([1, 10, 100, 1000, 10_000], []),
        ([1e-9, 2e-9, 3e-9, 0.5, 0.7, 1], []),
        ([210, 340, 400, 7315], []),
        ([1, 1e10, 1e10, 1e10], []),
    ],
)
def test_the_models_leave_out_penalties_of_either_sign_in_any_output(output, values, ids):
    study = study_of({"f": output}, values)
    assert np.flatnonzero(penalties(study.problem, study.history)).tolist() == ids


def test_a_penalty_takes_the_whole_row_only_if_its_output_has_a_goal():
    study = study_of({"f": LEAST, "note": {}}, [1, 2, 3, 4, 1e10], [-9999, 5, 6, 7, 0])
    assert np.argwhere(penalties(study.problem, study.history)).tolist() == [[0, 1], [4, 0], [4, 1]]


@pytest.mark.slow
def test_auto_descends_beside_a_penalty_and_stores_it_as_it_came():
    variables = {name: {"lower": -1, "upper": 1} for name in "abcde"}
    study = Study(Problem.from_dict({"variables": variables, "outputs": {"f": LEAST}}), 45, seed=1)
    while rows := study.ask():
        v = np.array(list(rows[0].x.values()))
        study.tell(rows[0].id, 1e10 if v[0] > 1 / 3 else 1 - np.exp(-((v + 0.2) ** 2).sum()))
    assert study.best().outputs["f"] < 1e-4
    assert {row.status for row in study.rows} == {"done"}
    assert max(row.outputs["f"] for row in study.rows) == 1e10
