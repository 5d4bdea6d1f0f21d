"""The parts of a calibration, each against an independent source."""

import numpy as np
import pytest
from scipy.optimize import minimize

from surrogate_core.calibration import chains
from surrogate_core.calibration.lack_of_fit import LackOfFit
from surrogate_core.data.misfit import Group
from surrogate_core.kriging.vector import VectorKriging
from surrogate_core.optimisers.least_squares import Linearisation, least_squares
from surrogate_core.optimisers.local import Box
from surrogate_core.spec.measured import Measured


def kriging(t=(-1.0, -0.5, -0.2, -7.0), labels=(False, False, False)):
    X = np.random.default_rng(0).random((15, 3))
    X[:, 2] = np.where(labels[2], X[:, 2].round(), X[:, 2])
    return VectorKriging(X, np.sin(X @ np.arange(12.0).reshape(3, 4) / 3), np.array(labels), np.array(t))


def test_vector_kriging_is_ordinary_kriging_of_each_value():
    model, new = kriging(), np.random.default_rng(1).random((5, 3))

    def correlation(a, b):
        return np.exp(-0.5 * (((a[:, None] - b) / np.exp(model.t[:-1])) ** 2).sum(axis=2))

    system = np.block([[correlation(model.X, model.X) + model.nugget * np.eye(15), np.ones((15, 1))], [np.ones(15), 0]])
    right = np.vstack([correlation(model.X, new), np.ones(5)])
    weights = np.linalg.solve(system, right)
    mean, variance = model.predict(new)
    assert mean == pytest.approx(weights[:-1].T @ model.Y)
    assert variance == pytest.approx(1 - (weights * right).sum(axis=0))


@pytest.mark.parametrize("labels", [(False, False, False), (False, False, True)])
def test_its_derivatives_are_its_differences(labels):
    model, x, h = kriging(labels=labels), np.array([0.3, 0.6, 1.0]), 1e-6
    steps = h * np.diag(~model.labels)
    mean, jacobian = model.slopes(x)
    assert mean == pytest.approx(model.predict(x[None])[0][0])
    assert pytest.approx((model.predict(x + steps)[0] - model.predict(x - steps)[0]) / (2 * h), abs=1e-6) == jacobian.T
    losses = [[kriging(model.t + sign * step, labels).loss for step in h * np.eye(4)] for sign in (1, -1)]
    assert model._gradient(model._gaps(model.X) ** 2) == pytest.approx(np.subtract(*losses) / (2 * h), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_least_squares_ends_where_slsqp_does_within_a_ball_and_the_box(seed):
    rng = np.random.default_rng(seed)
    A, b, centre = rng.normal(size=(6, 3)), 2 * rng.normal(size=6), rng.uniform(0.2, 0.8, 3)

    def at(u):
        margin = np.array([0.3 - (u - centre) @ (u - centre)])
        return Linearisation(A @ np.expm1(u) - b, A * np.exp(u), margin, -2 * (u - centre)[None])

    ball = {"type": "ineq", "fun": lambda u: at(u).margins}
    peer = minimize(lambda u: at(u).squares, centre, method="SLSQP", bounds=[(0, 1)] * 3, constraints=ball, tol=1e-12)
    found = least_squares(at, np.ones(3), Box.cube(3), np.ones(3, bool))
    assert at(found).violation < 1e-6
    assert at(found).squares == pytest.approx(peer.fun, rel=1e-4)


def test_the_chains_sample_a_thin_curved_valley():
    def cost(z):
        return z[:, 0] ** 2 + ((z[:, 1] - z[:, 0] ** 2) / 0.01) ** 2 + ((z[:, 2] - z[:, 0] ** 3) / 0.01) ** 2

    rng = np.random.default_rng(0)
    z = chains.sample(cost, rng.normal(size=(200, 3)) * [1, 0.01, 0.01], rng)
    assert np.quantile(z[:, 0], [0.025, 0.5, 0.975]) == pytest.approx([-1.96, 0, 1.96], abs=0.2)
    assert np.std(z[:, 1] - z[:, 0] ** 2) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("count", [15, 60, 1000])
def test_pure_noise_is_seldom_called_a_lack_of_fit_and_a_pattern_is(count):
    t, rng = np.linspace(0, 1, count), np.random.default_rng(0)
    group, basis = Group({"v": Measured(t, None, t)}, "stated", np.ones(count)), np.linalg.qr(np.vander(t, 3))[0]

    def judged(signal):
        noise = signal + rng.normal(size=count)
        return LackOfFit.of(group, noise - basis @ (basis.T @ noise), 3.0)

    assert np.mean([judged(0).explained for _ in range(300)]) >= 0.98
    assert not judged(8 * np.sin(15 * t)).explained
    assert judged(8 * np.cos(2.5 * np.arange(count))).waves or count < 20
