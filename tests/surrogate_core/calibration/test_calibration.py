"""Studies with goal = "match", against SciPy's fit and the exact posterior."""

import json
import zlib

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from surrogate_core import InputError, Problem, Study

T = np.linspace(0, 5, 60)
NOISE = 0.02 * np.random.default_rng(1).normal(size=len(T))
A, K = {"lower": 0.5, "upper": 5}, {"lower": 0.1, "upper": 3}

pytestmark = pytest.mark.usefixtures("no_fallback")


@pytest.fixture
def no_fallback(caplog):
    yield
    assert [record.message for record in caplog.get_records("call")] == []


def decay(t, a, k, **unused):
    return a * np.exp(-k * t)


DATA = decay(T, 2, 0.7) + NOISE


def study_of(variables=None, data=DATA, budget=16, rules=(), curve=None, others=None, **options):
    matched = {"over": "t", "goal": "match", "data": {"t": T, "v": data}, **(curve or {})}
    spec = {"variables": {"a": A, "k": K} | (variables or {}), "outputs": {"v": matched, **(others or {})}}
    return Study(Problem.from_dict(spec | {"rules": list(rules)}), budget, **options)


def run(study, model=decay, slots=1):
    while rows := study.ask(slots):
        for row in rows:
            curve = model(T, **row.x)
            study.fail(row.id) if curve is None else study.tell(row.id, {"t": T, "v": curve})
    return study


def values(answer, *names):
    return [answer[name].value for name in names]


BEST, COVARIANCE = curve_fit(lambda t, a, k: decay(t, a, k), T, DATA, [2, 0.7])
ERRORS = np.sqrt(COVARIANCE.diagonal())


@pytest.mark.parametrize("slots", [1, 4])
def test_the_answer_is_that_of_least_squares_on_the_simulator_itself(slots):
    study = run(study_of(budget=12 if slots == 1 else 24), slots=slots)
    answer, quantile = study.calibration(), stats.t.ppf(0.975, len(T) - 2)
    for name, value, std in zip("ak", BEST, ERRORS, strict=True):
        assert answer[name].value == pytest.approx(value, abs=0.1 * std)
        assert answer[name].std == pytest.approx(std, rel=0.02)
        assert answer[name].interval == pytest.approx((value - quantile * std, value + quantile * std), abs=0.1 * std)
    assert answer.correlations["a"]["k"] == pytest.approx(COVARIANCE[0, 1] / ERRORS.prod(), abs=0.01)
    assert (answer.notes, answer.settled, answer.sampled, answer.id) == ([], True, False, study.best().id)
    assert study.recommend().x == study.best().x
    assert study.progress()["misfit"]["v"] == pytest.approx(np.std(DATA - decay(T, *BEST)), rel=0.02)
    assert json.loads(json.dumps(answer.to_dict(), allow_nan=False))["parameters"]["a"]["std"] == answer["a"].std


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_the_size_of_the_output_does_not_matter(size):
    answer = run(study_of(data=size * DATA, budget=12), lambda t, **x: size * decay(t, **x)).calibration()
    assert values(answer, "a", "k") == pytest.approx(BEST, abs=1e-3)
    assert answer["k"].std == pytest.approx(ERRORS[1], rel=0.02)


def test_a_curve_and_a_number_are_weighted_by_their_noise_on_steps_that_differ():
    study = study_of(curve={"std": 0.02}, others={"rate": {"goal": "match", "data": 1.38, "std": 0.004}})
    while rows := study.ask():
        t, x = 5 * np.linspace(0, 1, 900 + rows[0].id) ** 1.3, rows[0].x
        study.tell(rows[0].id, {"t": t, "v": decay(t, **x), "rate": x["a"] * x["k"]})
    sigma = np.append(np.full(len(T), 0.02), 0.004)
    best, covariance = curve_fit(
        lambda t, a, k: np.append(decay(t, a, k), a * k), T, np.append(DATA, 1.38), BEST, sigma, absolute_sigma=True
    )
    answer = study.calibration()
    assert values(answer, "a", "k") == pytest.approx(best, abs=4e-4)
    assert [answer[name].std for name in "ak"] == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)


@pytest.mark.filterwarnings("ignore:The models' error cannot be known")
def test_the_curve_is_predicted_at_the_data_although_runs_start_a_tiny_step_late():
    study = study_of(budget=12)
    while rows := study.ask():
        t = np.linspace(5e-4, 5, 300 + rows[0].id)
        study.tell(rows[0].id, {"t": t, "v": decay(t, **rows[0].x)})
    mean, std = study.predict([{"a": 2, "k": 0.7}])["v"]
    assert mean.shape == std.shape == (1, len(T))
    assert mean[0] == pytest.approx(decay(T, 2, 0.7), abs=0.01)
    assert study.predict([{"a": 2, "k": 0.7}], at=[1.0])["v"][0] == pytest.approx(decay(1.0, 2, 0.7), abs=0.01)


def test_two_curves_each_get_their_own_noise():
    loud = 3 * np.exp(-0.7 * T) + 10 * NOISE[::-1]
    study = study_of(others={"w": {"over": "t", "goal": "match", "data": {"t": T, "w": loud}}})
    while rows := study.ask():
        study.tell(rows[0].id, {"t": T, "v": decay(T, **rows[0].x), "w": decay(T, 3, rows[0].x["k"])})
    answer = study.calibration()
    assert [answer.outputs[name].typical_noise for name in "vw"] == pytest.approx(
        NOISE.std() * np.array([1, 10]), rel=0.05
    )
    assert values(answer, "a", "k") == pytest.approx(BEST, abs=2e-3)


def test_numbers_alone_are_matched_and_an_assumed_noise_is_named():
    outputs = {"p": {"goal": "match", "data": 1.4, "std": 0.01}, "q": {"goal": "match", "data": 2.49}}
    study = Study(Problem.from_dict({"variables": {"a": A, "k": K}, "outputs": outputs}), 14)
    while rows := study.ask():
        a, k = rows[0].x.values()
        study.tell(rows[0].id, {"p": a * k, "q": a + k**2})
    assert values(study.calibration(), "a", "k") == pytest.approx([2, 0.7], abs=2e-3)
    assert "The data of q is too little to show its noise" in study.calibration().notes[0]


def test_data_without_noise_is_met_closely_and_without_alarm():
    answer = run(study_of(data=decay(T, 2, 0.7))).calibration()
    assert values(answer, "a", "k") == pytest.approx([2, 0.7], abs=1e-4)
    assert answer.notes == []


def test_a_parameter_without_effect_is_named_and_spoils_no_other():
    answer = run(study_of({"z": {"lower": 0, "upper": 1}})).calibration()
    assert answer.notes == ["The data cannot determine z within the bounds."]
    assert (answer["z"].interval, answer["z"].determined) == ((0, 1), False)
    assert answer["k"].std == pytest.approx(ERRORS[1], rel=0.05)


def test_parameters_that_only_count_as_a_product_are_named():
    study = run(study_of({"z": {"lower": 0.5, "upper": 3}}, budget=24), lambda t, a, k, z: decay(t, a * z, k))
    answer = study.calibration()
    assert "only a combination of a, z" in answer.notes[0]
    assert answer["a"].interval == pytest.approx((2 / 3, 4), abs=0.4)
    assert answer["k"].determined
    assert answer.correlations["a"]["z"] < -0.8


def test_a_parameter_on_its_bound_is_named():
    answer = run(study_of({"a": {"lower": 0.5, "upper": 1.99}})).calibration()
    assert (answer["a"].value, answer["a"].at_bound, answer["k"].at_bound) == (1.99, True, False)
    assert answer["a"].interval[0] < answer["a"].interval[1] == 1.99
    assert "a on a bound" in answer.notes[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": DATA + 0.05 * np.sin(3 * T)}, "follows a pattern"),
        ({"curve": {"std": 0.005}}, "times the stated noise"),
    ],
)
def test_a_misfit_that_noise_does_not_explain_is_named_and_widens_the_intervals(options, words):
    answer = run(study_of(**options)).calibration()
    assert words in answer.notes[0]
    assert not answer.outputs["v"].explained
    assert answer["a"].interval[0] < 2 < answer["a"].interval[1]


def test_far_from_quadratic_the_interval_is_that_of_the_exact_likelihood():
    def model(t, a, k):
        return a**3 * t + np.exp(-k * t)

    data = model(T, 0, 0.7) + NOISE
    answer = run(study_of({"a": {"lower": -1, "upper": 2}}, data, 30, curve={"std": 0.02}), model).calibration()
    a, k = np.meshgrid(np.linspace(-0.3, 0.3, 301), np.linspace(0.6, 0.8, 101), indexing="ij")
    squares = (((model(T[:, None, None], a, k) - data[:, None, None]) / 0.02) ** 2).sum(axis=0)
    density, profile = np.exp(-squares / 2).sum(axis=1), squares.min(axis=1) - squares.min()
    (low, high), likely = answer["a"].interval, a[profile <= stats.chi2.ppf(0.95, 1), 0]
    assert answer.sampled
    assert density[(low <= a[:, 0]) & (a[:, 0] <= high)].sum() / density.sum() >= 0.95
    assert (low, high) == pytest.approx((likely.min(), likely.max()), abs=0.005)


def test_bounds_from_0_to_far_beyond_the_answer_lose_no_run():
    wide = {"a": {"lower": 0, "upper": 2000}, "k": {"lower": 0, "upper": 10}, "c": {"lower": -500, "upper": 500}}
    study = run(study_of(wide, budget=40), lambda t, a, k, c: decay(t, a, k) + c)
    best, _ = curve_fit(lambda t, a, k, c: decay(t, a, k) + c, T, DATA, [2, 0.7, 0])
    assert study.rows[0].x == {"a": 1000, "k": 5, "c": 0}
    assert values(study.calibration(), "a", "k", "c") == pytest.approx(best, abs=3e-3)


def test_data_in_another_unit_is_not_blamed_for_a_poor_fit():
    notes = " ".join(run(study_of(data=1000 * DATA)).calibration().notes)
    assert "Check their units" in notes
    assert "on a bound" in notes
    assert "The data cannot determine" not in notes


@pytest.mark.parametrize(("points", "named"), [(9, True), (100, False)])
def test_a_curve_that_is_printed_too_coarsely_is_named(points, named):
    study, t = study_of(budget=12), np.linspace(0, 5, points)
    while rows := study.ask():
        study.tell(rows[0].id, {"t": t, "v": decay(t, **rows[0].x)})
    assert any("print it more finely" in note for note in study.calibration().notes) == named


def test_when_every_run_fails_the_error_says_why():
    study = study_of(budget=4)
    while rows := study.ask():
        study.tell(rows[0].id, {"t": T / 1000, "v": DATA})
    with pytest.raises(InputError, match=r"4 runs failed, the last as: the curve v runs from t = 0 to 0\.005"):
        study.calibration()


def test_a_second_solution_is_named_and_lies_in_the_interval():
    answer = run(
        study_of({"a": {"lower": -2, "upper": 2.5}}, budget=40), lambda t, a, k: decay(t, a * a, k)
    ).calibration()
    assert "fits as well with other values" in answer.notes[0]
    assert answer["a"].interval == pytest.approx((-1.42, 1.42), abs=0.02)


@pytest.mark.parametrize(
    "options", [{"rules": ["a * k <= 1.39"]}, {"others": {"rate": {"formula": "max(v) * k", "at_most": 1.39}}}]
)
def test_a_rule_or_a_limit_holds_the_fit_on_its_border(options):
    study = run(study_of(**options))
    (a,), _ = curve_fit(lambda t, a: decay(t, a, 1.39 / a), T, DATA, [2])
    assert study.best().x["a"] * study.best().x["k"] <= 1.39
    assert values(study.calibration(), "a", "k") == pytest.approx([a, 1.39 / a], abs=1e-3)
    assert "holds the fit back" in study.calibration().notes[0]


def test_an_equality_leaves_one_parameter():
    answer = run(study_of(rules=["a + k == 2.7"])).calibration()
    (k,), ((variance,),) = curve_fit(lambda t, k: decay(t, 2.7 - k, k), T, DATA, [0.7])
    assert answer["k"].value == pytest.approx(k, abs=5e-4)
    assert [answer[name].std for name in "ak"] == pytest.approx([variance**0.5] * 2, rel=0.05)


@pytest.mark.parametrize("spoilt", [None, np.full(len(T), 1e10), np.full(len(T), np.nan)])
def test_failures_and_penalties_from_the_very_first_run_are_got_round(spoilt):
    study = run(study_of(budget=24), lambda t, a, k: decay(t, a, k) if a > 1.7 else spoilt)
    assert study.rows[0].x["a"] < 1.7
    assert values(study.calibration(), "a", "k") == pytest.approx(BEST, abs=1e-3)


def test_whole_numbers_and_choices_are_calibrated_too():
    variables = {"a": {"lower": 1, "upper": 9, "type": "integer"}, "power": {"choices": ["one", "half", "two"]}}

    def model(t, a, k, power):
        return decay(t ** {"one": 1, "half": 0.5, "two": 2}[power], a, k)

    answer = run(study_of(variables, budget=40), model).calibration()
    assert values(answer, "a", "k", "power") == [2, pytest.approx(0.7, abs=0.01), "one"]
    assert (answer["a"].interval, answer["power"].interval, answer.notes) == ((2, 2), None, [])


@pytest.mark.parametrize("budget", [10, 30])
def test_a_choice_that_is_untried_or_has_no_effect_is_not_called_determined(budget):
    answer = run(study_of({"paint": {"choices": ["red", "blue"]}}, budget=budget)).calibration()
    assert not answer["paint"].determined
    assert "Another choice of paint" in answer.notes[-1]


def test_on_a_rough_simulator_the_model_gives_the_values():
    def rough(t, a, k):
        return decay(t, a, k) + 0.01 * np.random.default_rng(zlib.crc32(f"{a}{k}".encode())).normal(size=len(t))

    study = run(study_of(budget=30), rough)
    answer = study.calibration()
    assert answer.rough
    assert sum(row.origin == "probe" for row in study.rows) >= 8
    assert (abs(values(answer, "a", "k") - BEST) < 0.5 * ERRORS).all()
    assert (study.recommend().predicted, study.recommend().x["a"]) == (True, answer["a"].value)


def test_too_few_runs_give_no_answer_or_say_so():
    with pytest.raises(InputError, match="at least 3 results, and has 2"):
        run(study_of(budget=2)).calibration()
    answer = run(study_of(budget=4)).calibration()
    assert not answer.settled
    assert "has not settled" in answer.notes[0]
    with pytest.raises(InputError, match='no output has goal = "match"'):
        Study(Problem.from_dict({"variables": {"a": A}, "outputs": {"y": {}}}), 3).calibration()


def test_the_views_are_told_why_there_is_no_answer():
    assert "no calibration yet: it needs at least 3 results, and has 2" in run(study_of(budget=2)).advice().note
    narrowed = study_of({"k": {"lower": 2, "upper": 3}})
    for a, k in (1, 0.5), (2, 0.5), (2, 1):
        narrowed.add({"a": a, "k": k}, {"t": T, "v": decay(T, a, k)})
    assert "no calibration yet: no result is within the bounds" in narrowed.advice().note
    assert run(study_of(budget=4)).advice().note == ""


def test_two_asks_without_a_tell_give_different_designs():
    study = run(study_of(budget=6))
    study.budget = 40
    assert len({tuple(row.x.values()) for row in [*study.ask(8), *study.ask(8)]}) == 16


def test_a_resumed_study_is_the_same_study():
    whole, resumed = run(study_of(budget=20)), study_of(budget=20)
    resumed.restore(whole.rows[:11], whole.iterations[:11])
    assert run(resumed).rows == whole.rows


def test_earlier_results_and_a_first_guess_are_used():
    guessed = run(study_of(budget=7, initial=[{"a": 2.2, "k": 0.6}]))
    informed = study_of(budget=3)
    for a, k in [(1, 0.3), (3, 0.4), (1.5, 1), (3, 1.2), (2.2, 0.6)]:
        informed.add({"a": a, "k": k}, {"t": T, "v": decay(T, a, k)})
    for study in (guessed, run(informed)):
        assert list(study.best().x.values()) == pytest.approx(BEST, abs=3e-3)


def test_it_stops_once_it_stalls():
    study = run(study_of(budget=60, stop={"stall": 5}))
    assert len(study.rows) < 16
    assert "no improvement" in study.stop_reason


@pytest.mark.long
@pytest.mark.slow
def test_the_intervals_hold_as_often_as_they_say():
    held = []
    for seed in range(100):
        data = decay(T, 2, 0.7) + 0.1 * np.random.default_rng(seed).normal(size=len(T))
        answer = run(study_of(data=data, budget=12, seed=seed)).calibration()
        held += [answer[n].interval[0] <= true <= answer[n].interval[1] for n, true in (("a", 2), ("k", 0.7))]
    assert 0.9 <= np.mean(held) <= 0.98
