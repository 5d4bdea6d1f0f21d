import numpy as np
import pytest

from surrogate_core import Kriging
from surrogate_core.sampling.latin import latin_hypercube
from surrogate_core.surrogates.blend.axes import Axes
from surrogate_core.surrogates.blend.kernels import KERNELS, kernel_for
from surrogate_core.surrogates.blend.member import Member
from surrogate_core.surrogates.blend.model import Blend, light
from surrogate_core.surrogates.blend.tuning import Data, Fit, transforms_for


def mixed_fit(kind, scaled):
    """A kernel at random parameters, on two numbers and a label."""
    rng = np.random.default_rng(0)
    u = np.column_stack([rng.random((20, 2)), (rng.integers(3, size=20) + 0.5) / 3])
    kernel = kernel_for(f"{kind}-matern52", Axes(3, (2,), (0, 1)))
    t = np.append(0.4 * rng.standard_normal(6 + len(kernel.own)), -6.0)
    return Fit(kernel, Data(u, np.exp(u[:, 0] * u[:, 1] + u[:, 2]), True), t, scaled)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("kind", KERNELS)
def test_the_gradient_matches_finite_differences(kind, scaled):
    fit = mixed_fit(kind, scaled)
    losses = [
        [Fit(fit.kernel, fit.data, fit.t + side * s, scaled).loss for side in (1, -1)]
        for s in 1e-3 * np.eye(len(fit.t))
    ]
    assert fit.derivatives[0] == pytest.approx(np.array(losses) @ [500, -500], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("kind", KERNELS)
def test_a_member_matches_the_dense_kriging_equations_and_a_refit_without_a_row(kind):
    fit = mixed_fit(kind, False)
    u, y = fit.data.u, fit.data.y
    K = fit.kernel.correlate(fit.t, u, u)
    assert K.diagonal() == pytest.approx(fit.kernel.variance(fit.t, u))
    K += np.diag(np.exp(fit.t[-1]) * fit.kernel.scatter(K.diagonal()))
    system = np.block([[K[1:, 1:], np.ones((19, 1))], [np.ones((1, 19)), 0.0]])
    solution = np.linalg.solve(system, right := np.append(K[0, 1:], 1.0))
    rest = Member(kind, Fit(fit.kernel, Data(u[1:], y[1:], True), fit.t, False))
    mean, std = rest.predict(u[:1], True)
    assert mean[0] == pytest.approx(solution[:-1] @ y[1:])
    assert std[0] ** 2 / rest.fit.factor.variance == pytest.approx(fit.kernel.variance(fit.t, u)[0] - solution @ right)
    assert Member(kind, fit).leave_one_out()[0][0] == pytest.approx(mean[0])


@pytest.mark.parametrize("y", [[1.0, 2.0, 50.0], [-3.0, -2.0, -1e-9], [-1.0, 0.0, 4.0]])
def test_every_transform_is_undone_and_stays_finite_far_beyond_the_data(y):
    for transform in transforms_for(np.array(y)):
        assert transform.backward(transform.forward(np.array(y))) == pytest.approx(y)
        assert np.isfinite(transform.backward(np.array([-1e6, 1e6]))).all()


@pytest.mark.parametrize(
    ("function", "d", "kernel"),
    [
        (lambda u: np.sin(9 * u).sum(axis=1), 4, "factorial"),
        (lambda u: np.tanh(12 * (u[:, 0] - u[:, 1])) + 0.5 * (u[:, 0] - u[:, 1]), 2, "ridge"),
        (lambda u: np.prod((u + 0.1) ** [2, -1, 0.5], axis=1), 3, "log"),
    ],
)
def test_the_blend_finds_a_responses_structure_and_beats_kriging_by_it(function, d, kernel):
    rng = np.random.default_rng(0)
    u, test = np.vstack([latin_hypercube(50, d, rng), np.eye(d)]), rng.random((500, d))
    blend = Blend.fit(u, function(u), False)
    mean, std = blend.predict(test, return_std=True)
    assert kernel in blend.members[0].name
    assert np.std(mean - function(test)) < 0.3 * np.std(Kriging().fit(u, function(u)).predict(test) - function(test))
    assert np.mean(abs(mean - function(test)) < 1.96 * std) > 0.85


@pytest.mark.parametrize("factor", [1e-12, 1e12, -1.0])
def test_the_outputs_unit_and_sign_do_not_matter(factor):
    rng = np.random.default_rng(1)
    u, test = rng.random((15, 2)), rng.random((50, 2))
    y = abs(u[:, 0] - 0.4) + np.sin(5 * u[:, 1])
    assert Blend.fit(u, factor * y, False).predict(test) / factor == pytest.approx(
        Blend.fit(u, y, False).predict(test), abs=0.02
    )


def test_noise_is_smoothed_and_repeats_that_disagree_count_as_noise():
    rng = np.random.default_rng(2)
    u = np.repeat(rng.random((30, 1)), 2, axis=0)
    truth = np.sin(5 * u[:, 0])
    blend = Blend.fit(u, y := truth + 0.1 * rng.standard_normal(60), False)
    mean, std = blend.leave_one_out()
    assert np.std(blend.predict(u) - truth) < 0.05
    assert np.mean(abs(mean - y) < 1.96 * std) > 0.9


def test_parameters_are_kept_until_the_data_has_grown_and_many_rows_are_all_used():
    rng = np.random.default_rng(3)
    u = rng.random((340, 1))
    y = abs(u[:, 0] - 0.3)
    start = Blend.fit(u[:60], y[:60], False).hyperparameters
    assert Blend.fit(u[:61], y[:61], False, start=start).hyperparameters == start
    grown = Blend.fit(u, y, False, start=start | {"chosen": 339})
    assert grown.tuned == 340
    assert grown.predict(u) == pytest.approx(y, abs=1e-3)


def searched(seed):
    """Thirty spread rows of a wavy bowl, and sixty that close in on three places."""
    rng, centres = np.random.default_rng(seed), np.array([[0.35, 0.16], [0.1, 0.8], [0.8, 0.85]])
    crowds = [centre + 10 ** rng.uniform(-5, -3, (20, 1)) * rng.standard_normal((20, 2)) for centre in centres]
    return np.vstack([latin_hypercube(30, 2, rng), *crowds]), rng.random((300, 2))


def wavy(u):
    return (3 * u[:, 1] - 4 * u[:, 0] ** 2) ** 2 + np.cos(9 * u[:, 0])


@pytest.mark.parametrize("seed", range(2))
def test_the_crowds_that_a_search_leaves_do_not_spoil_the_rest_of_the_box(seed):
    u, test = searched(seed)
    spread, whole = (Blend.fit(rows, wavy(rows), False, effort=light(2)) for rows in (u[:30], u))
    mean, std = whole.predict(test, return_std=True)
    assert np.std(mean - wavy(test)) < 2 * np.std(spread.predict(test) - wavy(test))
    assert np.mean(abs(mean - wavy(test)) < 1.96 * std) > 0.85
    assert Blend.from_dict(whole.to_dict()).predict(test) == pytest.approx(mean, abs=1e-6)


def test_roughness_that_only_the_crowds_show_is_still_found():
    u, _ = searched(0)
    blend = Blend.fit(u, wavy(u) + np.random.default_rng(1).normal(0, 0.01, len(u)), False, effort=light(2))
    assert blend.noise == pytest.approx(0.01, rel=0.3)
