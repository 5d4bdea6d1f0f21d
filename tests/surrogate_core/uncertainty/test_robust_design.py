"""Designs under scatter, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from surrogate_core import InputError, Problem, Study

pytestmark = pytest.mark.slow

LOAD, RANGE = {"distribution": "normal", "mean": 10, "std": 1}, {"lower": 0, "upper": 10}


def test_the_lightest_design_keeps_its_risk_among_labels_and_rules(run):
    variables = {"t": {"lower": 0.1, "upper": 3}, "alloy": {"choices": ["a", "b"]}, "load": LOAD}
    outputs = {"cost": {"goal": "minimize"}, "stress": {"at_most": 10, "risk": 1e-3}}

    def simulate(t, alloy, load):
        return {"cost": t * {"a": 1, "b": 1.5}[alloy], "stress": load / t / {"a": 1, "b": 2}[alloy]}

    study = run(variables, outputs, simulate, budget=20, slots=4, rules=["t <= 2.5"])
    design = study.recommend()
    risk = norm.sf(20 * design.x["t"] - 10)
    assert (design.x["alloy"], design.x["load"], design.confident) == ("b", 10, True)
    assert 0.8e-3 < risk <= 1e-3
    assert design.uncertainty is study.uncertainty()
    low, high = design.uncertainty["stress"].probability_interval
    assert low < risk < high
    assert study.uncertainty({"t": 0.6, "alloy": "b"}).probability == pytest.approx(norm.sf(2), rel=0.03)
    assert study.best().outputs["cost"] == min(r.outputs["cost"] for r in study.rows if r.outputs["stress"] <= 10)
    with pytest.raises(InputError, match="outside its bounds"):
        study.uncertainty({"t": 9, "alloy": "a"})


@pytest.mark.parametrize(("goal", "sign"), [("minimize", -1), ("maximize", 1)])
def test_a_broad_optimum_beats_a_higher_narrow_one(run, goal, sign):
    def simulate(x):
        return sign * (1.2 * np.exp(-((x - 2) ** 2) / 0.3) + np.exp(-((x - 7) ** 2) / 6))

    design = run({"x": RANGE | {"std": 0.5}}, {"y": {"goal": goal, "spread": 2}}, simulate, 24, slots=4).recommend()
    assert design.x["x"] == pytest.approx(7, abs=0.05)
    assert design.outputs["y"] == pytest.approx(sign / np.sqrt(1 + 0.5 / 6), abs=2e-3)


def test_a_design_may_lie_on_its_bound_while_its_parts_scatter_beyond(run):
    study = run({"x": RANGE | {"std": 0.5}}, {"y": {"goal": "maximize"}}, lambda x: x, 12, slots=3)
    assert study.recommend().x == {"x": 10}
    assert study.best().x["x"] <= 10 < max(row.x["x"] for row in study.rows)


def test_without_an_objective_the_safest_design_is_sought(run):
    study = run({"x": RANGE, "p": LOAD}, {"y": {"at_least": 11, "at_most": 17}}, lambda x, p: x + p, 11, slots=4)
    assert study.recommend().x["x"] == pytest.approx(4, abs=0.03)


def test_a_risk_that_no_design_keeps_is_told(run):
    outputs = {"c": {"goal": "maximize", "formula": "x"}, "y": {"equals": 14, "tolerance": 1, "risk": 1e-3}}
    study = run({"x": RANGE, "p": LOAD}, outputs, lambda x, p: x + p, 11, slots=4)
    assert not study.recommend().confident
    assert "No design is known to keep every risk" in repr(study)
    assert "0.001: exceeded" in repr(study)


def test_a_limit_without_a_risk_is_on_the_mean_and_says_so(run):
    outputs = {"c": {"goal": "maximize", "formula": "x"}, "y": {"at_most": 15}}
    study = run({"x": RANGE, "p": LOAD}, outputs, lambda x, p: x + p, 11, slots=4)
    assert study.recommend().x["x"] == pytest.approx(5, abs=0.02)
    assert study.uncertainty().notes == ["The limit on y has no `risk`, so only the mean is made to keep it."]


def test_a_design_keeps_away_from_crashes(run):
    variables = {"x": RANGE, "p": LOAD | {"mean": 0, "std": 0.3}}
    outputs = {"c": {"goal": "maximize", "formula": "x"}, "y": {"at_most": 8, "risk": 0.01}}
    study = run(variables, outputs, lambda x, p: None if x + p > 6.2 else x + p, 24)
    assert 4.5 < study.recommend().x["x"] < 6.2 - 0.3 * norm.isf(0.01)


def test_a_front_has_the_spread_and_keeps_the_risk(run):
    variables = {"x": {"lower": 0, "upper": 1, "std": 0.02}, "z": {"lower": 0, "upper": 1}, "p": LOAD}
    outputs = {"f": {"goal": "minimize"}, "h": {"goal": "minimize", "spread": 2}, "g": {"at_least": 0, "risk": 0.01}}
    study = run(variables, outputs, lambda x, z, p: {"f": x + z, "h": p * (1 - x) / 10 + z, "g": z - p / 100}, 17, 4)
    front = study.predicted_pareto()
    x, z = np.array([(each.x["x"], each.x["z"]) for each in front]).T
    assert (x[0], x[-1]) == (0, 1)
    assert 0 < np.diff(x).min() < np.diff(x).max() < 0.15
    assert (norm.sf(100 * z - 10) <= 0.01).all()
    assert z.max() < 0.125
    assert front[0].uncertainty.objective(study.problem.outputs[1]) == pytest.approx(1.204 + z[0], abs=0.005)
    with pytest.raises(InputError, match="predicted_pareto"):
        study.uncertainty()


def test_models_are_made_for_the_parts_of_any_design(run):
    study = run({"x": RANGE, "p": LOAD}, {"y": {"goal": "model"}}, lambda x, p: x * np.exp(p / 5), 16, slots=8)
    assert study.recommend() is None
    assert study.uncertainty({"x": 3})["y"].mean == pytest.approx(3 * np.exp(2.02), rel=0.01)
    assert "those of the middle design" in repr(study)


def test_the_rows_of_an_ordinary_study_are_not_taken_to_show_the_scatter():
    outputs = {"c": {"goal": "minimize", "formula": "x"}, "s": {"at_most": 2, "risk": 1e-3}}
    study = Study(Problem.from_dict({"variables": {"x": RANGE, "p": LOAD}, "outputs": outputs}), 9)
    for x in np.linspace(1, 10, 30):
        study.add({"x": x, "p": 10}, {"s": 10 / x})
    assert not study.recommend().confident
    assert len({row.x["p"] for row in study.ask(5)}) == 5


@pytest.mark.filterwarnings("error")
def test_a_study_goes_on_when_every_doubtful_part_has_been_run(run, monkeypatch):
    outputs = {"c": {"goal": "maximize", "formula": "x"}, "y": {"at_most": 15, "risk": 1e-3}}
    study = Study(Problem.from_dict({"variables": {"x": RANGE, "p": LOAD}, "outputs": outputs}), 8)
    monkeypatch.setattr("surrogate_core.strategies.auto_uncertain._candidates", lambda *_: study.history.u)
    run(None, None, lambda x, p: x + p, slots=1, study=study)
    assert len({tuple(row.x.values()) for row in study.rows}) == 8
