"""Studies in which nothing is chosen, against closed forms."""

import json
import zlib

import numpy as np
import pytest
from scipy.stats import lognorm, multivariate_normal, norm

from surrogate_core import InputError, Problem, Study
from surrogate_core.surrogates.averaged.model import Averaged

pytestmark = pytest.mark.slow


def normal(mean=0.0, std=1.0):
    return {"distribution": "normal", "mean": mean, "std": std}


TWO, SAFE = {"a": normal(), "b": normal()}, {"g": {"at_least": 0}}


def holds(interval, value):
    return interval[0] <= value <= interval[1]


@pytest.fixture(scope="module")
def bar(run):
    """Strength less load has a mean of 6 and, with the correlation, a standard deviation of 1.2."""
    variables = {"strength": normal(10, 1.2), "load": normal(4, 1.2), "idle": normal()}
    outputs = {"R": {}, "S": {"at_most": 7.6}, "margin": {"formula": "R - S", "at_least": 0}}
    pairs = [["load", "strength", 0.5]]
    return run(variables, outputs, lambda strength, load, idle: {"R": strength, "S": load}, correlations=pairs)


def test_each_limit_and_any_of_them_get_their_probability_and_the_study_ends_by_itself(bar):
    found = bar.uncertainty()
    assert (bar.stop_reason, found.settled, found.notes) == ("the answer is settled", True, [])
    assert len(bar.rows) < 25
    both = multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([-3, -5])
    for each, exact in (
        (found["margin"], norm.sf(5)),
        (found["S"], norm.sf(3)),
        (found, norm.sf(3) + norm.sf(5) - both),
    ):
        assert each.probability == pytest.approx(exact, rel=0.03)
        assert holds(each.probability_interval, exact)
    assert (found["R"].probability, bar.recommend()) == (0, None)
    assert json.loads(json.dumps(found.to_dict()))["outputs"]["S"]["probability"] == found["S"].probability


def test_the_failing_point_and_its_drivers(bar):
    found = bar.uncertainty()
    assert found["margin"].failing_point == pytest.approx({"strength": 7, "load": 7, "idle": 0}, abs=0.02)
    assert found["margin"].drivers == pytest.approx({"strength": 0.5, "load": 0.5, "idle": 0}, abs=0.01)
    assert found["S"].failing_point["strength"] == pytest.approx(11.8, abs=0.02)
    assert found["S"].drivers["load"] > 0.99


@pytest.mark.parametrize("q", [1e-6, 0.05, 0.5, 0.999])
def test_quantiles_reach_into_the_tails(bar, q):
    margin, exact = bar.uncertainty()["margin"], norm.ppf(q, 6, 1.2)
    assert margin.quantile(q) == pytest.approx(exact, abs=0.03)
    assert holds(margin.quantile_interval(q), exact)


def test_sensitivities_under_correlation_say_what_they_mean(bar):
    with pytest.warns(UserWarning, match="The variables are correlated"):
        indices = bar.sensitivity()["S"]
    found = [(each.first, each.total) for each in indices.values()]
    assert np.array(found) == pytest.approx(np.array([(0.25, 0), (1, 0.75), (0, 0)]), abs=0.02)


def test_bad_questions_get_clear_errors(bar):
    with pytest.raises(InputError, match="Give a share"):
        bar.uncertainty()["S"].quantile(95)
    with pytest.raises(KeyError, match="Did you mean 'margin'"):
        bar.uncertainty()["margn"]
    with pytest.raises(InputError, match="fewer than 3"):
        Study(bar.problem, 9).uncertainty()
    with pytest.raises(InputError, match="no variable is uncertain"):
        Study(Problem.from_dict({"variables": {"x": {"lower": 0, "upper": 1}}, "outputs": SAFE}), 9).uncertainty()
    assert "Some limit is broken with a probability of 0.001" in repr(bar)


def test_a_resumed_study_is_the_same_study(bar, run):
    last = bar.iterations[3]
    resumed = Study(bar.problem, bar.budget)
    resumed.restore(bar.rows[: last.rows], bar.iterations[:4])
    run(None, None, lambda strength, load, idle: {"R": strength, "S": load}, study=resumed)
    assert (resumed.rows, resumed.stop_reason) == (bar.rows, bar.stop_reason)


def test_without_limits_the_moments_settle_and_the_sensitivities_follow_the_distributions(run):
    variables = {name: {"distribution": "lognormal", "mean": 2, "std": std} for name, std in (("a", 0.6), ("b", 0.2))}
    study = run(variables, {"y": {}}, lambda a, b: a / b)
    first, second = np.log(1.09), np.log(1.01)
    y, exact = study.uncertainty()["y"], lognorm(np.sqrt(first + second), scale=np.exp((second - first) / 2))
    assert study.stop_reason == "the answer is settled"
    assert (y.mean, y.std, y.quantile(0.9)) == pytest.approx((exact.mean(), exact.std(), exact.ppf(0.9)), rel=0.005)
    assert holds(y.mean_interval, exact.mean())
    assert holds(y.std_interval, exact.std())
    assert holds(study.sensitivity()["y"]["a"].first_interval, 0.09 / (1.09 * 1.01 - 1))


def test_a_second_failure_region_is_found(run):
    found = run(TWO, SAFE, lambda a, b: min(3 - a, 3.2 + b), slots=4).uncertainty()
    assert holds(found.probability_interval, 1 - norm.cdf(3) * norm.cdf(3.2))
    assert found.probability_interval[0] > norm.sf(3)


@pytest.mark.parametrize("budget", [3, 6, 9])
def test_too_small_a_budget_is_told_and_its_interval_is_still_true(run, budget):
    study = run(TWO, SAFE, lambda a, b: 12.5 - abs(a * b), budget, slots=3)
    found = study.uncertainty()
    assert (study.stop_reason, found.settled) == ("the budget is spent", False)
    assert "The budget ended before the answer was settled" in found.notes[0]
    assert holds(found.probability_interval, 8.035e-7)


def test_no_failure_in_sight_is_a_bound(run):
    g = run(TWO, SAFE, lambda a, b: 30 - a + np.sin(b), slots=3).uncertainty()["g"]
    assert (g.bound, g.probability, g.probability_interval, g.failing_point) == (True, 1e-8, (0, 1e-8), None)


def test_an_output_that_never_moved_gets_only_the_bound_of_random_runs(run):
    found = run(TWO, SAFE, lambda a, b: 1.0, budget=12, slots=6).uncertainty()
    assert found.probability_interval == pytest.approx((0, 1 - 0.025 ** (1 / 12)))
    assert "No run has changed g" in " ".join(found.notes)


def test_a_limit_that_is_mostly_broken(run):
    found = run({"a": normal(5e12, 1e12)}, {"g": {"equals": 5e12, "tolerance": 5e11}}, lambda a: a).uncertainty()
    assert holds(found.probability_interval, 2 * norm.sf(0.5))
    assert found.settled


@pytest.mark.parametrize("crash", [None, -1e10])
def test_the_upper_end_counts_crashes_and_penalties_as_failures(run, crash):
    found = run(TWO, SAFE, lambda a, b: crash if b < -2 else 3 - a).uncertainty()
    assert holds(found.probability_interval, norm.sf(3))
    assert holds(found.probability_interval, 1 - norm.cdf(3) * norm.cdf(2))
    assert "runs crashed" in found.notes[0]


@pytest.mark.parametrize("noisy", [False, True])
def test_roughness_may_be_the_parts_own_and_declared_noise_is_not(run, noisy):
    rng = np.random.default_rng(0)
    outputs = {"g": {"at_least": 0, "noisy": noisy}}
    found = run(TWO, outputs, lambda a, b: 2 - a + 0.4 * rng.normal(), budget=120, slots=20).uncertainty()
    assert holds(found.probability_interval, norm.sf(2))
    assert noisy or holds(found.probability_interval, norm.sf(2 / 1.16**0.5))
    assert any("roughness" in note for note in found.notes) != noisy


def test_asks_without_results_between_them_give_different_points_near_the_limit(run):
    study = run(TWO, SAFE, lambda a, b: 3 - a + np.sin(b), budget=12, slots=6)
    more = Study(study.problem, 60)
    more.restore(study.rows, study.iterations)
    points = np.array([[*row.x.values()] for row in more.ask(8) + more.ask(8)])
    assert len(np.unique(points.round(2), axis=0)) == 16
    assert np.median(abs(3 - points[:, 0] + np.sin(points[:, 1]))) < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_slight_roughness_is_found_before_the_study_stops(run, seed):
    def simulate(a, b):
        return 2.5 - a + 0.2 * b**2 + 0.03 * np.random.default_rng(zlib.crc32(np.array([a, b]).tobytes())).normal()

    study = run(TWO, SAFE, simulate, 24, slots=1, seed=seed)
    assert any("roughness" in note for note in study.uncertainty().notes)


def test_an_exact_output_gets_one_twin_and_is_not_taken_for_rough(run):
    study = run(TWO, SAFE, lambda a, b: 2.5 - a + 0.2 * b**2, slots=1)
    assert [row.origin for row in study.rows].count("twin") == 1
    assert (study.uncertainty().settled, study.uncertainty().notes) == (True, [])


def test_a_positive_output_is_not_assumed_to_stay_positive_if_it_has_a_limit_at_zero():
    space = Problem.from_dict({"variables": {"a": {"lower": 0, "upper": 1}}, "outputs": {"g": {}}}).space
    u = np.linspace(0, 1, 12)[:, None]
    poles = [
        [m.form.transform.pole for m in Averaged.fit(space, u, np.exp(9 * u[:, 0]), limits=limits).members]
        for limits in ([], [0.0])
    ]
    assert poles[0][0] == 0 > poles[1][0]


def test_that_nothing_fails_must_outlast_several_runs(run):
    study = run(TWO, SAFE, lambda a, b: 30 - a - b, slots=1)
    assert (study.stop_reason, study.uncertainty().bound) == ("the answer is settled", True)
    assert len(study.rows) == 15  # The least for a settled answer is ten.
