"""Curves in the store: in the journal, in the arrays, through faults and through edits."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray

from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_core.data.history import Row
from surrogate_core.data.results import finished
from surrogate_flows import open_dataset
from surrogate_flows.store import journal, open_writer, read_store
from surrogate_flows.store.local import LocalFiles
from surrogate_flows.studyfile import load
from surrogate_flows.system.errors import StudyError

VOLTAGE = {"over": "time", "unit": "V"}


def curve(points, seed=0, end=1.0):
    return Curve.of(np.linspace(0, end, points), np.random.default_rng(seed).normal(size=points))


def matching(end, points=5):
    data = {"time": np.linspace(0, end, points), "voltage": np.linspace(1, 2, points)}
    return VOLTAGE | {"goal": "match", "data": data}


@pytest.fixture
def opened(store):
    def opened(**outputs):
        variables = {"r": {"lower": 0, "upper": 1}}
        spec = {"budget": 99, "strategy": "sobol", "variables": variables, "outputs": outputs or {"voltage": VOLTAGE}}
        return open_writer(store, load(spec))

    return opened


def tell(writer, id, **outputs):
    row = Row(id, {"r": id / 100})
    writer.commit([finished(writer.stored.problem, row, outputs, None) if outputs else row])


def plain(store):
    return xarray.open_zarr(store, chunks=None).load()


def line(data, name, row):
    values = data[name].values[row]
    return values[~np.isnan(values)].tolist()


def from_arrays(store):
    """The rows of a copy whose journal is lost."""
    copy = shutil.copytree(store, store.with_name("copy.zarr"))
    shutil.rmtree(copy / journal.FOLDER)
    try:
        return read_store(copy)
    finally:
        shutil.rmtree(copy)


def test_xarray_opens_curves_of_any_length_with_their_abscissae(store, opened):
    curves = {0: curve(3), 2: curve(2500, 1, end=7), 3: curve(40, 2)}
    with opened() as writer:
        assert plain(store)["voltage"].shape == (0, 0)
        for id in range(4):
            tell(writer, id, **({"voltage": curves[id]} if id in curves else {}))
    for data in (plain(store), open_dataset(store), xarray.open_zarr(store, chunks=None, consolidated=False)):
        assert data["voltage"].dims == data["time"].dims == ("evaluation", "time_point")
        assert data["voltage"].shape == (4, 2500)
        assert data["voltage"].attrs == {"units": "V", "abscissae": "time"}
        assert data["eval_points_voltage"].values.tolist() == [3, 0, 2500, 40]
        assert line(data, "voltage", 1) == []
        for id, each in curves.items():
            assert (line(data, "time", id), line(data, "voltage", id)) == (list(each.abscissae), list(each.values))
    assert {row.id: row.outputs["voltage"] for row in read_store(store).rows if row.outputs} == curves
    assert from_arrays(store).rows == read_store(store).rows


def test_curves_that_share_a_name_get_their_own_abscissae_once_these_differ(store, opened):
    with opened(voltage=VOLTAGE, current={"over": "time"}) as writer:
        tell(writer, 0, voltage=curve(4), current=curve(4, 1))
        assert "eval_over_current" not in plain(store)
        tell(writer, 1, voltage=curve(4), current=curve(6, 1, end=5))
    data = plain(store)
    assert (line(data, "time", 0), line(data, "time", 1)) == (list(curve(4).abscissae), [])
    assert line(data, data["current"].abscissae, 1) == [0, 1, 2, 3, 4, 5]
    assert line(data, data["voltage"].abscissae, 1) == line(data, data["current"].abscissae, 0) == line(data, "time", 0)
    assert from_arrays(store).rows == read_store(store).rows


@pytest.mark.parametrize("other", [1500, 9])
def test_after_every_write_a_done_row_has_its_whole_curve(store, opened, monkeypatch, other):
    long, seen, put = curve(1500, 1), [], LocalFiles._put

    def watched(files, key, *arguments, **options):
        put(files, key, *arguments, **options)
        data = xarray.open_zarr(store, chunks=None)
        seen.append(data["eval_status"].values[1])
        if seen[-1] == "done":
            assert line(data, "voltage", 1) == list(long.values)
            assert line(data, data["voltage"].abscissae, 1) == list(long.abscissae)

    with opened(voltage=VOLTAGE, current={"over": "time"}) as writer:
        tell(writer, 0, voltage=curve(5), current=curve(5))
        tell(writer, 1)
        with monkeypatch.context() as patch:
            patch.setattr(LocalFiles, "_put", watched)
            tell(writer, 1, voltage=long, current=curve(other))
    assert set(seen) == {"pending", "done"}


def test_a_shorter_curve_leaves_nothing_behind_even_if_the_writer_dies(store, opened):
    with opened() as writer:
        for id in range(34):
            tell(writer, id, voltage=curve(3000 if id in (0, 33) else 2))
        leftover = (store / "voltage/c.0.2").read_bytes()
        tell(writer, 0, voltage=curve(7))
    assert line(plain(store), "voltage", 0) == list(curve(7).values)
    (store / "voltage/c.0.2").write_bytes(leftover)
    with opened() as writer:
        assert line(plain(store), "voltage", 0) == list(curve(7).values)
        tell(writer, 33)
    assert plain(store)["voltage"].shape == (34, 7)


def test_either_copy_repairs_the_other_and_a_loss_in_both_is_named(store, opened):
    with opened(voltage=matching(1)) as writer:
        tell(writer, 0, voltage=curve(1500))
    before, chunk = read_store(store), store / "time/c.0.1"
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[:50])
    with pytest.warns(UserWarning, match=r"Repaired time/c\.0\.1"), opened(voltage=matching(1)):
        assert chunk.read_bytes() == whole
    (store / journal.key(1, 1)).write_bytes(b"noise")
    (store / journal.key(2, 2)).unlink()
    chunk.unlink()
    with pytest.raises(StudyError, match="a curve of row 0 is not whole"):
        read_store(store)
    chunk.write_bytes(whole)
    with pytest.warns(UserWarning, match="from the arrays"), opened(voltage=matching(1)):
        pass
    assert (read_store(store).rows, read_store(store).settings) == (before.rows, before.settings)


def test_edits_lose_no_curve_and_never_take_one_kind_for_another(store, opened):
    first, keep = curve(1100), {"mass": {}}

    def after(**outputs):
        with opened(**outputs, **keep):
            pass
        rows, shown = read_store(store).rows, {name for name in plain(store) if not name.startswith("eval_")}
        assert from_arrays(store).rows == rows
        assert shown - {"time", "t", "f"} == {"r", *outputs, *keep}
        return {name: value for name, value in rows[0].outputs.items() if name != "mass"}

    with opened(voltage=VOLTAGE, **keep) as writer:
        tell(writer, 0, voltage=first, mass=1.0)
    assert after() == {}
    assert not (store / "time").exists()
    assert after(u=VOLTAGE | {"renamed_from": "voltage"}) == {"u": first}
    assert not (store / "eval_dropped").exists()
    assert after(voltage=VOLTAGE | {"renamed_from": "u"}) == {"voltage": first}
    assert after(voltage={}) == {}
    with opened(voltage={}, **keep) as writer:
        writer.commit([replace(writer.stored.rows[0], outputs={"voltage": 2.5, "mass": 1.0})])
    assert after(voltage=VOLTAGE) == {"voltage": first}
    with pytest.raises(InputError, match='renamed_from = "voltage/time"'):
        after(voltage={"over": "t"})
    assert after(voltage={"over": "t", "renamed_from": "voltage/time"}) == {"voltage": first}
    assert after(voltage={"over": "f", "renamed_from": ""}) == {}
    assert after(voltage={}) == {"voltage": 2.5}
    assert after(voltage={"over": "t"}) == {"voltage": first}


def test_a_curve_that_arrives_after_it_was_dropped_returns_only_as_a_curve(opened):
    with opened(mass={}) as writer:
        writer.commit([Row(0, {"r": 0.5}, {"mass": 1.0}, "done", dropped={"outputs": {"voltage": curve(3)}})])
    with opened(mass={}, voltage={}) as writer:
        assert writer.stored.rows[0].outputs == {"mass": 1}
    with opened(mass={}, voltage=VOLTAGE) as writer:
        assert writer.stored.rows[0].outputs == {"mass": 1, "voltage": curve(3)}


def test_a_run_that_fell_short_returns_when_the_data_is_cut_and_the_log_stays_short(store, opened):
    with opened(voltage=matching(2, 10_000)) as writer:
        tell(writer, 0, voltage=curve(9))
        assert writer.stored.rows[0].status == "failed"
    assert (store / "zarr.json").stat().st_size < 20_000
    with opened(voltage=matching(1, 5000)):
        pass
    stored = read_store(store)
    assert (stored.rows[0].status, stored.rows[0].outputs) == ("done", {"voltage": curve(9)})
    [what] = stored.changes[0]["what"]
    assert what.startswith('outputs.voltage.data: "10000 points from 0 to 2')
    assert len(json.dumps(stored.changes)) < 300
    assert from_arrays(store).settings == stored.settings


def test_an_abscissa_is_checked_against_names_that_the_file_system_confuses(opened, monkeypatch):
    monkeypatch.setattr(LocalFiles, "confuses", lambda self, first, second: first.lower() == second.lower())
    with pytest.raises(InputError, match="takes 'r' and 'R'"), opened(voltage={"over": "R"}):
        pass


def test_large_commits_are_joined_early_and_never_copied(store, opened, monkeypatch):
    monkeypatch.setattr(journal, "SEGMENT_BYTES", 20_000)
    with opened() as writer:
        for id, points in enumerate([600, 600, 5000, 600, 600, 600, 600]):
            tell(writer, id, voltage=curve(points, id))
    spans = journal.spans(LocalFiles(str(store)))
    assert spans[:2] == [(1, 3), (4, 4)]
    assert spans[2][1] > spans[2][0]
    assert read_store(store).rows == writer.stored.rows
