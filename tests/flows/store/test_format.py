"""A store that format version 1 wrote opens whole, and its study goes on."""

import runpy
import shutil
from pathlib import Path

import pytest
import xarray

from surrogate_flows import open_study
from surrogate_flows.store import read_store

HERE = Path(__file__).parent
STATUSES = ["done", "failed", "done", "done", "failed", *["done"] * 14, "pending", "pending"]


@pytest.fixture
def store(tmp_path):
    for name in ("v1.toml", "v1.py"):
        shutil.copy(HERE / name, tmp_path)
    return shutil.copytree(HERE / "v1.zarr", tmp_path / "v1.zarr")


def test_it_opens_whole(store):
    study, table = open_study(store), xarray.open_zarr(store)
    simulate = runpy.run_path(str(HERE / "v1.py"))["simulate"]
    assert [row.status for row in study.rows] == table.eval_status.values.tolist() == STATUSES
    for row in study.rows:
        assert row.x == {name: table[name].values[row.id] for name in row.x}
        assert row.outputs == (pytest.approx(simulate(row.x)) if row.status == "done" else {})
    assert (study.rows[0].origin, study.rows[2].x["alloy"], study.best().id) == ("imported", "stål", 14)
    assert study.rows[1].message.startswith("ValueError: the ribs are too close to mesh")
    assert len(study.iterations) == xarray.open_zarr(store, group="eval_iterations").sizes["iteration"] == 19
    assert [change["what"] for change in read_store(store).changes] == [["budget: 30 -> 20"], ["budget: 20 -> 30"]]


def test_its_study_continues_from_the_stored_state(store, surrogate):
    before = open_study(store).rows
    surrogate("run", "v1.toml", "--budget", 23)
    after = open_study(store)
    assert after.rows[:19] == before[:19]
    assert [row.x for row in after.rows[19:21]] == [row.x for row in before[19:]]
    assert (len(after.rows), after.pending, len(after.iterations)) == (24, [], 22)
    assert not any("fallback" in iteration.info for iteration in after.iterations)
