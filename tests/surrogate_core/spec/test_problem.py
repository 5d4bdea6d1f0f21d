import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_core import InputError, Problem

VARIABLES = {
    "z": {"lower": 10, "upper": 80},
    "thickness": {"values": [5.0, 1.5, 2, 3.0]},
    "ribs": {"lower": 2, "upper": 12, "type": "integer"},
    "cells": {"lower": 1, "upper": 10_000, "type": "integer", "scale": "log"},
    "damping": {"lower": 1e-3, "upper": 10, "scale": "log"},
    "alloy": {"choices": ["al7075", "ti64"]},
    "load": {"value": 900.0},
}
OUTPUTS = {
    "mass": {"goal": "minimize"},
    "frequency": {"goal": "maximize", "at_least": 40.0, "noisy": True},
    "gap": {"equals": 1.0, "tolerance": 0.1},
    "cost": {},
}
PROBLEM = Problem.from_dict({"variables": VARIABLES, "outputs": OUTPUTS})


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.floats(-0.5, 1.5), min_size=6, max_size=6))
def test_any_point_decodes_to_an_allowed_design_that_encodes_back_to_it(coordinates):
    space = PROBLEM.space
    u = space.snap(np.array([coordinates]))[0]
    x = space.decode(u)
    assert list(x) == list(VARIABLES)
    assert space.holds(x)
    assert [type(value) for value in x.values()] == [float, float, int, int, float, str, float]
    np.testing.assert_allclose(space.encode(x), u, atol=1e-12)


def test_the_corners_of_the_cube_are_exactly_the_bounds():
    assert list(PROBLEM.space.decode(np.zeros(6)).values()) == [10.0, 1.5, 2, 1, 1e-3, "al7075", 900.0]
    assert list(PROBLEM.space.decode(np.ones(6)).values()) == [80.0, 5.0, 12, 10_000, 10.0, "ti64", 900.0]


def test_a_log_variable_has_its_geometric_mean_in_the_middle():
    assert PROBLEM.space.decode(np.full(6, 0.5))["damping"] == pytest.approx(math.sqrt(1e-3 * 10))


def test_every_integer_gets_an_equal_share_of_the_cube():
    u = np.tile(np.linspace(0, 1, 1100, endpoint=False)[:, None] + 1e-6, (1, 6))
    assert set(np.unique(PROBLEM.space.columns(u)["ribs"], return_counts=True)[1]) == {100}


def test_costs_are_signed_and_violations_are_distances_to_the_limits():
    y = np.array([[3.0, 35.0, 1.5, 0.0], [2.0, 50.0, 0.95, 0.0]])
    np.testing.assert_allclose(PROBLEM.costs(y), [[3, -35], [2, -50]])
    np.testing.assert_allclose(PROBLEM.violations(y), [[5, 0.4], [0, 0]])


def test_a_problem_survives_its_plain_form():
    assert Problem.from_dict(PROBLEM.to_dict()) == PROBLEM


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"lower": 1, "upper": 1}, "value = 1"),
        ({"lower": 2, "upper": 1}, "not below upper"),
        ({"lower": 0, "uper": 1}, "Did you mean 'upper'"),
        ({"lower": 0}, "no range"),
        ({"lower": "0", "upper": 1}, "without quotes"),
        ({"lower": 0, "upper": math.inf}, "finite"),
        ({"lower": 0, "upper": 1, "scale": "log"}, "logarithm"),
        ({"lower": 0.5, "upper": 3, "type": "integer"}, "whole number"),
        ({"lower": 0, "upper": 3, "type": "int"}, "integer"),
        ({"values": [1, 1.0]}, "twice"),
        ({"values": ["a", "b"]}, "choices"),
        ({"choices": ["a", 1]}, "different kinds"),
        ({"choices": ["a"]}, "`value`"),
        ({"value": 1, "lower": 0}, "do not go together"),
        (3, "expected a table"),
    ],
)
def test_a_bad_variable_is_named_with_a_remedy(entry, words):
    with pytest.raises(InputError, match=r"^variables\.x") as error:
        Problem.from_dict({"variables": {"x": entry}, "outputs": OUTPUTS})
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"goal": "minimise"}, "Did you mean 'minimize'"),
        ({"equals": 1}, "tolerance"),
        ({"at_least": 2, "at_most": 1}, "not below"),
        ({"noisy": "yes"}, "true or false"),
        ({"reference": 1}, "objective"),
    ],
)
def test_a_bad_output_is_named_with_a_remedy(entry, words):
    with pytest.raises(InputError, match=r"^outputs\.y") as error:
        Problem.from_dict({"variables": VARIABLES, "outputs": {"y": entry}})
    assert words in str(error.value)


@pytest.mark.parametrize("name", ["eval_x", "evaluation", "a/b", "..", "zarr.json", "", "a\nb", "z", "x" * 101])
def test_a_name_that_cannot_be_stored_is_refused(name):
    with pytest.raises(InputError, match=r"^outputs"):
        Problem.from_dict({"variables": VARIABLES, "outputs": {name: {}}})


def test_too_many_variables_are_refused():
    with pytest.raises(InputError, match="limit of 1000"):
        Problem.from_dict({"variables": {f"x{i}": VARIABLES["z"] for i in range(1001)}, "outputs": OUTPUTS})


@pytest.mark.parametrize(
    ("variable", "rules", "words"),
    [({"value": [1, 2]}, [], "use `values`"), ({"values": [1, 2]}, ["stress <= 200"], "an output.*`at_most`")],
)
def test_keys_that_are_easily_confused_are_told_apart(variable, rules, words):
    with pytest.raises(InputError, match=words):
        Problem.from_dict({"variables": {"t": variable}, "outputs": {"stress": {}}, "rules": rules})
