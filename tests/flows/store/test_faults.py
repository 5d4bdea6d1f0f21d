import contextlib
import errno
import itertools
import json
import os
import shutil
from functools import partial

import numpy as np
import pytest
import xarray

from surrogate_core import InputError
from surrogate_flows import StudyError, open_dataset
from surrogate_flows.store import journal, read_store
from surrogate_flows.store.edits import plan_edit
from surrogate_flows.studyfile import load


class Killed(BaseException):
    pass


def fail_from(patch, step, error):
    """Make the `step`th change to the disk fail, and every later one. Returns the list of changes tried."""
    tried = []

    def call(real, *arguments, **options):
        tried.append(real)
        if len(tried) > step:
            raise error
        return real(*arguments, **options)

    for name in ("replace", "link", "rename", "unlink", "fsync", "mkdir"):
        patch.setattr(os, name, partial(call, getattr(os, name)))
    return tried


def table(store):
    data = xarray.open_zarr(store, chunks=None)[["z", "mass", "eval_status"]].load()
    assert np.isfinite(data["mass"][data.eval_status == "done"]).all()
    assert np.isfinite(data.z).all()
    return list(zip(data.z.values.tolist(), data.eval_status.values.tolist(), strict=True))


@pytest.mark.parametrize("error", [Killed(), OSError(errno.ENOSPC, "No space left on device")], ids=["kill", "full"])
@pytest.mark.slow
def test_a_fault_at_every_write_of_a_commit_leaves_the_old_state_or_the_new(
    store, writing, advance, filled, monkeypatch, tmp_path, error
):
    monkeypatch.setattr(journal, "SEGMENT", 5)
    shutil.copytree(store, tmp_path / "before")
    outcomes = set()
    for step in itertools.count():
        shutil.rmtree(store)
        shutil.copytree(tmp_path / "before", store)
        with writing() as writer, monkeypatch.context() as patch:
            study, acknowledged = writer.stored.study(), False
            tried = fail_from(patch, step, error)
            try:
                advance(writer, study, 3)
                acknowledged = True
            except (Killed, StudyError):
                pass
            patch.undo()
            shutil.copytree(store, tmp_path / "after", ignore=shutil.ignore_patterns("claims"))
        shutil.rmtree(store)
        (tmp_path / "after").rename(store)
        rows = read_store(store).rows
        assert rows == study.rows or (rows == filled.rows and not acknowledged)
        assert len(table(store)) in (9, 12)
        with writing():
            assert table(store) == [(row.x["z"], row.status) for row in rows]
        outcomes.add(len(rows))
        if len(tried) <= step:
            break
    assert outcomes == {9, 12}
    assert step > 30


@pytest.mark.slow
def test_a_kill_while_a_store_is_made_leaves_none_or_a_whole_one(store, writing, monkeypatch):
    for step in range(0, 140, 7):
        with monkeypatch.context() as patch:
            fail_from(patch, step, Killed())
            with pytest.raises(Killed), writing():
                raise Killed
        assert not store.exists() or (table(store), read_store(store).rows) == ([], [])
        made = store.exists()
        shutil.rmtree(store, ignore_errors=True)
    assert made


def test_a_commit_that_met_a_full_disk_can_be_tried_again(store, writing, filled, monkeypatch):
    for step, id in enumerate((6, 7)):
        with writing() as writer:
            row = writer.stored.study().fail(id, "diverged")
            with monkeypatch.context() as patch:
                fail_from(patch, step, OSError(errno.ENOSPC, "No space left on device"))
                with pytest.raises(StudyError, match=r"No space left.*Nothing in it is lost"):
                    writer.commit([row])
            writer.commit([row])
    assert [status for _, status in table(store)] == ["done"] * 6 + ["failed"] * 2 + ["pending"]


def truncate(path):
    path.write_bytes(path.read_bytes()[:10])


@pytest.mark.parametrize("key", ["mass/c/0", "eval_status/c/0", "eval_iterations/state/c/0"])
def test_a_truncated_chunk_is_repaired_from_the_journal(store, writing, filled, key):
    whole = (store / key).read_bytes()
    truncate(store / key)
    assert read_store(store).rows == filled.rows
    with pytest.warns(UserWarning, match=f"Repaired {key}"), writing():
        assert (store / key).read_bytes() == whole


@pytest.mark.parametrize("key", ["zarr.json", "mass/zarr.json"])
def test_truncated_metadata_is_written_again(store, writing, filled, key):
    whole = (store / key).read_bytes()
    truncate(store / key)
    with writing():
        assert (store / key).read_bytes() == whole


@pytest.mark.parametrize("harm", [truncate, os.unlink])
@pytest.mark.parametrize("number", [1, 3, 4])
def test_a_damaged_journal_is_repaired_from_the_arrays(store, writing, filled, advance, harm, number):
    harm(store / journal.key(number, number))
    stored = read_store(store)
    assert (stored.rows, stored.iterations) == (filled.rows, filled.iterations)
    with pytest.warns(UserWarning, match=f"Repaired commit {number}"), writing() as writer:
        advance(writer, filled, 1)
    assert (read_store(store).rows, read_store(store).damage) == (filled.rows, "")


def test_damage_to_both_copies_is_reported_and_nothing_is_overwritten(store, writing, filled, contents):
    truncate(store / journal.key(3, 3))
    truncate(store / "mass/c/0")
    before = contents()
    with pytest.raises(StudyError, match=r"commit 3.*mass/c/0"), writing():
        pass
    assert contents() == before


def test_a_newer_format_is_refused_untouched(store, writing, filled, contents):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    before = contents()
    with pytest.raises(InputError, match=r"format version 3.*Upgrade"), writing():
        pass
    assert contents() == before


@pytest.mark.parametrize("other", ["notes", "zarr", "file"])
def test_a_place_that_holds_something_else_is_refused_untouched(store, writing, contents, other):
    if other == "zarr":
        xarray.Dataset({"a": ("i", [1])}).to_zarr(store, consolidated=False)
    elif other == "notes":
        store.mkdir()
        (store / "thesis.tex").write_text("chapter one")
    else:
        store.write_text("a file")
    before = contents()
    with pytest.raises(InputError, match="not a store"), writing():
        pass
    with pytest.raises(InputError, match="not a store"):
        read_store(store)
    assert contents() == before


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Repaired")
def test_a_kill_at_every_write_of_an_edit_loses_no_gradient(store, writing, monkeypatch, tmp_path):
    outputs = {"mass": {"goal": "minimize", "gradient": True}}
    edit = {"variables": {"w": {"lower": 0, "upper": 1, "was": 0.5, "when": "a > 4"}}, "outputs": outputs}
    with writing(outputs=outputs) as writer:
        study = writer.stored.study()
        rows = [study.tell(row.id, {"mass": 1, "stress": 1, "mass_gradient": [row.id]}) for row in study.ask(3)]
        writer.commit(rows, study.iterations)
    shutil.copytree(store, tmp_path / "before")
    for step in itertools.count():
        shutil.rmtree(store)
        shutil.copytree(tmp_path / "before", store)
        with writing(outputs=outputs) as writer, monkeypatch.context() as patch:
            planned = plan_edit(writer.stored, load(specified(edit, writer.stored.settings)))
            tried = fail_from(patch, step, Killed())
            with contextlib.suppress(Killed):
                writer.edit(planned)
            patch.undo()
            shutil.copytree(store, tmp_path / "after", ignore=shutil.ignore_patterns("claims"))
        shutil.rmtree(store)
        (tmp_path / "after").rename(store)
        assert open_dataset(store)["mass_gradient"].sel(eval_variable="z").values.tolist() == [0, 1, 2]
        with writing(**edit):
            np.testing.assert_equal(xarray.open_zarr(store)["mass_gradient"].values, [[i, np.nan] for i in range(3)])
        if len(tried) <= step:
            break


def specified(edit, settings):
    """A study with the stored settings, and the variables of this edit too."""
    problem = settings["problem"] | {"variables": settings["problem"]["variables"] | edit["variables"]}
    return problem | {"budget": settings["budget"], "strategy": "sobol"}
