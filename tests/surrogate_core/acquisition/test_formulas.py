"""The criteria against quadrature, high precision and finite differences."""

import mpmath
import numpy as np
import pytest

from surrogate_core.acquisition.bound import LowerConfidenceBound
from surrogate_core.acquisition.feasibility import LogProbabilityOfFeasibility, Margin, Penalised
from surrogate_core.acquisition.improvement import (
    LogAugmentedExpectedImprovement,
    LogExpectedImprovement,
    cooled,
    log_moment,
)
from surrogate_core.acquisition.protocol import Logarithm, Sum, Term
from surrogate_core.acquisition.watson_barnes import RegionalExtreme, Surprise, log_variance
from surrogate_core.kriging import Kriging
from surrogate_core.spec.outputs import Output
from surrogate_core.surrogates.posterior import Marginal
from surrogate_core.surrogates.transforms import Transform

MEAN, STD = np.array([-3.0, -0.2, 0.45, 1.5, 30.0]), np.array([0.9, 0.4, 2.0, 0.3, 0.5])


@pytest.mark.parametrize("g", [0, 1, 2, 5, 20, 100])
def test_generalised_improvement_matches_quadrature(g):
    u = np.array([-2000.0, -40.0, -6.0, -2.3, -1.1, -0.45, 0.0, 3.0, 40.0])
    for z, found in zip(u.tolist(), log_moment(u, g)[0], strict=True):
        peak = (z + np.sqrt(z * z + 4 * g + 4)) / 2
        top = g * np.log(peak) - (peak - z) ** 2 / 2

        def integrand(t, z=z, top=top):
            return mpmath.exp(g * mpmath.log(t) - (t - z) ** 2 / 2 - top)

        area = mpmath.quad(integrand, [0, peak / 2, peak, 2 * peak, 8 * peak, 60 * peak])
        assert found == pytest.approx(float(mpmath.log(area / mpmath.sqrt(2 * mpmath.pi)) + top), rel=1e-9, abs=1e-7)


def test_expected_improvement_and_wb2_match_sampling():
    draws = MEAN[:3] + STD[:3] * np.random.default_rng(0).standard_normal((200_000, 1))
    gain = np.maximum(0.1 - draws, 0)
    np.testing.assert_allclose(
        np.exp(LogExpectedImprovement(0.1, 2)(MEAN, STD)[0][:3]), (gain**2).mean(axis=0), rtol=0.02
    )
    np.testing.assert_allclose(RegionalExtreme(0.1)(MEAN, STD)[0][:3], gain.mean(axis=0) - MEAN[:3], atol=0.01)


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 0.3), (0.3, np.inf), (-1.0, 1.0), (0.3, 0.3 + 1e-9)])
@pytest.mark.slow
def test_the_probability_of_feasibility_is_accurate_far_into_the_tails(lower, upper):
    with mpmath.workdps(1200):
        cdf = [[mpmath.ncdf(limit, m, s) for limit in (lower, upper)] for m, s in zip(MEAN, STD, strict=True)]
        expected = [float(mpmath.log(high - low)) for low, high in cdf]
    np.testing.assert_allclose(LogProbabilityOfFeasibility(lower, upper)(MEAN, STD)[0], expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        *(LogExpectedImprovement(0.1, g) for g in (0, 1, 5, 20)),
        *(
            LogProbabilityOfFeasibility(*limits)
            for limits in ((-np.inf, 0.3), (0.3, np.inf), (-1.0, 1.0), (0.3, 0.301))
        ),
        RegionalExtreme(0.1),
        LogAugmentedExpectedImprovement(0.1, 0.2),
        Margin(1.0, 0.3, 2.0, 0.1, 0.77),
        Logarithm(LowerConfidenceBound(5.0, 2.0)),
        log_variance,
    ],
)
def test_derivatives_match_finite_differences(formula):
    _, by_mean, by_std = formula(MEAN, STD)
    h = 1e-6
    np.testing.assert_allclose(by_mean, (formula(MEAN + h, STD)[0] - formula(MEAN - h, STD)[0]) / 2 / h, 1e-4, 1e-6)
    np.testing.assert_allclose(by_std, (formula(MEAN, STD + h)[0] - formula(MEAN, STD - h)[0]) / 2 / h, 1e-4, 1e-6)


@pytest.mark.parametrize(
    "formula", [LogExpectedImprovement(0.0), LogExpectedImprovement(0.0, 20), LogProbabilityOfFeasibility(-1e-6, 1e-6)]
)
def test_a_sure_and_hopeless_prediction_still_has_a_slope(formula):
    value, by_mean, by_std = formula(np.array([1.0, 1e3]), np.array([1e-15, 1e-9]))
    assert np.isfinite([value, by_mean, by_std]).all()
    assert (by_mean < 0).all()


def test_the_cooling_schedule_is_that_of_the_paper():
    assert [cooled(i) for i in (1, 4, 5, 9, 10, 19, 20, 24, 25, 34, 35)] == [20, 20, 10, 10, 5, 5, 2, 2, 1, 1, 0]


def test_wb3_is_the_variance_that_conditioning_removes():
    x, places = np.array([0.0, 0.1, 0.2, 0.35, 0.9, 1.0]), np.linspace(0, 1, 41)[:, None]
    model = Kriging("matern52").fit(x, np.sin(8 * x))
    before = model.predict(places, return_std=True)[1] ** 2
    for point in (0.15, 0.6):
        left = model.condition([point]).predict(places, return_std=True)[1] ** 2
        expected = (before.max() - left.max() + 0.01 * (before - left).mean()) / before.max()
        assert Surprise(model, places).values(np.array([[point]]))[0] == pytest.approx(expected, rel=1e-5)


def test_the_penalty_puts_the_maximum_on_the_limit_and_the_probability_keeps_it_inside():
    x, grid = np.linspace(0, 1, 5), np.linspace(0, 1, 2001)[:, None]
    objective, limited = Kriging().fit(x, -x), Kriging("matern32", "constant").fit(x, x**3)
    improvement, limit = (
        Term(objective, LogExpectedImprovement(-0.3)),
        Marginal(Output("g", upper=0.25), limited, Transform()),
    )
    by_penalty = grid[Penalised(improvement, [limit]).values(grid).argmax()]
    by_probability = grid[
        Sum(improvement, Term(limited, LogProbabilityOfFeasibility(upper=0.25))).values(grid).argmax()
    ]
    assert limited.predict(by_penalty)[0] == pytest.approx(0.25, abs=1e-3)
    assert by_probability < by_penalty - 0.01


def test_the_factor_for_noise_is_that_of_augmented_improvement():
    factor = LogAugmentedExpectedImprovement(0.1, 0.2)(MEAN, STD)[0] - LogExpectedImprovement(0.1)(MEAN, STD)[0]
    np.testing.assert_allclose(np.exp(factor), 1 - 0.2 / np.sqrt(STD**2 + 0.04), rtol=1e-9)
