"""Fitting: the derivatives, the choices, hard data and bad input."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate_core.base.errors import InputError
from surrogate_core.kriging import Kriging
from surrogate_core.kriging.cross_validation import loss_and_gradient
from surrogate_core.kriging.frame import Frame
from surrogate_core.kriging.kernels import KERNELS
from surrogate_core.kriging.likelihood import Likelihood, Trial
from surrogate_core.problems import EXAMPLES


def cube(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))


def smooth(X):
    return np.sin(4 * X[:, 0]) * np.exp(X[:, 1]) + 1 / (1 + X[:, 1] + X[:, 0])


def error(model, function, d):
    points = cube(400, d, seed=99)
    return np.sqrt(np.mean((model.predict(points) - function(points)) ** 2)) / function(points).std()


@pytest.mark.parametrize(("rows", "noisy"), [(25, True), (200, True), (25, False)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradients_of_both_losses_match_finite_differences(kernel, rows, noisy):
    X = np.column_stack([cube(rows, 2), np.arange(rows) % 3])
    y = smooth(X) + X[:, 2] * X[:, 0]
    likelihood = Likelihood(Frame.around(X, y, [2]).with_trend("linear", X), X, y, kernel, noisy)
    t = likelihood.pack(np.array([-1.0, -0.3, 0.4]), 1e-3 if noisy else 5e-7, 1.6)
    for loss, gradient in (
        (lambda trial: trial.loss, Trial(likelihood, t).derivatives()[0]),
        (lambda trial: loss_and_gradient(trial)[0], loss_and_gradient(Trial(likelihood, t))[1]),
    ):
        steps = 1e-5 * np.eye(len(t))
        expected = [(loss(Trial(likelihood, t + h)) - loss(Trial(likelihood, t - h))) / 2e-5 for h in steps]
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


def test_the_length_scales_of_a_gaussian_process_are_recovered():
    X, lengths = cube(300, 2), np.array([0.15, 0.6])
    r = np.sqrt(5) * np.linalg.norm((X[:, None] - X) / lengths, axis=2)
    root = np.linalg.cholesky((1 + r + r**2 / 3) * np.exp(-r) + 1e-12 * np.eye(300))
    model = Kriging().fit(X, root @ np.random.default_rng(1).standard_normal(300))
    assert model.hyperparameters["kernel"] == "matern52"
    np.testing.assert_allclose(model.lengthscales, lengths, rtol=0.3)


def test_the_kernel_suits_the_smoothness():
    X = cube(80, 2)
    assert Kriging().fit(X, smooth(X)).hyperparameters["kernel"] == "gaussian"
    assert Kriging().fit(X, abs(X - 0.4).max(axis=1)).hyperparameters["kernel"].startswith("matern")


def test_the_exponent_falls_on_rough_data():
    x = np.linspace(0, 1, 100)
    walk = np.random.default_rng(0).standard_normal(100).cumsum()
    powers = [Kriging("power-exponential").fit(x, y).hyperparameters["power"] for y in (walk, np.sin(9 * x))]
    assert powers[0] < 1.3 < 1.95 < powers[1]


def test_a_quadratic_is_reproduced_beyond_the_data():
    X = cube(40, 3)
    model = Kriging().fit(X, (X**2).sum(axis=1) + X[:, 0] * X[:, 1])
    assert model.predict([3.0, 3.0, 3.0])[0] == pytest.approx(36.0, rel=1e-6)


def test_a_variable_that_does_not_matter_is_switched_off():
    X = cube(60, 4)
    model = Kriging().fit(X, smooth(X))
    assert model.lengthscales[2:].min() > 50 * model.lengthscales[:2].max()
    assert error(model, smooth, 4) < 1e-3


def test_noise_is_measured_and_smoothed_away():
    X = cube(200, 2)
    model = Kriging(noisy=True).fit(X, smooth(X) + np.random.default_rng(1).normal(0, 0.1, 200))
    assert model.noise == pytest.approx(0.1, rel=0.2)
    assert np.std(model.predict(X) - smooth(X)) < 0.04


def test_a_ripple_is_interpolated_and_not_taken_for_noise():
    x = np.append(np.linspace(0, 1, 10), np.linspace(0.12, 0.2, 25))
    y = np.sqrt(x) + 0.08 * np.sin(170 * x) * (abs(x - 0.16) < 0.045)
    np.testing.assert_allclose(Kriging().fit(x, y).predict(x), y, atol=2e-3)


def test_cross_validation_lowers_the_leave_one_out_error():
    X = cube(30, 2)
    y = abs(X[:, 0] - 0.4) + X[:, 1] ** 2
    models = (Kriging("gaussian", "constant", method=method).fit(X, y) for method in ("cross-validation", "likelihood"))
    by_validation, by_likelihood = (np.linalg.norm(model.leave_one_out()[0] - y) for model in models)
    assert by_validation < by_likelihood


def test_the_codes_of_categories_do_not_matter():
    X, labels = cube(45, 2), np.arange(45) % 3
    y = smooth(X) + np.array([0.0, 2.0, -1.0])[labels]
    predictions = []
    for codes in (np.array([0, 1, 2]), np.array([70, -3, 5])):
        model = Kriging("matern52", categorical=[2]).fit(np.column_stack([X, codes[labels]]), y)
        predictions.append(model.predict(np.column_stack([cube(3, 2, seed=5), codes])))
    np.testing.assert_allclose(*predictions, atol=1e-3)
    np.testing.assert_allclose(predictions[0], smooth(cube(3, 2, seed=5)) + np.array([0, 2, -1]), atol=0.05)


def test_intervals_cover_about_95_in_100():
    covered = []
    for name in ("branin", "camel", "sasena3", "hartmann3", "hartmann6", "rosenbrock4", "ackley5", "spring"):
        example = EXAMPLES[name]
        variables = example.spec["variables"]
        lower, upper = (np.array([v[key] for v in variables.values()]) for key in ("lower", "upper"))
        X = lower + cube(500, len(lower), seed=7) * (upper - lower)
        y = np.array([example(dict(zip(variables, x, strict=True)))["f"] for x in X])
        for first, each in itertools.product((0, 15, 30, 45), (6, 25)):
            rows = slice(first, first + each * len(lower))
            mean, std = Kriging().fit(X[rows], y[rows]).predict(X[200:], return_std=True)
            covered.append(np.mean(abs(mean - y[200:]) < 1.96 * std))
    assert 0.91 < np.mean(covered) < 0.98


@pytest.mark.parametrize("as_dict", [False, True])
def test_a_refit_takes_in_the_new_row_and_tunes_only_once_the_data_has_grown(as_dict):
    X = cube(130, 3)
    y = smooth(X) + abs(X[:, 2] - 0.5)
    first = Kriging().fit(X[:100], y[:100])
    start = first.hyperparameters if as_dict else first
    second, third = Kriging().fit(X[:101], y[:101], start), Kriging().fit(X, y, start)
    assert second.hyperparameters == first.hyperparameters
    assert second.predict(X[100])[0] == pytest.approx(y[100], abs=1e-4)
    np.testing.assert_allclose(third.lengthscales, Kriging().fit(X, y).lengthscales, rtol=0.4)
    assert third.hyperparameters["tuned"] == 130


def test_a_refit_tunes_at_once_after_a_surprise():
    X = cube(101, 2)
    first = Kriging().fit(X[:100], smooth(X[:100]))
    assert Kriging().fit(X, smooth(X) + (np.arange(101) == 100), first).hyperparameters["tuned"] == 101


def test_a_start_from_other_variables_is_passed_over():
    X = cube(30, 3)
    model = Kriging().fit(X, smooth(X), Kriging().fit(X[:, :2], smooth(X)))
    assert model.hyperparameters == Kriging().fit(X, smooth(X)).hyperparameters


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(1, 14),
    st.integers(1, 4),
    st.sampled_from([1, 2, 3, 1000]),
    st.sampled_from([0.0, 1e-150, 1.0, 1e150]),
    st.sampled_from(["auto", *KERNELS]),
    st.sampled_from(["auto", "linear", "quadratic"]),
    st.sampled_from(["likelihood", "cross-validation"]),
)
def test_any_small_table_fits(n, d, levels, size, kernel, trend, method):
    rng = np.random.default_rng([n, d, levels])
    X, y = rng.integers(levels, size=(n, d)), size * rng.integers(3, size=n)
    model = Kriging(kernel, trend, categorical=range(d // 3), method=method).fit(X, y)
    assert np.isfinite([*model.predict(X + 0.5, return_std=True), *model.leave_one_out()]).all()


def test_units_do_not_matter():
    X, points = cube(30, 2), cube(5, 2, seed=3)
    plain = Kriging("matern52").fit(X, smooth(X)).predict(points, return_std=True)
    scaled = Kriging("matern52").fit(X * [1e9, 1e-9] + [0, 1e-7], 1e-12 * smooth(X))
    np.testing.assert_allclose(scaled.predict(points * [1e9, 1e-9] + [0, 1e-7], True), 1e-12 * np.array(plain), 1e-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Kriging("gausian"), "Did you mean 'gaussian'"),
        (lambda: Kriging(categorical=1), "list of column numbers"),
        (lambda: Kriging(categorical=[2]).fit([[0, 1]], [1]), "only 2 columns"),
        (lambda: Kriging().fit([], []), "no rows"),
        (lambda: Kriging().fit([[0], [1]], [1, np.nan]), "y: row 1 holds NaN"),
        (lambda: Kriging().fit([[0], [1]], [1, 2, 3]), r"expected shape \(2,\)"),
        (lambda: Kriging().fit([["a"], ["b"]], [1, 2]), "array of numbers"),
        (lambda: Kriging().fit([[0, 1], [1, 0]], [1, 2]).predict([[1, 2, 3]]), r"shape \(points, 2\)"),
        (lambda: Kriging().fit([[0], [1]], [1, 2], start={"a": 1}), "earlier model"),
    ],
)
def test_bad_input_names_its_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_cluster_of_near_repeats_does_not_spoil_the_model_elsewhere():
    def wave(X):
        return np.sin(5 * X[:, 0]) + 10 * (X[:, 1] - X[:, 0] ** 2) ** 2

    rng = np.random.default_rng(0)
    spread, points = rng.random((30, 2)), rng.random((500, 2))
    X = np.vstack([spread, 0.4 + 1e-5 * rng.standard_normal((70, 2))])
    alone, crowded = (Kriging().fit(rows, wave(rows)) for rows in (spread, X))
    assert np.std(crowded.predict(points) - wave(points)) < 1.2 * np.std(alone.predict(points) - wave(points))
    np.testing.assert_allclose(crowded.predict(X), wave(X), atol=1e-4)
