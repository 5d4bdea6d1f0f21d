"""The fitted model against dense formulas, finite differences and scikit-learn."""

import json

import numpy as np
import pytest
from sklearn.gaussian_process import kernels as reference

from surrogate_core.base.errors import InputError
from surrogate_core.kriging import Kriging, KrigingModel

KERNELS = ["gaussian", "matern32", "matern52", "exponential", "power-exponential"]
RNG = np.random.default_rng(0)
X = RNG.random((40, 3)) * [2.0, 300.0, 0.01] + [0.0, -100.0, 5.0]
Y = np.sin(5 * X[:, 0]) * 40 + np.cos(X[:, 1] / 30) * 20 + 3000 * X[:, 2] + RNG.normal(0, 2, 40)
NEW = X[:6] * 0.6 + X[6:12] * 0.4


def dense(model, A, trend):
    """The mean and covariance at A from the bordered kriging system."""
    found, n = model.hyperparameters, len(model.y)
    centred = lambda P: np.column_stack([np.ones(len(P)), (P - X.mean(axis=0)) / X.std(axis=0)])  # noqa: E731
    pairs = [(i, j) for i in range(4) for j in range(i, 4)][: {"constant": 1, "linear": 4, "quadratic": 10}[trend]]
    F, f = (np.column_stack([centred(P)[:, i] * centred(P)[:, j] for i, j in pairs]) for P in (model.X, A))
    K = model.correlation(model.X, model.X) + found["nugget"] * np.eye(n)
    right = np.vstack([model.correlation(model.X, A), f.T])
    weights = np.linalg.solve(np.block([[K, F], [F.T, np.zeros((len(pairs), len(pairs)))]]), right)
    return weights[:n].T @ model.y, found["std"] ** 2 * (model.correlation(A, A) - right.T @ weights)


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_solve_the_kriging_system(kernel, trend):
    model = Kriging(kernel, trend, noisy=True).fit(X, Y)
    mean, covariance = dense(model, NEW, trend)
    np.testing.assert_allclose(model.predict(NEW), mean, rtol=1e-8)
    np.testing.assert_allclose(model.predict(NEW, return_std=True)[1] ** 2, covariance.diagonal(), rtol=1e-6)
    np.testing.assert_allclose(model.covariance(NEW, NEW[:2]), covariance[:, :2], atol=1e-6 * covariance.max())


@pytest.mark.parametrize(("kernel", "nu"), [("gaussian", np.inf), ("matern32", 1.5), ("matern52", 2.5)])
def test_radial_kernels_are_those_of_scikit_learn(kernel, nu):
    model = Kriging(kernel, noisy=True).fit(X, Y)
    np.testing.assert_allclose(
        model.correlation(NEW, X), reference.Matern(model.lengthscales, nu=nu)(NEW, X), atol=1e-11
    )


@pytest.mark.parametrize("kernel", ["exponential", "power-exponential"])
def test_exponential_kernels_are_products_over_the_variables(kernel):
    model = Kriging(kernel).fit(X, Y)
    power = 1 if kernel == "exponential" else model.hyperparameters["power"]
    expected = np.exp(-(abs((NEW[:, None] - X) / model.lengthscales) ** power)).prod(axis=2)
    np.testing.assert_allclose(model.correlation(NEW, X), expected, atol=1e-11)


@pytest.mark.parametrize("kernel", KERNELS)
def test_gradients_match_finite_differences(kernel):
    labelled, points = np.insert(X, 1, np.arange(40) % 3, axis=1), np.insert(NEW, 1, 1.0, axis=1)
    model = Kriging(kernel, "quadratic", noisy=True, categorical=[1]).fit(labelled, Y + 9 * labelled[:, 1])
    mean, std, dmean, dstd = model.gradients(points)
    np.testing.assert_allclose([mean, std], model.predict(points, return_std=True))
    assert not dmean[:, 1].any()
    for i in (0, 2, 3):
        step = np.eye(4)[i] * 1e-5 * np.ptp(labelled[:, i])
        above, below = (np.array(model.predict(points + side * step, return_std=True)) for side in (1, -1))
        for found, expected in zip((dmean, dstd), (above - below) / (2 * step[i]), strict=True):
            np.testing.assert_allclose(found[:, i], expected, atol=1e-4 * abs(expected).max())


def test_leave_one_out_equals_leaving_each_row_out():
    model = Kriging("matern52", "linear", noisy=True).fit(X, Y)
    mean, std = model.leave_one_out()
    data = model.to_dict()
    for i in (0, 17, 39):
        rest = KrigingModel.from_dict(data | {"X": np.delete(X, i, axis=0), "y": np.delete(Y, i)})
        expected, latent = rest.predict(X[i], return_std=True)
        noise = data["hyperparameters"]["std"] ** 2 * data["hyperparameters"]["nugget"]
        assert (mean[i], std[i]) == pytest.approx((expected[0], np.sqrt(latent[0] ** 2 + noise)), rel=1e-7)


def test_conditioning_equals_a_model_of_all_rows():
    more = Kriging("matern52", "linear").fit(X[:30], Y[:30]).condition(X[30:], Y[30:])
    mean, covariance = dense(more, NEW, "linear")
    np.testing.assert_allclose(more.predict(NEW, return_std=True), [mean, np.sqrt(covariance.diagonal())], rtol=1e-6)


def test_pending_points_keep_the_mean_and_lose_their_uncertainty():
    model = Kriging("matern52").fit(X, Y)
    before = model.predict(NEW, return_std=True)
    after = model.condition(NEW[[0, 1, 1, 2]]).predict(NEW, return_std=True)
    np.testing.assert_allclose(after[0], before[0], rtol=1e-7)
    assert (after[1][:3] < 1e-3 * before[1][:3]).all()
    np.testing.assert_array_equal(model.predict(NEW, return_std=True), before)


def test_a_model_survives_json():
    labelled = np.column_stack([X, np.arange(40) % 3])
    model = Kriging("power-exponential", "quadratic", categorical=[3]).fit(labelled, Y)
    loaded = KrigingModel.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    points = np.column_stack([NEW, [0, 1, 2, 0, 1, 7]])
    np.testing.assert_allclose(loaded.predict(points, return_std=True), model.predict(points, return_std=True), 1e-7)


@pytest.mark.parametrize("kernel", ["auto", "gaussian", "matern52"])
def test_a_saved_model_repeats_every_digit_though_its_correlations_are_nearly_singular(kernel):
    points = np.random.default_rng(0).uniform([-3, 100, 0], [4, 170, 1e-3], (250, 3))
    values = np.sin(points[:, 0]) + np.log(points[:, 1]) * np.exp(1e3 * points[:, 2])
    model = Kriging(kernel).fit(points[:200], values[:200])
    loaded = KrigingModel.from_dict(json.loads(json.dumps(model.to_dict())))
    np.testing.assert_array_equal(loaded.predict(points, return_std=True), model.predict(points, return_std=True))


@pytest.mark.parametrize("change", [{"format": 2}, {"X": [[1.0]]}, {"frame": {}}, {"hyperparameters": {"kernel": "x"}}])
def test_damaged_data_is_refused(change):
    with pytest.raises(InputError, match="not a kriging model"):
        KrigingModel.from_dict(Kriging().fit(X, Y).to_dict() | change)


def test_a_model_does_not_share_the_callers_arrays():
    points, values = X.copy(), Y.copy()
    model = Kriging().fit(points, values)
    before = model.predict(NEW)
    points[:], values[:] = 0, 0
    np.testing.assert_array_equal(model.predict(NEW), before)
    with pytest.raises(ValueError, match="read-only"):
        model.y[0] = 1


def test_many_points_and_none_are_predicted():
    model, points = Kriging().fit(X, Y), np.tile(NEW, (3000, 1))
    np.testing.assert_allclose(model.predict(points)[-6:], model.predict(NEW))
    assert model.predict(np.empty((0, 3)), return_std=True)[1].shape == (0,)
