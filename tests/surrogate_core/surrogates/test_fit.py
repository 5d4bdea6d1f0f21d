import json

import numpy as np
import pytest

from surrogate_core import Problem, Study
from surrogate_core.base.errors import InputError
from surrogate_core.kriging import Kriging, KrigingModel, patches
from surrogate_core.surrogates.fit import fit
from surrogate_core.surrogates.kinds import EXACT_ROWS, load_model
from surrogate_core.surrogates.recipe import Recipe

PROBLEM = Problem.from_dict(
    {
        "variables": {"a": {"lower": 0, "upper": 1}, "b": {"lower": 0, "upper": 1}, "c": {"choices": ["p", "q"]}},
        "outputs": {"f": {"goal": "minimize"}},
    }
)


def truth(u):
    return np.sin(20 * u[:, 0]) * abs(u[:, 1] - 0.5) ** 1.5 + (u[:, 2] > 0.5)


def history_of(u):
    study = Study(PROBLEM, budget=1)
    for point, value in zip(u, truth(u), strict=True):
        study.add(PROBLEM.space.decode(point), {"f": value})
    study.add(PROBLEM.space.decode(u[0]), {"f": np.nan})
    return study.history


@pytest.fixture
def small_patches(monkeypatch):
    for name, value in {"TUNING_ROWS": 300, "CELL_ROWS": 150, "PATCH_ROWS": 300, "KEPT_PATCHES": 3}.items():
        monkeypatch.setattr(patches, name, value)


@pytest.mark.usefixtures("small_patches")
@pytest.mark.parametrize(("rows", "kind"), [(400, KrigingModel), (EXACT_ROWS + 1, patches.Patchwork)])
def test_the_default_model_is_accurate_and_survives_json(rows, kind):
    u = PROBLEM.space.snap(np.random.default_rng(0).random((rows + 200, 3)))
    model = fit(PROBLEM, history_of(u[:rows]), Recipe((0,))).models["f"]
    assert isinstance(model, kind)
    assert np.std(model.predict(u[rows:]) - truth(u[rows:])) < 6 / rows
    assert 0 < np.std(model.leave_one_out()[0] - truth(u[:rows])) < 6 / rows
    loaded = load_model(json.loads(json.dumps(model.to_dict())))
    np.testing.assert_allclose(loaded.predict(u[rows:], True), model.predict(u[rows:], True), atol=1e-6)


@pytest.mark.usefixtures("small_patches")
def test_a_patchwork_takes_more_repeats_of_one_point_than_a_patch_holds():
    u = PROBLEM.space.snap(np.random.default_rng(0).random((EXACT_ROWS + 1, 3)))
    u[::4] = u[0]
    mean, std = fit(PROBLEM, history_of(u), Recipe((0,))).models["f"].leave_one_out()
    np.testing.assert_allclose(mean[::4], truth(u[::4]), atol=1e-4)
    assert np.isfinite(std).all()


def test_patches_that_hold_every_row_leave_one_out_as_the_whole_model_does(monkeypatch):
    monkeypatch.setattr(patches, "CELL_ROWS", 15)
    u = np.random.default_rng(0).random((60, 3))
    patchwork = patches.Patchwork.fit(Kriging("matern32"), u, truth(u))
    whole = KrigingModel.from_dict(patchwork.to_dict())
    np.testing.assert_allclose(patchwork.leave_one_out(), whole.leave_one_out(), atol=1e-7)


def test_an_unknown_kind_of_model_is_refused():
    with pytest.raises(InputError, match=r"model\.kind"):
        load_model({"kind": "forest"})


@pytest.mark.parametrize("kind", ["kriging", "hedged", "blend"])
@pytest.mark.parametrize("start", [7, {"kernel": "gaussian"}, {"members": {"gone": {}}, "noisy": False}])
def test_a_warm_start_that_is_unusable_is_dropped(kind, start):
    u = PROBLEM.space.snap(np.random.default_rng(0).random((12, 3)))
    warm, cold = (fit(PROBLEM, history_of(u), Recipe((0,), kind), given) for given in ({"f": start}, None))
    assert warm.hyperparameters == cold.hyperparameters


def test_the_same_rows_are_fitted_once_and_a_bounded_model_keeps_the_best_and_the_latest():
    history = history_of(PROBLEM.space.snap(np.random.default_rng(0).random((90, 3))))
    first, second = (fit(PROBLEM, history, Recipe.for_search(PROBLEM, 24)) for _ in range(2))
    assert first.models["f"] is second.models["f"]
    assert len(first.rows) == len(set(first.rows)) == 24
    assert {*np.argsort(history.y[:90, 0])[:8], 87, 88, 89} <= set(first.rows)


def test_a_pending_point_keeps_the_mean_and_takes_the_doubt_away():
    u = PROBLEM.space.snap(np.random.default_rng(0).random((23, 3)))
    before = fit(PROBLEM, history_of(u[:20]), Recipe.for_search(PROBLEM, 100))
    after = before.condition(u[20:21]).condition(u[21:22])
    (mean, std), (new_mean, new_std) = (each.models["f"].predict(u[20:], return_std=True) for each in (before, after))
    assert (after.pending, new_mean) == (2, pytest.approx(mean, abs=1e-6))
    assert (new_std[:2] < 0.01 * std[:2]).all()


def test_a_fit_apart_is_not_led_by_crowded_rows_or_by_a_poor_start():
    problem = Problem.from_dict({"variables": {"x": {"lower": 0, "upper": 1}}, "outputs": {"f": {"goal": "minimize"}}})
    recipe, scales = Recipe.for_search(problem, 100, transform="none", refit="apart"), []
    even, start = np.linspace(0, 1, 9), None
    for points in (even, np.append(even, 0.5 + 1e-3 * np.arange(1, 7))):
        study = Study(problem, budget=1)
        for x in points.tolist():
            study.add({"x": x}, {"f": np.sin(6 * x)})
        found = fit(problem, study.history, recipe, start).hyperparameters["f"]
        scales.append(found["lengthscales"])
        start = {"f": found | {"lengthscales": [1e-3]}}
    assert scales[1] == pytest.approx(scales[0], rel=1e-3)
