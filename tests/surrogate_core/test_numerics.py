"""Inputs that have broken similar tools, each in a study with one objective."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from surrogate_core import Kriging, Problem, Study
from surrogate_core.base.errors import InputError

UNIT = {"lower": 0, "upper": 1}
MINIMISE = {"f": {"goal": "minimize"}}
both = pytest.mark.parametrize("strategy", ["auto", "ego"])


def study_of(budget, variables="ab", outputs=MINIMISE, rules=(), strategy="auto"):
    variables = dict.fromkeys(variables, UNIT) if isinstance(variables, str) else variables
    return Study(Problem.from_dict({"variables": variables, "outputs": outputs, "rules": rules}), budget, 3, strategy)


def finish(study, simulate):
    while not study.done:
        for row in study.ask():
            study.tell(row.id, simulate(row.x))
    assert not any("fallback" in iteration.info for iteration in study.iterations)
    return study


def bowl(x):
    return {"f": sum((value - 0.3) ** 2 for value in x.values()) + 0.1 * (x["a"] - 0.3) ** 4}


@both
@pytest.mark.parametrize("apart", [0.0, 1e-13])
@pytest.mark.parametrize("difference", [0.0, 0.02])
def test_a_repeated_point_fits_and_both_rows_stay(apart, difference, strategy):
    study = study_of(20, strategy=strategy)
    study.add({"a": 0.6, "b": 0.6}, {"f": 0.18081})
    study.add({"a": 0.6 + apart, "b": 0.6}, {"f": 0.18081 + difference})
    finish(study, bowl)
    assert [row.outputs["f"] for row in study.rows[:2]] == [0.18081, 0.18081 + difference]
    assert study.predict([{"a": 0.6, "b": 0.6}])["f"][0][0] == pytest.approx(0.18081 + difference / 2, abs=0.011)
    assert study.best().outputs["f"] < 2e-3


@both
@pytest.mark.parametrize("value", [0.0, 7.1])
def test_a_constant_output_gives_finite_predictions_and_spread_points(value, strategy):
    study = finish(study_of(18, strategy=strategy), lambda x: {"f": value})
    mean, std = study.predict([{"a": 0.5, "b": 0.1}])["f"]
    assert mean[0] == pytest.approx(value)
    assert np.isfinite(std[0])
    assert pdist(study.history.u).min() > 0.08


@pytest.mark.parametrize("result", [{"f": np.nan}, {"f": -np.inf}, {"f": "diverged"}, {"f": None}, {}, None])
def test_a_result_that_is_no_number_fails_its_row_and_is_never_the_best(result):
    study = finish(study_of(12), lambda x: result if x["a"] > 0.7 else bowl(x))
    failed = [row for row in study.rows if row.x["a"] > 0.7]
    assert failed
    assert all(row.status == "failed" and " f" in row.message for row in failed)
    assert study.best().x["a"] <= 0.7


@both
def test_a_fit_that_fails_after_hundreds_of_points_falls_back_and_says_so(strategy, monkeypatch):
    study = study_of(10, strategy=strategy)
    for a, b in np.random.default_rng(0).random((300, 2)):
        study.add({"a": a, "b": b}, bowl({"a": a, "b": b}))

    def broken(*arguments):
        raise np.linalg.LinAlgError("not positive definite")

    with monkeypatch.context() as patch:
        patch.setattr(Kriging, "_tune", broken)
        assert len(study.ask(3)) == 3
    assert "not positive definite" in study.iterations[-1].info["fallback"]
    assert len(study.ask()) == 1
    assert "fallback" not in study.iterations[-1].info


@both
@pytest.mark.parametrize("fails", [lambda x: x["a"] > 2 / 3, lambda x: x["a"] < 1 / 3], ids=["aside", "optimum"])
@pytest.mark.slow
def test_failures_on_a_third_of_the_box_become_rare(fails, strategy):
    study = finish(study_of(44, strategy=strategy), lambda x: None if fails(x) else bowl(x))
    assert study.history.failed.any()
    assert study.history.failed[22:].mean() < 0.1
    assert pdist(study.history.u).min() > 0
    assert study.best().outputs["f"] < 0.02


@both
def test_four_designs_take_four_runs(strategy):
    bit = {"lower": 0, "upper": 1, "type": "integer"}
    study = finish(study_of(20, {"a": bit, "b": bit}, strategy=strategy), bowl)
    assert sorted(tuple(row.x.values()) for row in study.rows) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert "exhausted" in study.stop_reason


@both
@pytest.mark.slow
def test_five_ascending_variables_get_a_full_spread_feasible_design(strategy):
    study = finish(study_of(20, "abcde", rules=["a <= b <= c <= d <= e"], strategy=strategy), bowl)
    assert len(study.rows) == 20
    assert (np.diff(study.history.u, axis=1) >= 0).all()
    assert pdist(study.history.u[:7]).min() > 0.25


def test_rules_that_nothing_satisfies_are_named():
    with pytest.raises(InputError, match=r"a \+ b >= 1.5.*a \+ b <= 1"):
        study_of(10, rules=["a + b >= 1.5", "a + b <= 1"])


@both
@pytest.mark.slow
def test_without_a_feasible_point_the_search_heads_for_one(strategy):
    def simulate(x):
        return {"f": x["a"], "g": sum((value - 0.8) ** 2 for value in x.values())}

    study = study_of(30, "abc", MINIMISE | {"g": {"at_most": 0.05**2}}, strategy=strategy)
    for row in study.ask(5):
        study.tell(row.id, simulate(row.x))
    assert study.best() is None
    assert finish(study, simulate).best().outputs["f"] == pytest.approx(0.75, abs=0.01)


@both
@pytest.mark.parametrize("told", [0, 12])
def test_two_asks_for_eight_give_sixteen_different_points(told, strategy):
    study = study_of(30, strategy=strategy if strategy == "auto" else {"name": "ego", "initial": 12})
    for row in study.ask(told):
        study.tell(row.id, bowl(row.x))
    rows = study.ask(8)
    rows += study.ask(8)
    assert len(rows) == 16
    assert pdist(study.history.u[told:]).min() > 1e-5


@pytest.mark.parametrize("upper", [1, 0])
def test_an_empty_range_points_to_value(upper):
    with pytest.raises(InputError, match="value"):
        study_of(10, {"a": {"lower": 1, "upper": upper}})


@pytest.mark.parametrize(("strategy", "gap"), [("auto", 1e-7), ("ego", 1e-4)])
@pytest.mark.parametrize("factor", [1.0, 1e12, 1e-12, -1.0])
def test_the_scale_and_sign_of_the_objective_do_not_matter(factor, strategy, gap):
    study = study_of(22, outputs={"f": {"goal": "minimize" if factor > 0 else "maximize"}}, strategy=strategy)
    finish(study, lambda x: {"f": factor * (1 + bowl(x)["f"])})
    assert bowl(study.best().x)["f"] < gap


def test_values_keep_their_names_in_any_order():
    ranges = {"z": (0, 1), "a": (10, 20), "m": (-300, -200)}
    study = study_of(25, {name: {"lower": lower, "upper": upper} for name, (lower, upper) in ranges.items()})

    def simulate(x):
        return {"f": (x["z"] - 0.2) ** 2 + (x["a"] / 10 - 1.7) ** 2 + (x["m"] / 100 + 2.5) ** 2}

    earlier = {"m": -210.0, "z": 0.9, "a": 11.0}
    study.add(earlier, simulate(earlier))
    finish(study, simulate)
    assert study.rows[0].x == earlier
    assert study.best().x == pytest.approx({"z": 0.2, "a": 17, "m": -250}, rel=1e-2)
    assert study.predict([{"a": 11.0, "m": -210.0, "z": 0.9}])["f"][0][0] == pytest.approx(simulate(earlier)["f"], 1e-3)
