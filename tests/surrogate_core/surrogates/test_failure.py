import numpy as np

from surrogate_core import Problem, Study
from surrogate_core.acquisition.feasibility import Guarded
from surrogate_core.acquisition.improvement import LogExpectedImprovement
from surrogate_core.acquisition.protocol import Term
from surrogate_core.kriging import Kriging
from surrogate_core.surrogates.failure import fit_failure

PROBLEM = Problem.from_dict(
    {"variables": {name: {"lower": 0, "upper": 1} for name in "abc"}, "outputs": {"f": {"goal": "minimize"}}}
)
POINTS = np.random.default_rng(1).random((500, 3))


def classifier_of(fails, rows=80):
    study = Study(PROBLEM, budget=1)
    u = np.random.default_rng(0).random((rows, 3))
    for point, failed in zip(u, fails(u), strict=True):
        study.add(PROBLEM.space.decode(point), {"f": np.nan if failed else 1.0})
    return fit_failure(PROBLEM, study.history)


def corner(u):
    return u[:, 0] + u[:, 1] < 0.8


def test_there_is_no_model_without_both_failures_and_successes():
    assert classifier_of(lambda u: u[:, 0] < 0) is None
    assert classifier_of(lambda u: u[:, 0] >= 0) is None


def test_a_region_that_fails_is_learnt_from_few_rows_and_from_many():
    for rows in (80, 600):
        works = np.exp(classifier_of(corner, rows).log_probability(POINTS))
        assert np.mean((works < 0.5) == corner(POINTS)) > 0.95


def test_failures_by_chance_are_not_taken_for_a_region():
    works = np.exp(classifier_of(lambda u: np.arange(len(u)) % 5 == 0).log_probability(POINTS))
    assert works.min() > 0.5
    assert works.max() < 0.95


def test_a_guarded_criterion_has_the_right_gradient_and_outweighs_a_sure_model():
    model = Kriging("matern52", "constant").fit(POINTS[:30], np.exp(POINTS[:30, :2].sum(axis=1)))
    guarded = Guarded(Term(model, LogExpectedImprovement(1.2)), classifier_of(corner))
    assert not corner(POINTS)[guarded.values(POINTS).argmax()]
    u, steps = POINTS[40:50], 1e-4 * np.eye(3)
    expected = np.column_stack([(guarded.values(u + h) - guarded.values(u - h)) / 2e-4 for h in steps])
    np.testing.assert_allclose(guarded.gradients(u)[1], expected, atol=0.02 * abs(expected).max())
