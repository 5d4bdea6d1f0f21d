"""What a study's models say of themselves, against the function that made the rows."""

import itertools
import json

import numpy as np
import pytest

from surrogate_core import InputError, Models, Problem, Study
from surrogate_core.surrogates.blend.model import Blend

REAL = {"lower": 0, "upper": 1}
MODEL = {"goal": "model"}
RANDOM = np.random.default_rng(0).random((400, 3))


def front(u):
    return np.tanh(20 * (u[:, 0] - 0.5)) + u[:, 1:].sum(axis=1)


def bowl(u):
    return 1 + ((u - 0.3) ** 2).sum(axis=1) + 0.3 * np.sin(3 * u[:, 0] * u[:, 1])


def study_of(u, y, output=MODEL, variable=REAL, **settings):
    variables = {f"x{i}": variable for i in range(u.shape[1])}
    study = Study(Problem.from_dict({"variables": variables, "outputs": {"f": output}}), 60, **settings)
    for x, value in zip(designs(u), y, strict=True):
        study.add(x, {"f": value})
    return study


def designs(u):
    return [{f"x{i}": value for i, value in enumerate(point)} for point in u.tolist()]


def grid(*counts):
    return np.random.default_rng(1).permutation(list(itertools.product(*(np.linspace(0, 1, c) for c in counts))))


def star(d):
    return np.array([np.where(np.arange(d) == i, v, 0.5) for i in range(d) for v in np.linspace(0, 1, 7)])


def crowd(count):
    """Rows as a search leaves them: a few all over, and the rest ever closer to one point."""
    rng = np.random.default_rng(2)
    return np.vstack([rng.random((14, 2)), 0.3 + np.geomspace(0.1, 1e-3, count)[:, None] * rng.normal(size=(count, 2))])


def held(study, function):
    """The error over the range of the rows, and the share of random designs inside their interval."""
    u = RANDOM[:, : study.problem.space.dimension]
    mean, std = study.models().predict(designs(u))["f"]
    misses = abs(mean - function(u))
    return np.sqrt(np.mean(misses**2)) / np.ptp(study.models().by_output["f"].y), np.mean(misses <= 1.96 * std)


def exported(models):
    return Models.from_dict(json.loads(json.dumps(models.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(
    "u",
    [grid(4, 4, 4), grid(6, 5), grid(6, 6)[6:], np.vstack([grid(4, 6), RANDOM[:2, :2]]), np.repeat(grid(6), 3, axis=0)],
    ids=["cube", "oblong", "holes", "extra rows", "repeats"],
)
def test_the_stated_error_and_the_intervals_hold_between_the_lines_of_a_grid(u):
    study = study_of(u, front(u))
    error, coverage = held(study, front)
    assert 0.5 < study.progress()["models"]["f"]["error"] / error < 5
    assert coverage > 0.85
    between = designs(RANDOM[:5, : u.shape[1]])
    np.testing.assert_allclose(exported(study.models()).predict(between)["f"], study.predict(between)["f"], rtol=1e-4)


def test_a_fine_grid_of_a_smooth_response_is_trusted():
    study = study_of(grid(7, 7), bowl(grid(7, 7)))
    assert held(study, bowl)[0] < study.progress()["models"]["f"]["error"] < 1e-3


def test_a_grid_of_every_integer_is_the_whole_truth():
    u = grid(3, 3, 3)
    study = study_of((2 * u).astype(int), front(u), variable={"lower": 0, "upper": 2, "type": "integer"})
    assert study.progress()["models"]["f"]["error"] < 1e-4


@pytest.mark.parametrize(
    ("u", "words"),
    [
        (grid(3, 7), "x0 was run at only 3 levels"),
        (np.column_stack([RANDOM[:15, 0], np.full(15, 0.5)]), "x1 was run at only 1 level"),
        (star(3), "one at a time"),
        (0.25 * RANDOM[:25, :2], "crowd"),
    ],
)
def test_an_error_that_cannot_be_known_is_not_stated_and_does_not_stop_the_study(u, words):
    study = study_of(u, bowl(u), stop={"error": 0.9, "patience": 1})
    figures = study.progress()["models"]["f"]
    assert figures["error"] is None
    assert words in figures["unknown"]
    assert study.stop_reason is None
    assert held(study, bowl)[1] > 0.85
    assert words in exported(study.models()).caveats[0]
    with pytest.warns(UserWarning, match=words):
        assert study.predict(designs(u[:1]))["f"][1] < 1e-3


@pytest.mark.slow
def test_a_few_runs_of_the_study_itself_make_the_error_known():
    study = study_of(star(2), bowl(star(2)))
    for row in study.ask(6):
        study.tell(row.id, {"f": bowl(np.array([list(row.x.values())]))[0]})
    assert held(study, bowl)[0] / 2 < study.progress()["models"]["f"]["error"] < 0.05


@pytest.mark.parametrize("output", [{"goal": "minimize"}, {"at_most": 1.5}, MODEL, {}])
@pytest.mark.parametrize("size", [1e-4, 0.02])
def test_roughness_is_found_and_measured_without_being_declared(output, size):
    u = crowd(36)
    study = study_of(u, bowl(u) + size * np.random.default_rng(3).normal(size=len(u)), output)
    assert study.models().noise["f"] == pytest.approx(size, rel=0.35)
    assert exported(study.models()).noise == pytest.approx(study.models().noise)
    error, coverage = held(study, bowl)
    assert error * np.ptp(bowl(u)) < 0.01 + 4 * size
    assert coverage > 0.8


@pytest.mark.parametrize(
    "function", [bowl, lambda u: abs(u - 0.3).max(axis=1), lambda u: bowl(u) + 0.1 * np.sin(40 * u).sum(axis=1)]
)
def test_smooth_kinked_and_wiggly_outputs_are_exact(function):
    models = study_of(crowd(36), function(crowd(36)), {"goal": "minimize"}).models()
    assert models.noise == {"f": 0.0}
    np.testing.assert_array_equal(*(models.predict(designs(RANDOM[:5, :2]), of)["f"] for of in ("mean", "run")))


def test_the_interval_of_a_run_holds_new_runs_and_that_of_the_mean_only_the_mean():
    """The noise is 5% of a value that spans a factor of fifty."""
    rng = np.random.default_rng(4)
    u, new = rng.random((80, 1)), rng.random((2000, 1))
    study = study_of(u, np.exp(4 * u[:, 0] + 0.05 * rng.normal(size=80)), MODEL | {"noisy": True})
    truth = np.exp(4 * new[:, 0])
    runs = truth * np.exp(0.05 * rng.normal(size=2000))
    (mean, narrow), (_, wide) = (study.predict(designs(new), of)["f"] for of in ("mean", "run"))
    assert np.mean(abs(truth - mean) < 1.96 * narrow) > 0.9 > 0.8 > np.mean(abs(runs - mean) < 1.96 * narrow)
    for part in (truth < 3, truth > 20):
        assert np.mean((abs(runs - mean) < 1.96 * wide)[part]) > 0.88
        assert np.median((wide / truth)[part]) < 0.1
    with pytest.raises(InputError, match="run"):
        study.predict(designs(new), "rum")


@pytest.mark.parametrize(("output", "penalty"), [({"goal": "minimize"}, 1e10), (MODEL, -1e10), ({}, 9999)])
def test_penalty_values_stay_stored_and_change_no_prediction(output, penalty):
    u = RANDOM[-26:, :2]
    bad = u.sum(axis=1) > 1.4
    study, clean = study_of(u, np.where(bad, penalty, bowl(u)), output), study_of(u[~bad], bowl(u[~bad]), output)
    models, some = exported(study.models()), designs(RANDOM[:9, :2])
    np.testing.assert_allclose(models.predict(some)["f"], clean.predict(some)["f"], atol=1e-6)
    assert study.sensitivity()["f"]["x0"].total == pytest.approx(clean.sensitivity()["f"]["x0"].total)
    assert models.left_out == {"f": np.flatnonzero(bad).tolist()} != {"f": []}
    assert [row.outputs["f"] == penalty and row.status == "done" for row in study.rows] == bad.tolist()
    with pytest.warns(UserWarning, match="penalty values"):
        study.predict(some)


@pytest.mark.slow
def test_a_model_study_keeps_out_of_a_region_of_penalties():
    study = study_of(RANDOM[:0, :2], [])
    for _ in range(10):
        for row in study.ask(4):
            u = np.array([list(row.x.values())])
            study.tell(row.id, {"f": 1e10 if u[0, 0] > 0.67 else bowl(u)[0]})
    values, figures = np.array([row.outputs["f"] for row in study.rows]), study.progress()["models"]["f"]
    assert figures["penalties"] == (values == 1e10).sum()
    assert (values[20:] == 1e10).mean() <= 0.15
    assert figures["error"] < 0.01


@pytest.mark.slow
def test_many_outputs_take_turns_and_all_are_tuned_for_the_user():
    outputs = {f"y{j}": MODEL for j in range(9)}
    study = Study(Problem.from_dict({"variables": {"x": REAL}, "outputs": outputs}), 60)
    for count in (12, 1, 1):
        for row in study.ask(count):
            study.tell(row.id, {name: np.sin((3 + j) * row.x["x"]) for j, name in enumerate(outputs)})
    turns = [[start["tuned"] for start in each.state["models"].values()] for each in study.iterations[1:]]
    assert turns == [[12, 12, *[0] * 7], [12, 12, 13, 13, *[0] * 5]]
    assert all(isinstance(m.model, Blend) and m.model.tuned == 14 for m in study.models().by_output.values())
