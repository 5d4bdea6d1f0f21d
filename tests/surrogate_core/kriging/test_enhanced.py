"""Gradient-enhanced kriging, against dense formulas and finite differences."""

import json
from dataclasses import replace

import numpy as np
import pytest

from surrogate_core.kriging import Kriging
from surrogate_core.kriging.enhanced import Enhanced, calibrated, fit_enhanced

KERNELS = ("gaussian", "matern52")


def waves(X):
    a, b, c = X.T
    return np.sin(4 * a) * b + c**2, np.column_stack([4 * np.cos(4 * a) * b, np.sin(4 * a), 2 * c])


def fitted(kernel, n=7, trend="constant", around=None, steps=5):
    X = np.random.default_rng(n).random((n, 3))
    y, slopes = waves(X)
    slopes[1], slopes[2, 0] = np.nan, np.nan
    return fit_enhanced(Kriging(), X, y, slopes, kernel, trend, {}, steps, around)


def tuned(model, t):
    fit = replace(model._fitted, lengthscales=tuple(np.exp(t[:3])), nugget=np.exp(t[3]))
    return replace(model, _fitted=fit, slope_nugget=np.exp(t[4]))


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_is_the_limit_of_plain_kriging_on_pairs_of_close_points(kernel):
    model, h = tuned(fitted(kernel), np.log([0.4, 0.6, 0.5, 1e-12, 1e-12])), 2e-4

    def k(A, B):
        r = np.linalg.norm((A[:, None] - B) / [0.4, 0.6, 0.5], axis=2)
        return np.exp(-(r**2) / 2) if kernel == "gaussian" else (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)

    rows, columns = np.nonzero(~np.isnan(model.slopes))
    n, m, steps = len(model.y), len(rows), h * np.eye(3)[columns]
    points = np.vstack([model.X, model.X[rows] + steps, model.X[rows] - steps])
    A = np.block([[np.eye(n), np.zeros((n, 2 * m))], [np.zeros((m, n)), np.eye(m) / (2 * h), -np.eye(m) / (2 * h)]])
    f, new = A.sum(axis=1, keepdims=True), np.random.default_rng(1).random((20, 3))
    right = np.vstack([A @ k(points, new), np.ones(20)])
    weights = np.linalg.solve(np.block([[A @ k(points, points) @ A.T, f], [f.T, 0]]), right)
    mean, std = model.predict(new, True)
    assert mean == pytest.approx(np.append(model.y, model.slopes[rows, columns]) @ weights[:-1], abs=1e-3)
    assert std / model._fitted.std == pytest.approx(np.sqrt(1 - (weights * right).sum(axis=0)), abs=1e-3)


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_gradients_of_the_likelihood_and_of_predictions(kernel, trend):
    t, X = np.log([0.4, 0.6, 0.5, 1e-3, 1e-2]), np.random.default_rng(2).random((4, 3))
    model = tuned(fitted(kernel, trend=trend, around=np.full(3, 0.5)), t)
    changes = [tuned(model, t + step)._loss() - tuned(model, t - step)._loss() for step in 1e-5 * np.eye(5)]
    assert model._loss_gradient() == pytest.approx(np.divide(changes, 2e-5), abs=1e-4)
    changes = [np.subtract(model.predict(X + step, True), model.predict(X - step, True)) for step in 1e-6 * np.eye(3)]
    assert np.array(model.gradients(X)[2:]) == pytest.approx(np.transpose(changes, (1, 2, 0)) / 2e-6, abs=1e-5)


def test_a_row_is_left_out_with_its_derivatives():
    model = tuned(fitted("matern52"), np.log([0.4, 0.6, 0.5, 1e-12, 1e-12]))
    for i, (mean, std) in enumerate(zip(*model.leave_one_out(), strict=True)):
        rest = replace(model, **{key: np.delete(getattr(model, key), i, 0) for key in ("X", "y", "slopes", "blur")})
        assert np.ravel(rest.predict(model.X[[i]], True)) == pytest.approx([mean, std], abs=1e-6)


def test_a_model_around_a_row_is_exact_there_though_the_others_are_wrong():
    X = np.random.default_rng(0).random((9, 3))
    y, slopes = waves(X)
    y[1:] += np.random.default_rng(1).normal(size=8)
    mean, _, slope, _ = fit_enhanced(Kriging(), X, y, slopes, "gaussian", "constant", {}, 20, X[0]).gradients(X[:1])
    assert (mean[0], *slope[0]) == pytest.approx((y[0], *slopes[0]), abs=1e-6)


def test_it_beats_the_values_alone_holds_its_intervals_and_survives_json():
    model, X = calibrated(fitted("gaussian", 12, steps=20)), np.random.default_rng(3).random((500, 3))
    (mean, std), truth = model.predict(X, True), waves(X)[0]
    assert np.std(mean - truth) < np.std(Kriging().fit(model.X, model.y).predict(X) - truth) / 4
    assert np.mean(abs(mean - truth) < 1.96 * std) > 0.9
    again = Enhanced.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    assert np.array(again.predict(X, True)) == pytest.approx(np.array([mean, std]), abs=1e-7)
