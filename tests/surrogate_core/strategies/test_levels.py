"""Studies with coarse levels."""

import numpy as np
import pytest

from surrogate_core import InputError, Problem, Study

BOX = {"a": {"lower": 0, "upper": 1}, "b": {"lower": 0, "upper": 1}}
TWO = {"levels": ["coarse", "fine"], "costs": [1, 10]}


def truth(x):
    return (x["a"] - 0.3) ** 2 + 2 * (x["b"] - 0.7) ** 2 + 0.3 * np.sin(6 * x["a"]) * x["b"]


def good(x):
    return truth(x) if x["mesh"] == "fine" else 0.9 * truth(x) + 0.03 * x["a"] - 1


LEAST = min(truth({"a": a, "b": b}) for a in np.linspace(0, 1, 201) for b in np.linspace(0, 1, 201))


def study_of(budget, mesh=TWO, goal="minimize"):
    return Study(Problem.from_dict({"variables": BOX | {"mesh": mesh}, "outputs": {"f": {"goal": goal}}}), budget)


def run(study, simulate, slots=1, seconds=None):
    while not study.done:
        for row in study.ask(slots):
            study.tell(row.id, {"f": simulate(row.x)}, seconds and seconds[row.x["mesh"]])
    assert not any("fallback" in each.info for each in study.iterations)
    return study


@pytest.mark.parametrize("slots", [1, 3])
def test_the_budget_counts_cost_and_the_answer_is_a_fine_run(slots):
    study = run(study_of(8), good, slots)
    coarse, fine = study.levels()
    assert 7 < study.spent == pytest.approx(coarse.runs / 10 + fine.runs)
    assert study.spent <= 8
    assert study.progress()["cost"] == study.spent
    assert (coarse.verdict, fine.verdict) == ("used", "truth")
    assert study.best().x["mesh"] == "fine"
    assert study.best().outputs["f"] == pytest.approx(LEAST, abs=2e-3)
    assert len({tuple(row.x.values()) for row in study.rows}) == len(study.rows)


@pytest.mark.parametrize(
    ("coarse", "note"),
    [(lambda x: np.sin(9 * x["a"] + 2) * np.cos(7 * x["b"]), "misleads"), (lambda x: np.nan, "fail")],
)
def test_a_useless_level_is_dropped(coarse, note):
    study = run(study_of(22), lambda x: truth(x) if x["mesh"] == "fine" else coarse(x))
    level = study.levels()[0]
    assert level.verdict == "dropped"
    assert note in level.note
    assert level.spent < 4
    assert study.best().outputs["f"] == pytest.approx(LEAST, abs=0.01)


@pytest.mark.parametrize("scatter", [0.001, 0.01])
@pytest.mark.parametrize(
    ("coarse", "verdict"), [(good, "used"), (lambda x: np.sin(9 * x["a"] + 7 * x["b"]), "dropped")]
)
def test_scatter_between_close_fine_runs_does_not_decide_a_verdict(coarse, verdict, scatter):
    study, rng = study_of(1), np.random.default_rng(0)
    for a, b in rng.random((40, 2)):
        study.add(x := {"a": a, "b": b, "mesh": "coarse"}, {"f": coarse(x)})
    for a, b in np.vstack([rng.random((5, 2)), [0.7, 0.8] + 1e-3 * rng.random((4, 2))]):
        study.add(x := {"a": a, "b": b, "mesh": "fine"}, {"f": truth(x) + scatter * rng.normal()})
    assert study.levels()[0].verdict == verdict


def test_costs_come_from_the_times_of_three_levels():
    study = study_of(7, {"levels": [2, 4, 16]})
    run(study, lambda x: truth(x) + x["a"] / x["mesh"] ** 3, seconds={2: 3, 4: 12, 16: 60})
    assert [level.cost for level in study.levels()] == pytest.approx([0.05, 0.2, 1])
    assert [row.origin for row in study.rows[:3]] == ["timing"] * 3
    assert study.best().x["mesh"] == 16
    assert study.best().outputs["f"] == pytest.approx(LEAST, abs=2e-3)


def test_there_is_no_answer_from_coarse_rows_alone():
    study = study_of(5)
    for a in np.linspace(0, 1, 6):
        study.add(x := {"a": a, "b": 1 - a * a, "mesh": "coarse"}, {"f": good(x)})
    assert study.best() is None
    assert study.recommend() is None
    assert study.spent == 0
    with pytest.raises(InputError, match="of the last level"):
        study.models()


def test_a_model_of_designs_that_are_not_nested_gains_from_the_coarse_ones():
    rng, errors = np.random.default_rng(0), []
    fine, coarse, new = ([dict(zip("ab", u, strict=True)) for u in rng.random((n, 2))] for n in (6, 40, 300))
    for designs in ({"fine": fine}, {"fine": fine, "coarse": coarse}):
        study = study_of(1, goal="model")
        for x in (x | {"mesh": level} for level, each in designs.items() for x in each):
            study.add(x, {"f": good(x)})
        mean, std = study.models().predict(new)["f"]
        errors.append(abs(mean - [truth(x) for x in new]))
    assert errors[1].mean() < errors[0].mean() / 10
    assert np.mean(errors[1] < 1.96 * std) > 0.85


def test_a_resumed_study_is_the_same_study():
    whole, resumed = run(study_of(8), good), study_of(8)
    resumed.restore(whole.rows[:-4], whole.iterations[:-4])
    assert [row.x for row in run(resumed, good).rows] == [row.x for row in whole.rows]


@pytest.mark.parametrize(
    "mesh",
    [
        {"levels": [1]},
        {"levels": [1, 1]},
        {"levels": [1, 2], "costs": [1]},
        {"levels": [1, 2], "costs": [0, 1]},
        {"levels": [1, 2], "costs": [2, 1]},
        {"costs": [1, 2]},
        {"levels": [1, 2], "lower": 0},
    ],
)
def test_bad_levels_are_named(mesh):
    with pytest.raises(InputError, match=r"variables\.mesh"):
        study_of(5, mesh)


@pytest.mark.parametrize(("later", "verdict"), [(1, "used"), (9, "dropped")])
def test_a_level_is_dropped_as_dear_only_if_more_than_its_first_run_is_slow(later, verdict):
    study = study_of(13, {"levels": ["coarse", "fine"]})
    for row in study.ask(2):
        study.tell(row.id, {"f": good(row.x)}, 10)
    assert run(study, good, seconds={"coarse": later, "fine": 10}).levels()[0].verdict == verdict


@pytest.mark.parametrize(("budget", "slots"), [(3, 1), (5, 32)])
def test_a_small_budget_is_kept_while_the_costs_are_unknown(budget, slots):
    study = run(study_of(budget, {"levels": ["coarse", "fine"]}), good, slots, {"coarse": 6, "fine": 10})
    assert budget - 1 < study.spent <= budget
    assert study.best().x["mesh"] == "fine"


def test_a_negative_time_is_refused():
    study = study_of(5, {"levels": ["coarse", "fine"]})
    (row,) = study.ask()
    with pytest.raises(InputError, match="seconds"):
        study.tell(row.id, {"f": 1.0}, -1)
    assert study.rows[0].status == "pending"


def test_fine_rows_that_share_values_leave_no_blind_spot_if_a_coarse_level_covers_the_space():
    study = study_of(1, goal="model")
    cross = [(0.5, 0.5), (0, 0.5), (1, 0.5), (0.25, 0.5), (0.5, 0), (0.5, 1), (0.5, 0.75)]
    for mesh, points in (("coarse", np.random.default_rng(0).random((40, 2))), ("fine", cross)):
        for a, b in points:
            study.add(x := {"a": a, "b": b, "mesh": mesh}, {"f": good(x)})
    assert study.progress()["models"]["f"]["error"] < 0.1
