import math

import numpy as np
import pytest

from surrogate_core import InputError, Problem, Study
from surrogate_core.analysis import advice
from surrogate_core.sampling.latin import latin_hypercube
from surrogate_core.surrogates.models import Models

UNIT = {"lower": 0, "upper": 1}
NOISY = {"goal": "minimize", "noisy": True}


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def sampled(outputs, simulate, count=40, seed=0, rules=(), **variables):
    """`simulate(x, noise)` gets a function that draws normal noise of a given size."""
    spec = {"variables": {"a": UNIT, "b": UNIT} | variables, "outputs": outputs, "rules": rules}
    study, rng = Study(Problem.from_dict(spec), 10), np.random.default_rng(seed)
    for u in latin_hypercube(count, study.problem.space.dimension, rng):
        study.add(x := study.problem.space.decode(u), simulate(x, lambda size: rng.normal(0, size)))
    return study


def limited(seed, **limit):
    outputs = {"f": {"goal": "maximize"}, "g": {**limit, "noisy": True}}
    return sampled(outputs, lambda x, noise: {"f": x["a"] - bowl(x) / 4, "g": x["a"] + noise(0.05)}, seed=seed)


def test_with_exact_outputs_it_is_the_best_row_even_if_a_recorded_one_is_noisy():
    study = sampled({"f": {"goal": "minimize"}, "t": {}}, lambda x, noise: {"f": bowl(x), "t": noise(1)})
    design, best = study.recommend(), study.best()
    assert (design.id, design.x, design.outputs, design.std["f"]) == (best.id, best.x, best.outputs, 0)
    assert not design.predicted
    assert design.confident
    assert "Recommended" not in repr(study)


@pytest.mark.parametrize("noisy", [False, True])
def test_there_is_none_while_nothing_is_feasible(noisy):
    outputs = {"f": {"goal": "minimize"}, "g": {"at_most": -5, "noisy": noisy}}
    assert sampled(outputs, lambda x, noise: {"f": bowl(x), "g": x["a"] + noisy * noise(0.05)}).recommend() is None
    assert sampled(outputs, None, count=0).recommend() is None


def test_several_objectives_have_no_one_design_but_their_scatter_is_told():
    study = sampled({"f": NOISY, "g": {"goal": "minimize"}}, lambda x, noise: {"f": bowl(x) + noise(0.05), "g": x["a"]})
    with pytest.raises(InputError, match="pareto"):
        study.recommend()
    assert study.advice().noise == {"f": pytest.approx(0.05, rel=0.4)}


@pytest.mark.parametrize(("goal", "penalty"), [("minimize", -1e10), ("maximize", 1e10), ("maximize", 9999)])
def test_a_penalty_of_the_wrong_sign_is_not_shown_as_the_best_without_a_word(goal, penalty):
    def study(value):
        return sampled({"f": {"goal": goal}}, lambda x, _: {"f": value if x["a"] > 0.9 else bowl(x)}, count=20)

    wrong = study(penalty)
    assert f"Evaluation {wrong.best().id} is among the best, but its f = {penalty:g} looks like a" in repr(wrong)
    assert study(-penalty).advice().note == ""


def test_too_few_noisy_results_give_the_best_row_with_an_unknown_error():
    study = sampled({"f": NOISY}, lambda x, noise: {"f": bowl(x) + noise(0.05)}, count=2)
    assert study.recommend().id == study.best().id
    assert math.isnan(study.recommend().std["f"])


@pytest.mark.slow
@pytest.mark.parametrize("declared", [True, False], ids=["noise", "roughness"])
def test_it_beats_the_luckiest_row_and_its_interval_holds(declared):
    def well(x):
        return 1 - np.exp(-4 * bowl(x))

    outputs = {"f": {"goal": "minimize", "noisy": declared}}
    studies = [sampled(outputs, lambda x, noise: {"f": well(x) + noise(0.04)}, 80, seed) for seed in range(12)]
    designs = [study.recommend() for study in studies]
    assert np.mean([well(design.x) for design in designs]) < 0.5 * np.mean([well(s.best().x) for s in studies])
    assert sum(abs(design.outputs["f"] - well(design.x)) <= 1.96 * design.std["f"] for design in designs) >= 10
    assert np.median([design.noise["f"] for design in designs]) == pytest.approx(0.04, rel=0.25)


@pytest.mark.slow
def test_a_noisy_limit_is_truly_kept_where_the_best_row_often_breaks_it():
    studies = [limited(seed, at_most=0.5) for seed in range(20)]
    designs = [study.recommend() for study in studies]
    assert all(design.confident for design in designs)
    assert sum(0.42 < design.x["a"] <= 0.5 for design in designs) >= 18
    assert sum(study.best().x["a"] <= 0.5 for study in studies) <= 12


def test_a_band_too_narrow_for_the_noise_gives_a_design_that_says_so():
    study = limited(1, equals=0.5, tolerance=0.012)
    design = study.recommend()
    assert not design.confident
    assert design.x["a"] == pytest.approx(0.5, abs=0.04)
    assert "No design keeps every limit with a probability of 95%" in repr(study)


def test_a_limit_that_is_printed_to_few_digits_is_not_taken_at_its_word():
    outputs = {"f": {"goal": "maximize", "noisy": True}, "g": {"at_most": 1.5}}
    study = sampled(outputs, lambda x, noise: {"f": x["a"] + noise(0.001), "g": round(1 + x["a"], 2)})
    study.add({"a": 0.504, "b": 0.5}, {"f": 0.504, "g": 1.5})
    assert study.best().x["a"] > 0.5 > study.recommend().x["a"] > 0.48


def test_limits_without_an_objective_give_the_safest_design():
    study = sampled({"g": {"at_most": 0.2, "noisy": True}}, lambda x, noise: {"g": bowl(x) + noise(0.03)})
    assert study.recommend().confident
    assert bowl(study.recommend().x) < 0.1


def test_it_obeys_rules_integers_and_choices_and_depends_on_the_rows_alone():
    def simulate(x, noise):
        return {"f": bowl(x) + (x["n"] - 2.4) ** 2 / 20 + 0.3 * (x["m"] == "steel") + noise(0.02)}

    more = {"n": {"lower": 0, "upper": 5, "type": "integer"}, "m": {"choices": ["steel", "foam"]}}
    study = sampled({"f": NOISY}, simulate, 70, rules=["a + b <= 0.7"], **more)
    design, again = study.recommend(), Study(study.problem, 99, seed=7)
    assert study.problem.admits(design.x)
    assert (design.x["m"], type(design.x["n"])) == ("foam", int)
    assert bowl(design.x) < 0.06
    again.restore(study.rows)
    assert again.recommend() == design


@pytest.mark.parametrize("failure", [None, 1e10], ids=["failure", "penalty"])
def test_it_keeps_away_from_where_the_simulator_fails(failure):
    study = sampled({"f": NOISY}, lambda x, noise: {"f": failure if x["a"] < 0.4 else x["a"] + noise(0.02)})
    assert 0.4 <= study.recommend().x["a"] < 0.5


def test_a_new_result_renews_it_and_a_caller_cannot_spoil_it():
    study = sampled({"f": NOISY}, lambda x, noise: {"f": bowl(x) + noise(0.03)})
    study.recommend().x.clear()
    before = study.recommend()
    study.add(before.x, {"f": 0.1})
    assert study.recommend().outputs["f"] > before.outputs["f"]


def test_the_notebook_shows_it_as_text_with_the_scatter():
    study = sampled({"<f>": NOISY}, lambda x, noise: {"<f>": bowl(x) + noise(0.03)})
    assert "in <f> (noise)" in repr(study)
    assert f"{study.recommend().x['a']:.6g}" in repr(study).partition("Recommended design")[2]
    assert "Recommended design" in study._repr_html_()
    assert "<f>" not in study._repr_html_()


def test_a_view_survives_models_that_fail(monkeypatch):
    study = sampled({"f": NOISY}, lambda x, noise: {"f": bowl(x) + noise(0.03)})
    monkeypatch.setattr(Models, "fit", lambda *arguments: 1 / 0)
    assert "Best design" in repr(study)
    assert "could not be checked for scatter (ZeroDivisionError" in repr(study)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 0.03])
def test_a_view_of_a_large_study_fits_no_models_but_notices_roughness(size, monkeypatch):
    study = sampled({"f": {"goal": "minimize"}}, lambda x, noise: {"f": bowl(x) + noise(size)}, count=1001)
    monkeypatch.setattr(advice, "MOST_VALUES", 999)
    monkeypatch.setattr(Models, "fit", lambda *arguments: pytest.fail("fitted"))
    assert ("recommend()" in repr(study)) == bool(size)
