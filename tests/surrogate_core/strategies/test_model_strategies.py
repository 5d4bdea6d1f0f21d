"""What every strategy for models must do, and then what sets each apart."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from surrogate_core import Problem, Study
from surrogate_core.base.errors import InputError
from surrogate_core.problems import EXAMPLES
from surrogate_core.strategies.cooling import weights
from surrogate_core.surrogates import kinds
from surrogate_core.surrogates.checked import Checked
from surrogate_core.surrogates.kinds import load_model

SPLINE = {"name": "cooling", "model": "bspline"}
NAMES = ["auto", "max-entropy", "ace", "dependent", "sp-maximin", "maximin", "olhd", "sobol", "cooling"]
EVERY = pytest.mark.parametrize("strategy", [*NAMES, SPLINE], ids=[*NAMES, "bspline"])
UNIT = {"lower": 0, "upper": 1}
PAIR = {"p": {"goal": "model"}, "q": {"goal": "model"}}


def square(rules=(), outputs=PAIR):
    return Problem.from_dict({"variables": {"a": UNIT, "b": UNIT}, "outputs": outputs, "rules": list(rules)})


def pair(x):
    return {"p": np.sin(3 * x["a"]) + x["b"], "q": x["a"] * x["b"]}


def finish(study, simulate, batch=1):
    while not study.done:
        points = study.ask(batch)
        assert points or study.done
        for point in points:
            try:
                study.tell(point.id, simulate(point.x))
            except ValueError as error:
                study.fail(point.id, str(error))
    assert not [each.info for each in study.iterations if "fallback" in each.info]
    return study


def on_example(name, strategy, budget=None, batch=1, seed=0):
    example = EXAMPLES[name]
    return finish(Study(Problem.from_dict(example.spec), budget or example.budget, seed, strategy), example, batch)


def errors(study, simulate, output="y"):
    """Errors at random designs, as shares of the range."""
    space = study.problem.space
    designs = [space.decode(u) for u in np.random.default_rng(1).random((400, space.dimension))]
    truth = np.array([simulate(x)[output] for x in designs])
    return (study.predict(designs)[output][0] - truth) / np.ptp(truth)


def rms(values):
    return np.sqrt(np.mean(values**2))


@EVERY
@pytest.mark.slow
def test_full_batches_keep_the_rules_and_survive_failures(strategy):
    def simulate(x):
        if x["b"] > 0.8:
            raise ValueError("diverged")
        return pair(x)

    study = finish(Study(square(["a <= b"]), 24, 1, strategy), simulate, batch=8)
    assert len(study.iterations) == 3
    assert all(row.x["a"] <= row.x["b"] and row.origin != "fill" for row in study.rows)
    assert pdist(study.history.u).min() > 1e-3
    mean, std = study.predict([{"a": 0.3, "b": 0.5}])["q"]
    assert mean[0] == pytest.approx(0.15, abs=0.02)
    assert 0 <= std[0] < 0.2


@EVERY
@pytest.mark.slow
def test_a_restored_study_goes_on_alike_and_keeps_clear_of_pending_points(strategy):
    study = Study(square(), 30, 2, strategy)
    for point in study.ask(15):
        study.tell(point.id, pair(point.x))
    pending = study.ask(4)
    restored = Study(square(), 30, 2, strategy)
    restored.restore(study.rows, study.iterations)
    assert [p.x for p in study.ask(4)] == [p.x for p in restored.ask(4)]
    assert len(pending) == 4
    assert pdist(study.history.u[15:]).min() > 0.02


@EVERY
def test_constant_outputs_get_spread_points_and_finite_predictions(strategy):
    study = finish(Study(square(), 15, 0, strategy), lambda x: {"p": 3.0, "q": 0.0}, batch=3)
    assert pdist(study.history.u).min() > 0.05
    mean, std = study.predict([{"a": 0.4, "b": 0.6}])["p"]
    assert mean[0] == pytest.approx(3.0)
    assert np.isfinite(std[0])


@EVERY
@pytest.mark.slow
def test_a_small_discrete_space_is_used_up_and_then_the_study_stops(strategy):
    second = {"values": [1, 2, 4]} if strategy == SPLINE else {"choices": ["1", "2", "4"]}
    variables = {"a": {"lower": 1, "upper": 3, "type": "integer"}, "b": second}
    study = Study(Problem.from_dict({"variables": variables, "outputs": PAIR}), 20, 0, strategy)
    finish(study, lambda x: pair({"a": x["a"], "b": float(x["b"])}), batch=4)
    assert len({tuple(row.x.values()) for row in study.rows}) == len(study.rows) == 9
    assert "exhausted" in study.stop_reason


@pytest.mark.parametrize("strategy", ["auto", "sobol", "sp-maximin", "ace"])
def test_an_equality_rule_is_kept(strategy):
    study = finish(Study(square(["a + b == 1"]), 12, 0, strategy), pair, batch=4)
    assert study.history.u.sum(axis=1) == pytest.approx(np.ones(12))


@pytest.mark.parametrize("strategy", ["auto", "dependent", SPLINE])
def test_a_strategys_own_models_are_read_back_from_json(strategy):

    model = finish(Study(square(), 12, 0, strategy), pair, batch=6).models().by_output["p"]
    data, u = json.loads(json.dumps(model.to_dict())), np.random.default_rng(0).random((5, 2))
    assert np.allclose(
        Checked.from_dict(data).predict(u, return_std=True), model.predict(u, return_std=True), atol=1e-6
    )
    with pytest.raises(InputError, match="format"):
        load_model(data | {"format": 2})


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        ({"name": "ace", "initial": 1}, "2 or more"),
        ({"name": "sp-maximin", "priority": "thetas"}, "Did you mean 'theta'"),
        ({"name": "sp-maximin", "priority": ["a", "c"]}, "unknown value 'c'"),
        ({"name": "sp-maximin", "priority": ["a", "a"]}, "each once"),
        ({"name": "cooling", "cycle": 1}, "2 or more"),
        ({"name": "cooling", "slope": -1}, "0 or more"),
        ("dependent", "several modelled outputs"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(strategy, message):
    with pytest.raises(InputError, match=message):
        Study(square(outputs={"p": {"goal": "model"}}), 10, 0, strategy)


@pytest.mark.parametrize("rules", [[], ["a + b <= 0.6"]])
def test_the_sobol_sequence_does_not_depend_on_the_batches(rules):
    one, many = Study(square(rules), 300, 4, "sobol"), Study(square(rules), 300, 4, "sobol")
    one.ask(300)
    while many.ask(7):
        pass
    assert np.array_equal(one.history.u, many.history.u)
    if not rules:
        assert np.allclose(one.history.u, qmc.Sobol(2, rng=np.random.default_rng(4)).random(512)[:300])


def test_olhd_has_a_point_in_every_slice_and_keeps_its_design_when_the_budget_grows():
    study = Study(square(), 12, 0, "olhd")
    study.ask(5)
    longer = Study(square(), 20, 0, "olhd")
    longer.restore(study.rows, study.iterations)
    assert len(longer.ask(15)) == 15
    assert all(sorted(column) == list(range(12)) for column in (12 * longer.history.u[:12]).astype(int).T)


def test_max_entropy_lays_out_the_thirteen_points_of_lis_table_6_1():
    study = Study(square(), 13, 0, "max-entropy")
    while study.ask(1):
        pass
    grid = [(a, b) for a in (0, 0.5, 1) for b in (0, 0.5, 1)] + [(a, b) for a in (0.25, 0.75) for b in (0.25, 0.75)]
    assert cdist(grid, study.history.u).min(axis=1).max() < 0.05


def test_maximin_goes_to_the_farthest_point():
    study = Study(square(), 12, 0, "maximin")
    for point in study.ask(6):
        study.tell(point.id, pair(point.x))
    study.ask(1)
    farthest = cdist(np.random.default_rng(0).random((20_000, 2)), study.history.u[:6]).min(axis=1).max()
    assert cdist(study.history.u[6:], study.history.u[:6]).min() > 0.97 * farthest


@pytest.mark.parametrize(("priority", "first"), [("theta", "b"), ("sensitivity", "b"), (["a"], "a")])
def test_sp_maximin_halves_the_widest_gap_of_the_most_important_variable(priority, first):
    study = Study(square(), 17, 0, {"name": "sp-maximin", "priority": priority, "initial": 16})
    finish(study, lambda x: {"p": np.sin(7 * x["b"]) + 0.2 * x["a"], "q": x["b"] ** 3 + 0.1 * x["a"]}, batch=16)
    assert study.iterations[-1].info["priority"][0] == first
    values = np.array([row.x[first] for row in study.rows])
    possible = abs(np.linspace(0, 1, 2001)[:, None] - values[:-1]).min(axis=1).max()
    assert abs(values[-1] - values[:-1]).min() >= possible - 1e-9


@pytest.mark.slow
def test_ace_gathers_where_the_response_is_rough_keeps_its_threshold_and_falls_back_on_entropy():
    study = on_example("li1", {"name": "ace", "initial": 8})
    x = study.history.u[:, 0]
    assert ((x > 0.04) & (x < 0.33)).sum() >= 12
    assert {row.origin for row in study.rows} == {"start", "accuracy", "entropy"}
    for row in study.rows:
        if row.origin == "accuracy":
            assert abs(x[row.id] - x[: row.id]).min() >= study.iterations[row.id].info["threshold"]


def test_dependent_metamodels_reach_the_published_errors():
    study = on_example("li_pair", "dependent", batch=2)
    assert rms(errors(study, EXAMPLES["li_pair"], "y1")) < 0.05
    assert rms(errors(study, EXAMPLES["li_pair"], "y2")) < 0.11


@pytest.mark.slow
def test_dependent_metamodels_are_not_held_by_what_their_first_rows_suggested():
    """Refits that only start from the last one end with about 0.11 on y2, taking y1 for its only cause."""
    studies = (on_example("li_pair", "dependent", batch=2, seed=seed) for seed in range(9))
    assert np.median([rms(errors(study, EXAMPLES["li_pair"], "y2")) for study in studies]) < 0.085


def test_the_cooling_schedule_passes_from_variance_over_slope_to_optimality_and_resets():
    assert weights(0, 1.5) == (1, 0, 0)
    assert weights(1, 1.5) == (0, 0, 1)
    study = on_example("turner1", SPLINE | {"cycle": 5}, 12)
    assert [row.origin for row in study.rows] == ["start"] * 2 + 2 * (["variance"] * 2 + ["slope"] + ["optimality"] * 2)
    assert [row.x["x"] for row in study.rows[:2]] == [0, 10]
    assert study.rows[-1].x["x"] == pytest.approx(7.86, abs=0.7)
    assert rms(errors(study, EXAMPLES["turner1"])) < 0.03


def test_the_spline_refuses_four_variables_and_choices():
    with pytest.raises(InputError, match="up to 3 variables, and the study has 4"):
        Study(Problem.from_dict(EXAMPLES["linkage"].spec), 10, 0, SPLINE)
    with pytest.raises(InputError, match="'a' has choices"):
        Study(Problem.from_dict({"variables": {"a": {"choices": ["x", "y"]}}, "outputs": PAIR}), 10, 0, SPLINE)


@pytest.mark.slow
def test_auto_gathers_where_the_response_is_rough_without_starving_the_rest():
    study = on_example("li1", "auto", batch=2)
    x = np.sort(study.history.u[:, 0])
    assert (x < 0.35).sum() > 20
    assert np.diff([0, *x, 1]).max() < 0.2
    assert rms(errors(study, EXAMPLES["li1"])) < 0.048


@pytest.mark.slow
def test_auto_serves_the_output_that_is_hard():
    study = on_example("li_pair", "auto", 40, batch=4)
    assert (study.history.u[12:, 1] < 0.35).mean() > 0.5
    assert rms(errors(study, EXAMPLES["li_pair"], "y1")) < 1e-3


@pytest.mark.slow
def test_auto_learns_where_the_linkage_fails():
    failed = on_example("linkage", "auto", 80, batch=10).history.failed
    assert failed[:20].mean() > 0.2
    assert failed[40:].mean() < 0.15


def test_auto_goes_on_with_kriging_past_the_blends_limit(monkeypatch):
    monkeypatch.setattr(kinds, "BLEND_ROWS", 10)
    study = finish(Study(square(), 30, 0, "auto"), pair, batch=6)
    assert "kernel" in study.iterations[-1].info["hyperparameters"]["p"]
    assert pdist(study.history.u).min() > 0.05
    assert rms(errors(study, pair, "p")) < 1e-3
