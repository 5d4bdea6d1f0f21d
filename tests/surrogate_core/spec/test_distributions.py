"""Uncertain variables, their correlations, and the keys that go with them."""

import json

import numpy as np
import pytest
from scipy import stats

from surrogate_core import InputError, Problem, Study

NORMAL = {"distribution": "normal", "mean": 1.0, "std": 0.5}
RANGE = {"lower": 1, "upper": 5}


def problem(variables, outputs=None, **more):
    return Problem.from_dict({"variables": variables, "outputs": outputs or {"y": {}}, **more})


def distribution(kind, **keys):
    return problem({"x": {"distribution": kind, **keys}}).space.free[0].distribution


def moments(found):
    z = np.linspace(-8, 8, 40001)
    x, weights = found.from_normal(z), stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    return weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "gumbel", "weibull"])
@pytest.mark.parametrize(("mean", "std"), [(900, 120), (3e-9, 2e-9), (2e11, 1e8)])
def test_mean_and_std_are_those_of_the_variable_itself(kind, mean, std):
    assert moments(distribution(kind, mean=mean, std=std)) == pytest.approx((mean, std), rel=1e-6)


def test_the_other_distributions_have_their_known_moments():
    assert moments(distribution("exponential", mean=3)) == pytest.approx((3, 3))
    assert moments(distribution("uniform", lower=1, upper=4)) == pytest.approx((2.5, 3 / 12**0.5))
    assert moments(distribution("triangular", lower=0, mode=1, upper=4)) == pytest.approx((5 / 3, (13 / 18) ** 0.5))


def test_gumbel_is_of_maxima_and_keeps_its_digits_far_out():
    x = distribution("gumbel", mean=np.euler_gamma, std=np.pi / 6**0.5).from_normal(np.array([7.5]))[0]
    assert x == pytest.approx(-np.log(stats.norm.sf(7.5)), rel=1e-9)


@pytest.mark.parametrize(("lower", "upper"), [(0.5, 2.0), (3.5, np.inf), (-np.inf, -1.0)])
def test_bounds_truncate(lower, upper):
    z, ends = np.linspace(-5, 5, 11), {k: v for k, v in (("lower", lower), ("upper", upper)) if np.isfinite(v)}
    expected = stats.truncnorm((lower - 1) / 0.5, (upper - 1) / 0.5, 1, 0.5).ppf(stats.norm.cdf(z))
    assert distribution("normal", mean=1, std=0.5, **ends).from_normal(z) == pytest.approx(expected, rel=1e-7)


def test_a_problem_comes_back_from_its_plain_data_and_needs_format_2():
    variables = {"a": NORMAL | {"lower": 0, "unit": "N"}, "b": RANGE | {"std": 0.1, "scale": "log"}}
    outputs = {"y": {"goal": "maximize", "spread": 2}, "z": {"at_most": 1, "risk": 1e-3}}
    first = problem(variables, outputs, correlations=[("a", "b", -0.5)])
    assert Problem.from_dict(json.loads(json.dumps(first.to_dict()))) == first
    assert first.format_version == 2
    plain = problem({"a": RANGE}, correlations=[])
    assert (plain.format_version, "correlations" in plain.to_dict()) == (1, False)


def test_an_initial_design_has_the_stated_mean_and_the_nominal_middle():
    variables = {"load": {"distribution": "gumbel", "mean": 900, "std": 120}, "t": RANGE | {"std": 1}, "x": RANGE}
    assert Study(problem(variables), 9, initial=[{"x": 2}]).ask()[0].x == {"load": 900, "t": 3, "x": 2}


@pytest.mark.parametrize(
    ("entry", "place", "words"),
    [
        (NORMAL | {"std": -1}, ".std", "must be positive"),
        (NORMAL | {"std": 0}, ".std", "must be positive"),
        (NORMAL | {"std": 1e-15}, "", "too small"),
        (NORMAL | {"mean": float("nan")}, ".mean", "finite"),
        (NORMAL | {"distribution": "gauss"}, ".distribution", "Use one of"),
        (NORMAL | {"distribution": "lognormal", "mean": -2}, ".mean", "logarithm"),
        (NORMAL | {"distribution": "weibull", "std": 100}, ".std", "proportion"),
        (NORMAL | {"distribution": "exponential"}, ".std", "by `mean`"),
        (NORMAL | {"distribution": "uniform", **RANGE}, ".mean", "`lower` and `upper`"),
        (NORMAL | {"lower": 20}, "", "none of the probability"),
        (NORMAL | {"distribution": "lognormal", "upper": -1}, "", "none of the probability"),
        (NORMAL | {"lower": 2, "upper": 1}, "", "not below"),
        (NORMAL | {"type": "integer"}, ".type", "has no 'type'"),
        ({"distribution": "normal", "mean": 1}, "", "'std' is missing"),
        ({"distribution": "triangular", "mode": 9, **RANGE}, ".mode", "outside"),
        ({"mean": 1, "std": 1}, "", "goes with a `distribution`"),
        ({"value": 3, "std": 1}, "", "mean = 3"),
        (RANGE | {"std": -0.1}, ".std", "must be positive"),
        (RANGE | {"std": 0.1, "type": "integer"}, ".std", "only a real variable"),
        ({"choices": ["a", "b"], "std": 1}, ".std", "only a real variable"),
    ],
)
def test_an_impossible_variable_is_refused(entry, place, words):
    with pytest.raises(InputError, match=words) as error:
        problem({"x": entry})
    assert error.value.place == f"variables.x{place}"


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([["a", "b", 0.9], ["b", "c", 0.9]], "no distribution has these correlations between a, b, c"),
        ([["a", "b", 1]], "strictly between"),
        ([["a", "a", 0.5]], "with itself"),
        ([["a", "b", 0.5], ["b", "a", 0.5]], "twice"),
        ([["a", "x", 0.5]], "'x' is not uncertain"),
        ([["a", "bb", 0.5]], "Did you mean 'b'"),
        ([["a", "b", "0.5"]], "finite number"),
        (["a", "b", 0.5], "two names and a number"),
        ({"a": 0.5}, "expected a list"),
    ],
)
def test_impossible_correlations_are_refused(pairs, words):
    with pytest.raises(InputError, match=words):
        problem({"a": NORMAL, "b": NORMAL, "c": NORMAL, "d": NORMAL, "x": RANGE}, correlations=pairs)


@pytest.mark.parametrize(
    ("output", "more", "words"),
    [
        ({"risk": 0.1}, {}, "that of breaking a limit"),
        ({"at_most": 1, "risk": 0}, {}, "Give a probability"),
        ({"at_most": 1, "risk": 5}, {}, "Give a probability"),
        ({"at_most": 1, "spread": 2}, {}, "only an objective"),
        ({"goal": "maximize", "spread": -2}, {}, "subtracted"),
        ({"goal": "match", "data": 1}, {}, "does not combine with the uncertain variable a"),
        ({"goal": "model", "over": "time"}, {}, "model of a curve does not combine"),
        ({}, {"rules": ["a < x"]}, "uses a, which is not chosen"),
        ({}, {"rules": ["t == x"]}, "uses t, which scatters"),
        ({"at_most": 1, "risk": 0.1}, {"variables": {"x": RANGE}}, "no variable is uncertain"),
        ({"goal": "minimize", "spread": 1}, {"variables": {"x": RANGE}}, "no variable is uncertain"),
    ],
)
def test_keys_that_do_not_combine_are_refused_by_name(output, more, words):
    variables = {"a": NORMAL, "x": RANGE, "t": RANGE | {"std": 0.1}}
    with pytest.raises(InputError, match=words):
        Problem.from_dict({"variables": variables, "outputs": {"y": output}, **more})


@pytest.mark.parametrize("settings", [{"strategy": "ego"}, {"stop": {"stall": 5}}, {"stop": {"target": 0}}])
def test_settings_that_go_by_single_runs_are_refused(settings):
    with pytest.raises(InputError, match="uncertain variables"):
        Study(problem({"a": NORMAL, "x": RANGE}, {"y": {"goal": "minimize"}}), 9, **settings)
