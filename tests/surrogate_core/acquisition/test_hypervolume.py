import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.indicators.hv import HV

from surrogate_core import Kriging
from surrogate_core.acquisition.feasibility import LogProbabilityOfFeasibility
from surrogate_core.acquisition.hypervolume import Boxes, LogExpectedHypervolumeImprovement, Rays
from surrogate_core.acquisition.protocol import Sum, Term
from surrogate_core.spec.outputs import Output
from surrogate_core.surrogates.posterior import Marginal
from surrogate_core.surrogates.transforms import Transform

PLAIN, BENT = Transform(), Transform(-0.2, 0.3, 1, (0.0, 1.0))
MIRRORED = Transform(1.3, 0.5, -1, (0.0, 0.7))


def gain(formula, transform=PLAIN, models=None):
    ones = np.ones(len(formula.levels))
    objectives = [Marginal(Output("f", "minimize"), model, transform) for model in models or [None] * len(ones)]
    return LogExpectedHypervolumeImprovement(objectives, formula, 0 * ones, ones, ones)


def exact(front, floor=-1e6):
    return Boxes.over(front, np.ones(front.shape[1]), np.full(front.shape[1], floor))


def added(front, point):
    volume = HV(np.ones(len(point)))
    return volume(np.vstack([front, point])) - (volume(front) if len(front) else 0.0)


def sphere(count, objectives):
    points = np.abs(np.random.default_rng(0).normal(size=(count, objectives)))
    return 0.9 * points / np.linalg.norm(points, axis=1, keepdims=True)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(2, 3), st.integers(0, 25), st.integers(0, 10**6), st.sampled_from([PLAIN, BENT, MIRRORED]))
def test_a_sure_prediction_gains_what_pymoo_says_also_with_ties(objectives, count, seed, transform):
    rng = np.random.default_rng(seed)
    front = (1.5 * rng.dirichlet(np.ones(objectives), count)).round(1)
    point = rng.uniform(-0.1, 0.8, objectives)
    value = gain(exact(front), transform).of_predictions(transform.forward(point[None]), np.zeros((1, objectives)))
    assert np.exp(value[0]) == pytest.approx(added(front, point), abs=1e-5)


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_expected_gain_agrees_with_monte_carlo(objectives):
    from scipy.stats import norm, qmc

    front, mean, std = sphere(8, objectives), np.full(objectives, 0.65), np.linspace(0.1, 0.3, objectives)
    draws = mean + std * norm.ppf(qmc.Sobol(objectives, seed=0).random(2048))
    expected = np.mean([added(front, draw) for draw in draws])
    assert np.exp(gain(exact(front)).of_predictions(mean[None], std[None])[0]) == pytest.approx(expected, rel=0.02)


def test_nothing_is_gained_below_a_floor():
    front, point = np.array([[0.0, 0.8], [0.5, 0.2]]), np.array([-0.3, 0.5])
    value = gain(exact(front, floor=0.0)).of_predictions(point[None], np.zeros((1, 2)))
    assert np.exp(value[0]) == pytest.approx(added(front, np.maximum(point, 0)), rel=1e-4)


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_logarithm_keeps_falling_where_the_gain_itself_underflows(objectives):
    front = sphere(10, objectives)
    rays = Rays.over(front, np.ones(objectives), np.full(objectives, -1e6), np.random.default_rng(0))
    means = np.geomspace(1.1, 1e5, 30)[:, None] * np.ones(objectives)
    values = gain(exact(front) if objectives < 4 else rays).of_predictions(means, np.full(means.shape, 1e-3))
    assert np.isfinite(values).all()
    assert values[0] < -1000
    assert (np.diff(values) < 0).all()


def test_along_many_rays_a_sure_gain_is_proportional_to_the_true_one():
    front, points = sphere(30, 5), 0.6 * sphere(36, 5)[30:]
    rays = Rays.over(front, np.ones(5), np.zeros(5), np.random.default_rng(1), rays=20_000)
    orthant = np.pi**2 / 60
    values = np.exp(gain(rays).of_predictions(points, np.zeros(points.shape))) * orthant / 20_000
    assert values == pytest.approx([added(front, point) for point in points], rel=0.1)


@pytest.mark.parametrize("transform", [PLAIN, BENT, MIRRORED])
def test_the_gradient_agrees_with_differences(transform):
    rng = np.random.default_rng(0)
    u = rng.random((12, 3))
    costs = np.column_stack([np.sin(4 * u[:, 0]) * u[:, 1], np.cos(3 * u.sum(axis=1))]) ** 2
    models = [Kriging("matern52").fit(u, transform.forward(column)) for column in costs.T]
    criterion = Sum(gain(exact(costs), transform, models), Term(models[0], LogProbabilityOfFeasibility(upper=0.5)))
    points = rng.random((6, 3))
    differences = [(criterion.values(points + h) - criterion.values(points - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert criterion.gradients(points)[1] == pytest.approx(np.transpose(differences), rel=0.02, abs=0.02)
