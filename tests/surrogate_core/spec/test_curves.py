"""Curves as results, as data and in formulas."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_core import Curve, InputError, Problem, Study
from surrogate_core.base import limits

VARIABLES = {"a": {"lower": 1, "upper": 3}}
DATA = {"t": [0.0, 1.0, 2.0, 3.0], "v": [0.0, 2.0, 1.0, 1.0]}


def problem_of(**outputs):
    return Problem.from_dict({"variables": VARIABLES, "outputs": outputs})


def told(result, **outputs):
    study = Study(problem_of(**(outputs or {"v": {"over": "t"}})), 5)
    return study.tell(study.ask()[0].id, result)


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series, lambda v: np.array(v)[:, None], np.ma.array])
def test_a_curve_is_two_lists_of_any_kind(form):
    curve = told({name: form(values) for name, values in DATA.items()}).outputs["v"]
    assert (curve.abscissae.tolist(), np.asarray(curve).tolist()) == (DATA["t"], DATA["v"])


def test_a_data_frame_is_a_result_and_the_callers_arrays_stay_its_own():
    assert told(pd.DataFrame(DATA)).outputs["v"].values.tolist() == DATA["v"]
    arrays = {name: np.array(values) for name, values in DATA.items()}
    row = told(arrays)
    arrays["v"][:] = arrays["t"][:] = 9
    assert row.outputs["v"] == Curve.of(DATA["t"], DATA["v"])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.permutations(range(12)))
def test_the_order_of_the_points_does_not_matter_and_every_bit_is_kept(order):
    t, v = np.arange(12) / 7, np.exp(np.arange(12) / 3)
    curve = Curve.of(t[order], v[order])
    assert Curve.decode(json.loads(json.dumps(curve.encode()))) == curve == Curve(t, v)


def test_a_jump_keeps_both_of_its_points_in_either_direction():
    t, v = [0, 1, 1, 2], [0, 0, 5, 5]
    assert Curve.of(t, v).values.tolist() == Curve.of(t[::-1], v[::-1]).values.tolist() == v


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"v": [1, 2]}, "its abscissa t is missing"),
        ({"t": [0, 1, 2], "v": [1, 2]}, "has 2 values, but t has 3"),
        ({"t": [0, 1, 2], "v": [1, math.nan, None]}, "not finite at 2 of 3 points, first at t = 1"),
        ({"t": [0, 1, 2], "v": np.ma.array([1, 2, 3], mask=[0, 0, 1])}, "first at t = 2"),
        ({"t": [0, math.inf], "v": [1, 2]}, "no finite t at point 2"),
        ({"t": [0, 1], "v": 3.0}, "not a list of real numbers"),
        ({"t": [0, 1], "v": ["1", "2"]}, "not a list of real numbers"),
        ({"t": [0, 1], "v": [1j, 2]}, "not a list of real numbers"),
        ({"t": [0, 1], "v": [[1, 2], [3, 4]]}, "not a list of real numbers"),
        ({"t": [], "v": []}, "has 0 points"),
        ({"t": [1, 1], "v": [1, 2]}, "all its points at t = 1"),
        ({"t": [0, 1, 2, 1, 0], "v": [0, 5, 6, 1, -4]}, "goes back and forth in t"),
        (dict.fromkeys("tv", range(limits.CURVE_POINTS + 1)), "a curve has 2 to 100000"),
    ],
)
def test_a_bad_curve_fails_its_row_with_the_cause(result, message):
    row = told(result)
    assert row.status == "failed"
    assert message in row.message


def test_a_misspelt_abscissa_leaves_the_row_pending():
    with pytest.raises(InputError, match="Did you mean 'time'"):
        told({"Time": [0, 1], "v": [0, 1]}, v={"over": "time"})


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("max(v)", 2),
        ("min(v - 1)", -1),
        ("integral(v)", 3.5),
        ("mean(v)", 3.5 / 3),
        ("at(v, 1.5)", 1.5),
        ("crossing(v, 1.5)", 0.75),
        ("crossing(-v, -1.5)", 0.75),
        ("crossing(v, 0)", 0),
        ("crossing(v, 0.5 * at(v, 3))", 0.25),
        ("max(min(v, 1.25))", 1.25),
        ("max(max(v), 7)", 7),
        ("max(v * w)", 4),
        ("integral(v + 0 * w)", 2.25),
    ],
)
def test_formulas_reduce_curves(formula, value):
    result = DATA | {"w": Curve.of([0.5, 2], [2, 2])}
    row = told(result, v={"over": "t"}, w={"over": "t"}, f={"formula": formula})
    assert row.outputs["f"] == pytest.approx(value)


@pytest.mark.parametrize("formula", ["at(v, 3.1)", "crossing(v, 5)", "mean(log(v - 1))"])
def test_a_reduction_that_has_no_value_fails_the_row_only_if_it_matters(formula):
    assert "f" not in told(DATA, v={"over": "t"}, f={"formula": formula}).outputs
    row = told(DATA, v={"over": "t"}, f={"formula": formula, "goal": "minimize"})
    assert (row.status, row.message) == ("failed", "the formula of f has no finite value for v = curve of 4 points")


def test_a_reduced_curve_is_optimised_and_modelled_like_a_number():
    outputs = {"v": {"over": "t"}, "top": {"formula": "max(v)"}, "cost": {"formula": "top + a", "goal": "minimize"}}
    study, t = Study(problem_of(**outputs), 12), np.linspace(0, 1, 11)
    while rows := study.ask():
        study.tell(rows[0].id, {"t": t, "v": 4 * t / rows[0].x["a"]})
    assert study.best().x["a"] == pytest.approx(2, abs=0.01)
    assert study.predict([{"a": 2.5}])["cost"][0] == pytest.approx(4.1, abs=0.01)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"v": {"over": "t", "goal": "minimize"}}, "a curve cannot be minimised"),
        ({"v": {"over": "t", "at_most": 1}}, r'formula = "max\(v\)"'),
        ({"v": {"over": "a"}}, "is called 'a' too"),
        ({"v": {"over": 1}}, "Name the abscissa"),
        ({"v": {"over": "a/b"}}, "slashes"),
        ({"v": {"over": "t", "pattern": "x"}}, "finds one number"),
        ({"v": {"over": "t"}, "f": {"formula": "2 * v"}}, "gives a curve"),
        ({"v": {"over": "t"}, "f": {"formula": "at(v)"}}, "at takes a curve and a number"),
        ({"v": {"over": "t"}, "f": {"formula": "integral(a)"}}, "integral takes a curve at column 1"),
        ({"v": {"over": "t"}, "w": {"over": "s"}, "f": {"formula": "max(v * w)"}}, "over s and over t"),
        ({"v": {"over": "t"}, "f": {"formula": "max(v * t)"}}, "'t' is an abscissa"),
        ({"v": {"goal": "match", "data": "measured.csv"}}, "Name its abscissa"),
        ({"v": {"over": "t", "goal": "match", "data": DATA, "std": [1, 2]}}, "as v_std"),
        ({"v": {"goal": "match"}}, "needs the measurements"),
        ({"v": {"data": 1}}, "goes with goal"),
        ({"v": {"goal": "match", "data": 1, "std": 0}}, "positive"),
        ({"v": {"goal": "match", "data": DATA}}, "Name its abscissa"),
        ({"v": {"goal": "match", "data": 1}, "w": {"goal": "maximize"}}, 'does not combine with the goal = "match"'),
    ],
)
def test_what_cannot_be_meant_is_refused(outputs, message):
    with pytest.raises(InputError, match=message):
        problem_of(**outputs)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("measured.csv", "Only a study file"),
        ({"t": [0, 1]}, "it has no 'v'"),
        ({"t": [0, 1], "v": [1]}, "t has 2, v has 1"),
        ({"t": [0, math.nan], "v": [1, 2]}, "t is nan at point 2"),
        (DATA | {"v_std": [1, 1, 0, 1]}, "v_std is 0 at point 3"),
        ({"t": [0], "v": [None]}, "it has 0 values"),
    ],
)
def test_bad_data_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        problem_of(v={"over": "t", "goal": "match", "data": data})


def test_data_may_be_unsorted_and_have_repeats_and_gaps():
    data = pd.DataFrame({"t": [2, 0, 1, 2, 3], "v": [4, 0, None, 5, 6], "v_std": [1, 2, None, 3, 4]})
    problem = problem_of(v={"over": "t", "goal": "match", "data": data})
    again = Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False)))
    for each in (problem.measured["v"], again.measured["v"]):
        assert [part.tolist() for part in (each.abscissae, each.values, each.std)] == [
            [0, 2, 2, 3],
            [0, 4, 5, 6],
            [2, 1, 3, 4],
        ]


def test_nothing_is_extrapolated_beyond_a_rounded_end():
    matched = {"over": "t", "goal": "match", "data": DATA}
    short = told({"t": [0, 1, 2.5], "v": [0, 1, 2]}, v=matched)
    assert short.status == "failed"
    assert "runs from t = 0 to 2.5, but its data from 0 to 3" in short.message
    assert len(short.outputs["v"]) == 3
    assert told({"t": [1e-4, 2e-4, 2.999999], "v": [0, 1, 2]}, v=matched).status == "done"
    decades = np.geomspace(20, 1e7, 100)
    assert np.isnan(Curve.of(decades, decades).at(10.0))


@pytest.mark.parametrize("outputs", [{"goal": "match", "data": DATA}, {"goal": "model"}])
def test_published_methods_for_numbers_are_refused_by_name(outputs):
    with pytest.raises(InputError, match="'ace' does not serve"):
        Study(problem_of(v={"over": "t", **outputs}), 9, strategy="ace")
