"""The sampling, the models' versions and their evidence, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from surrogate_core import Kriging, Problem
from surrogate_core.kriging.refit import log_evidence
from surrogate_core.surrogates.averaged.model import Averaged
from surrogate_core.uncertainty.inputs import Inputs
from surrogate_core.uncertainty.rare import Mixture, descend

EVENTS = {
    "a plane": (10, lambda z: 5.2 - z.sum(axis=1) / 10**0.5, stats.norm.sf(5.2)),
    "two planes": (5, lambda z: 4 - abs(z[:, 0]), 2 * stats.norm.sf(4)),
    "all around": (3, lambda z: 25 - (z**2).sum(axis=1), stats.chi2.sf(25, 3)),
    "common": (40, lambda z: 0.5 - z[:, 7], stats.norm.sf(0.5)),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", EVENTS)
def test_an_importance_sample_gives_the_probability_within_its_error(name, seed):
    (m, margin, exact), rng = EVENTS[name], np.random.default_rng(seed)
    sample = Mixture.around([descend(margin, m, rng)]).sample(16384, rng)
    inside = margin(sample.z) < 0
    assert abs(sample.weights @ inside - exact) < 3 * sample.error(inside)
    refined = Mixture.around([sample.z[sample.draw(inside, 1024, rng)]]).sample(16384, rng)
    inside = margin(refined.z) < 0
    assert abs(refined.weights @ inside - exact) < 3 * refined.error(inside) < 0.06 * exact


def test_inputs_have_their_distributions_and_the_correlation_of_their_normals():
    variables = {
        "a": {"distribution": "lognormal", "mean": 2, "std": 3},
        "fixed": {"value": 1},
        "t": {"lower": 1, "upper": 100, "scale": "log", "std": 0.05},
    }
    problem = Problem.from_dict({"variables": variables, "outputs": {"y": {}}, "correlations": [["t", "a", 0.6]]})
    inputs, z = Inputs(problem), np.random.default_rng(0).standard_normal((100_000, 2))
    x = problem.space.amounts(inputs.points(inputs.centre, z), ["a", "t"])
    assert (x["a"].mean(), x["t"].mean(), x["t"].std()) == pytest.approx((2, 10, 0.05), rel=0.015)
    assert np.corrcoef(np.log(x["a"]), x["t"])[0, 1] == pytest.approx(0.6, abs=0.01)


def test_the_evidence_of_two_sets_of_values_is_as_by_quadrature():
    rng = np.random.default_rng(0)
    X, values = rng.random((7, 2)), rng.random((7, 2)) * [1, 3]
    model = Kriging("matern32", "constant").fit(X, values[:, 0])
    inverse = np.linalg.inv(model.correlation(X, X) + model.hyperparameters["nugget"] * np.eye(7))

    def evidence(y):
        def density(mean, log_std):
            return np.exp(-7 * log_std - (y - mean) @ inverse @ (y - mean) / 2 * np.exp(-2 * log_std))

        return np.log(integrate.dblquad(density, -4, 5, -60, 60, epsabs=0, epsrel=1e-4)[0])

    expected = evidence(values[:, 1]) - evidence(values[:, 0])
    assert np.diff(log_evidence(model, values))[0] == pytest.approx(expected, abs=0.01)


def space(d):
    variables = {f"x{i}": {"lower": 1, "upper": 4} for i in range(d)}
    return Problem.from_dict({"variables": variables, "outputs": {"y": {}}}).space


@pytest.mark.parametrize("unit", [1.0, -1e12, 1e-12])
def test_a_product_of_powers_is_found_from_few_rows_in_any_unit(unit):
    u = np.random.default_rng(0).random((112, 4))
    y = unit * np.prod((1 + 3 * u) ** [1, -2, 0.5, -1], axis=1)
    assert Averaged.fit(space(4), u[:12], y[:12]).predict(u[12:])[0] == pytest.approx(y[12:], rel=1e-3, abs=0)


def test_the_versions_have_the_covariance_of_their_process():
    u = np.random.default_rng(1).random((75, 2))
    member = Averaged.fit(space(2), u[:15], np.sin(7 * u[:15]).sum(axis=1)).members[0]
    drawn = member.form.transform.forward(member.versions(u[15:], u[15:55], 8000, [0]))
    features = member.form.features(u[15:])
    expected = member.process.covariance(features, features) * member.caution**2 * member.freedom / (member.freedom - 2)
    assert abs(np.cov(drawn) - expected).max() < 0.12 * expected.max()


def test_a_sum_of_waves_gets_a_member_of_its_own():
    u = np.random.default_rng(0).random((250, 3))
    y = np.sin(9 * u).sum(axis=1)
    mean, std = Averaged.fit(space(3), u[:50], y[:50]).predict(u[50:], True)
    assert np.std(mean - y[50:]) < 0.02 * y.std()
    assert np.mean(abs(mean - y[50:]) < 2 * std) > 0.9
