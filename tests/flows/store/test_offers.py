"""Gradients, levels and conditional variables in the store, and edits of them."""

import shutil

import numpy as np
import pytest
import xarray

from surrogate_core import InputError
from surrogate_core.data.history import Row
from surrogate_flows import open_dataset
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load

RANGE, CORE = {"lower": 0, "upper": 8}, {"choices": ["none", "foam"]}
FOAM = RANGE | {"when": 'core == "foam"'}
PLAIN, SLOPED = {"goal": "minimize"}, {"goal": "minimize", "gradient": True}


@pytest.fixture
def edit(store):
    """`edit(variables, outputs, rows)` takes in this study, commits the rows and returns the study."""

    def edit(variables, outputs=None, rows=()):
        spec = {"budget": 50, "variables": variables, "outputs": outputs or {"f": PLAIN}}
        with open_writer(store, load(spec)) as writer:
            writer.commit(rows) if rows else None
        return read_store(store).study()

    return edit


def done(id, f=1.0, gradients=None, seconds=None, **x):
    return Row(id, x, {"f": f}, "done", gradients=gradients or {}, seconds=seconds)


def without_journal(store):
    """The rows as the arrays alone give them."""
    copy = shutil.copytree(store, store.with_name("copy.zarr"))
    min((copy / "eval_log/journal").iterdir()).write_bytes(b"")
    stored = read_store(copy)
    shutil.rmtree(copy)
    assert stored.damage
    return stored.rows


ROWS = [
    done(0, z=1.0, a=2.0, gradients={"f": {"z": 0.1, "a": -3.0}}),
    done(1, z=2.0, a=3.0, gradients={"f": {"a": 0.0}}),
    done(2, z=3.0, a=4.0),
    Row(3, {"z": 4.0, "a": 5.0}),
]


def test_xarray_shows_a_gradient_by_variable_and_the_arrays_alone_restore_it(edit, store):
    edit({"z": RANGE, "a": RANGE}, {"f": SLOPED})
    assert xarray.open_zarr(store)["f_gradient"].shape == (0, 2)
    edit({"z": RANGE, "a": RANGE}, {"f": SLOPED}, ROWS)
    for data in (xarray.open_zarr(store), open_dataset(store)):
        np.testing.assert_equal(data["f_gradient"].sel(eval_variable="a").values, [-3, 0, np.nan, np.nan])
        assert "eval_extra" not in data
    assert without_journal(store) == ROWS


def test_gradients_follow_every_edit_and_return_when_it_is_undone(edit, store):
    edit({"z": RANGE, "a": RANGE}, {"f": SLOPED}, ROWS)
    edit(
        {"b": RANGE | {"was": 1}, "depth": RANGE | {"renamed_from": "a"}, "z": RANGE},
        {"g": SLOPED | {"renamed_from": "f"}},
    )
    data = xarray.open_zarr(store)
    assert data["eval_variable"].values.tolist() == ["b", "depth", "z"]
    np.testing.assert_equal(data["g_gradient"].values[0], [np.nan, -3, 0.1])

    study = edit({"depth": RANGE, "z": {"value": 1.0}}, {"g": SLOPED})
    assert study.history.slopes[0, 0, 0] == -24
    assert without_journal(store) == study.rows
    study = edit({"depth": RANGE}, {"g": PLAIN})
    assert not [path.name for path in store.iterdir() if "gradient" in path.name or path.name == "eval_variable"]
    assert without_journal(store) == study.rows

    study = edit({"y": RANGE | {"renamed_from": "z"}, "depth": RANGE}, {"g": SLOPED})
    assert study.rows[0].gradients == {"g": {"y": 0.1, "depth": -3}}


def test_a_variable_that_takes_a_dropped_ones_name_does_not_take_its_derivatives(edit):
    edit({"z": RANGE, "a": RANGE}, {"f": SLOPED}, ROWS)
    edit({"z": RANGE}, {"f": SLOPED})
    study = edit({"a": RANGE | {"renamed_from": "z"}}, {"f": SLOPED})
    assert [row.gradients for row in study.rows[:2]] == [{"f": {"a": 0.1}}, {}]


@pytest.mark.parametrize(("coarse", "middle", "fine"), [(8, 16, 64), (0.5, 0.25, 0.1), ("coarse", "mid", "fine")])
def test_levels_come_and_go_and_the_answer_always_rests_on_the_last(edit, store, capsys, coarse, middle, fine):
    edit({"z": RANGE}, rows=[done(0, 5.0, z=1.0, seconds=10.0)])
    assert read_store(store).version == 1
    more = [done(1, 1.0, z=1.0, mesh=coarse, seconds=2.0), done(2, 2.0, z=2.0, mesh=coarse, seconds=2.0)]
    study = edit({"z": RANGE, "mesh": {"levels": [coarse, fine]}}, rows=more)
    assert (study.best().id, study.spent, read_store(store).version) == (0, 1.4, 2)
    assert xarray.open_zarr(store)["mesh"].values.tolist() == [fine, coarse, coarse]
    assert edit({"z": RANGE, "mesh": {"levels": [coarse, middle, fine], "costs": [1, 2, 20]}}).spent == 1.1

    study = edit({"z": RANGE, "mesh": {"levels": [middle, fine]}})
    assert (study.best().id, study.history.level.tolist()) == (0, [1, -1, -1])
    assert f"rows with mesh = {coarse} (2) are of none of the `levels`" in capsys.readouterr().err
    assert edit({"z": RANGE, "mesh": {"levels": [coarse, fine, middle]}}).best() is None
    assert f"rows with mesh = {fine} (1) now count as coarse runs" in capsys.readouterr().err

    edit({"z": RANGE, "mesh": {"levels": [coarse, fine]}})
    with pytest.raises(InputError, match=r"would pass for true ones. Keep it as mesh = \{ value"):
        edit({"z": RANGE})
    assert edit({"z": RANGE, "mesh": {"value": fine}}).best().id == 0
    assert "counts each coarse run (2) as a whole one" in capsys.readouterr().err
    study = edit({"z": RANGE, "mesh": {"levels": [coarse, fine]}})
    assert (study.best().id, study.spent, study.problem.space.dimension) == (0, 1.4, 1)


def test_a_fixed_value_becomes_the_level_that_it_is(edit):
    edit({"z": RANGE, "mesh": {"value": 64}}, rows=[done(0, z=1.0, mesh=64)])
    with pytest.raises(InputError, match="one has mesh = 64"):
        edit({"z": RANGE, "mesh": {"levels": ["coarse", "fine"]}})
    assert edit({"z": RANGE, "mesh": {"levels": [16, 64]}}).best().id == 0


def test_a_condition_comes_and_goes_and_no_value_is_lost(edit, store, capsys):
    rows = [done(0, core="none", foam=1.0), done(1, core="none", foam=7.0), done(2, core="foam", foam=7.0)]
    edit({"core": CORE, "foam": RANGE}, rows=rows)
    study = edit({"core": CORE, "foam": FOAM})
    assert "foam is now inactive in 2 of the earlier rows" in capsys.readouterr().err
    assert study.history.u[0].tolist() == study.history.u[1].tolist()
    for data in (xarray.open_zarr(store), open_dataset(store)):
        np.testing.assert_equal(data["foam"].where(~data["eval_inactive_foam"]).values, [np.nan, np.nan, 7])
    assert without_journal(store) == rows
    assert edit({"core": CORE, "foam": RANGE}).rows == rows
    assert "foam was inactive in 2 of the earlier rows" in capsys.readouterr().err
    assert not (store / "eval_inactive_foam").exists()


def test_a_new_variable_needs_its_earlier_value_only_if_it_was_active(edit):
    edit({"core": {"choices": ["none", "rib"]}}, rows=[done(0, core="none"), done(1, core="rib")])
    core = {"choices": ["none", "rib", "foam"]}
    assert [row.x["foam"] for row in edit({"core": core, "foam": FOAM}).rows] == [4, 4]
    with pytest.raises(InputError, match=r"variables.ribs: it is new.*was = "):
        edit({"core": core, "foam": FOAM, "ribs": RANGE | {"when": 'core == "rib"'}})
    with pytest.raises(InputError, match="one has core = 'none'"):
        edit({"core": RANGE, "new": RANGE | {"when": "core > 2"}})
