"""Roughness that was not declared, and the models of a search, against dense formulas and finite differences."""

import numpy as np
import pytest

from surrogate_core.kriging import Kriging
from surrogate_core.kriging.focused import Focused
from surrogate_core.kriging.refit import pinned


def wave(X):
    return np.sin(3 * X[:, 0] + 2 * X[:, 1]) + (X**2).sum(axis=1)


def bowl(X):
    return ((X - 0.3) ** 2).sum(axis=1)


def after_a_search(seed, rows=50, size=3):
    """Half of the points crowd around one place."""
    rng = np.random.default_rng(seed)
    return np.vstack([rng.random((rows // 2, size)), 0.3 + 0.03 * rng.normal(size=(rows // 2, size))]), rng


@pytest.mark.parametrize("function", [wave, bowl])
def test_roughness_is_found_with_its_size_and_an_exact_output_has_none(function):
    sizes = []
    for seed in range(5):
        X, rng = after_a_search(seed)
        assert not Kriging(rough=True).fit(X, function(X)).rough
        sizes.append(Kriging(rough=True).fit(X, function(X) + 0.02 * rng.normal(size=len(X))).noise)
    assert np.median(sizes) == pytest.approx(0.02, rel=0.3)


def test_a_model_that_is_not_asked_to_look_for_roughness_interpolates():
    X, rng = after_a_search(0)
    y = wave(X) + 0.02 * rng.normal(size=len(X))
    np.testing.assert_allclose(Kriging().fit(X, y).predict(X), y, atol=2e-3)


def test_a_few_rows_give_the_curvature_of_a_bowl_in_many_variables():
    rng = np.random.default_rng(0)
    X, new = (0.3 + rng.normal(size=(rows, 50)) * rng.uniform(0, 0.2, (rows, 1)) for rows in (8, 100))
    model = Focused(centre=np.full(50, 0.3)).fit(X, bowl(X))
    np.testing.assert_allclose(model.predict(new), bowl(new), atol=1e-6)


@pytest.mark.parametrize("growth", [None, np.array([9.0, 1e-6, 50.0])])
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_the_gradients_are_those_of_finite_differences(growth, trend):
    X = np.random.default_rng(1).random((35, 3))
    model = Focused("matern52", trend, centre=X[0], growth=growth).fit(X[:30], wave(X[:30]))
    for k, slope in enumerate(model.gradients(X[30:])[2:]):
        ends = ([model.predict(X[30:] + side * h, True)[k] for side in (1, -1)] for h in 1e-4 * np.eye(3))
        expected = np.column_stack([(ahead - behind) / 2e-4 for ahead, behind in ends])
        np.testing.assert_allclose(slope, expected, atol=2e-3 * abs(expected).max())


def test_a_pinned_model_keeps_its_mean_and_has_the_variance_given_its_point():
    X, rng = after_a_search(2)
    model = Kriging("matern52", "constant", noisy=True).fit(X, wave(X) + 0.1 * rng.normal(size=len(X)))
    points = np.vstack([X[-1], rng.random((6, 3))])
    C = model.covariance(points, points)
    mean, std = pinned(model, points[0], 2.0).predict(points[1:], return_std=True)
    np.testing.assert_allclose(mean, model.predict(points[1:]), atol=1e-8)
    np.testing.assert_allclose(std, 2 * np.sqrt(C.diagonal() - C[0] ** 2 / C[0, 0])[1:], rtol=1e-2)
