import json

import numpy as np
import pytest

from surrogate_core import Problem, Study
from surrogate_core.base.errors import InputError
from surrogate_core.kriging import KrigingModel, patches
from surrogate_core.surrogates.fit import EXACT_ROWS, fit_output, load_model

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
    model = fit_output(PROBLEM, history_of(u[:rows]), 0)
    assert isinstance(model, kind)
    assert np.std(model.predict(u[rows:]) - truth(u[rows:])) < 6 / rows
    assert 0 < np.std(model.leave_one_out()[0] - truth(u[:rows])) < 6 / rows
    loaded = load_model(json.loads(json.dumps(model.to_dict())))
    np.testing.assert_allclose(loaded.predict(u[rows:], True), model.predict(u[rows:], True), atol=1e-6)


@pytest.mark.usefixtures("small_patches")
def test_a_patchwork_takes_more_repeats_of_one_point_than_a_patch_holds():
    u = PROBLEM.space.snap(np.random.default_rng(0).random((EXACT_ROWS + 1, 3)))
    u[::4] = u[0]
    mean, std = fit_output(PROBLEM, history_of(u), 0).leave_one_out()
    np.testing.assert_allclose(mean[::4], truth(u[::4]), atol=1e-4)
    assert np.isfinite(std).all()


def test_an_unknown_kind_of_model_is_refused():
    with pytest.raises(InputError, match=r"model\.kind"):
        load_model({"kind": "forest"})
