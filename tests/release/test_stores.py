"""Stores and exported models of release c1e332d open, predict the same values and resume with their strategy."""

import json
import runpy
import tarfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import xarray

from surrogate_core import Models, Study
from surrogate_flows.store import read_store

HERE = Path(__file__).parent
SCRIPT = runpy.run_path(str(HERE / "write_stores.py"))
simulate, surrogate = SCRIPT["simulate"], SCRIPT["surrogate"]
every_study = pytest.mark.parametrize("name", SCRIPT["STUDIES"])


@pytest.fixture
def folder(name: str, tmp_path: Path) -> Path:
    with tarfile.open(HERE / "stores" / f"{name}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.fixture
def recorded(folder: Path) -> Any:
    return json.loads((folder / "recorded.json").read_text())


def reopened(folder: Path) -> Study:
    return read_store(folder / "study.zarr").study()


def resumed(folder: Path) -> Study:
    """The study after its pending rows were told and one more was asked for, both through the store."""
    results = [{"eval_id": row.id, **row.x, **simulate(row.x)} for row in reopened(folder).pending]
    if results:
        (folder / "results.json").write_text(json.dumps(results))
        surrogate("tell", folder / "study.toml", folder / "results.json")
    surrogate("ask", folder / "study.toml")
    return reopened(folder)


def keys(data: Any, place: str = "") -> set[str]:
    if isinstance(data, list):
        return {key for item in data for key in keys(item, place)}
    parts = data.items() if isinstance(data, dict) else ()
    return {place}.union(*(keys(value, f"{place}/{key}") for key, value in parts))


@every_study
def test_the_store_opens_whole(folder: Path, recorded: Any) -> None:
    stored, table = read_store(folder / "study.zarr"), xarray.open_zarr(folder / "study.zarr")
    assert not stored.damage
    for items, expected in ((stored.rows, recorded["rows"]), (stored.iterations, recorded["iterations"])):
        assert [{key: asdict(item)[key] for key in expected[0]} for item in items] == expected
    assert table.a.values.tolist() == [row["x"]["a"] for row in recorded["rows"]]


@every_study
def test_status_keeps_its_keys_and_its_answer(folder: Path, recorded: Any) -> None:
    status = json.loads(surrogate("status", folder / "study.zarr", "--json"))
    assert keys(recorded["status"]) - keys(status) == set()
    for key in ("name", "state", "strategy", "budget", "iterations"):
        assert status[key] == recorded["status"][key]
    old, new = ([d["id"] for d in s["front"] or [s["best"]] if d] for s in (recorded["status"], status))
    assert new == old


@every_study
def test_exported_models_predict_the_same(folder: Path, recorded: Any) -> None:
    predicted = Models.from_dict(json.loads((folder / "models.json").read_text())).predict(recorded["designs"])
    for output, expected in recorded["predictions"].items():
        np.testing.assert_allclose(predicted[output], expected, rtol=1e-5, atol=1e-5)


@every_study
def test_the_reopened_study_predicts_the_truth_as_well(folder: Path, recorded: Any) -> None:
    """A later release may fit other models, but none that is worse or whose intervals miss."""
    predicted = reopened(folder).models().predict(recorded["designs"])
    for output, (before, _) in recorded["predictions"].items():
        span = np.ptp([row["outputs"][output] for row in recorded["rows"] if row["status"] == "done"])
        truth, (mean, std) = np.array([simulate(x)[output] for x in recorded["designs"]]), predicted[output]
        assert abs(mean - truth).max() <= abs(before - truth).max() + 2e-3 * span
        assert (abs(mean - truth) <= np.maximum(3 * std, abs(before - truth)) + 1e-6 * span).all()


@every_study
def test_the_study_resumes_with_its_strategy(folder: Path, recorded: Any) -> None:
    study, last = resumed(folder), recorded["iterations"][-1]
    for _ in range(2):
        for row in study.pending:
            study.tell(row.id, simulate(row.x))
        study.ask()
    assert last["state"]
    assert [iteration.number - last["number"] for iteration in study.iterations[last["number"] :]] == [1, 2, 3]
    for iteration in study.iterations[last["number"] :]:
        assert iteration.strategy == last["strategy"]
        assert not {"fallback", "restarted"} & iteration.info.keys()
    assert not {"fill", "start"} & {row.origin for row in study.rows[last["rows"] :]}


@pytest.mark.parametrize("name", ["moga", "k-moga", "improved-moga"])
def test_the_generations_go_on(folder: Path, recorded: Any) -> None:
    """A population that started afresh would be in generation 0 or 1."""
    assert resumed(folder).iterations[-1].info["generation"] >= recorded["iterations"][-1]["info"]["generation"] >= 2


@pytest.mark.parametrize("name", ["moga", "mo-asmo"])
def test_the_queued_design_comes_next(folder: Path, recorded: Any) -> None:
    assert resumed(folder).rows[-1].x["a"] == pytest.approx(recorded["iterations"][-1]["state"]["queue"][0][0])


@pytest.mark.parametrize(("name", "key", "gain"), [("ego", "step", 1), ("cooling", "step", 1), ("ace", "presumed", 0)])
def test_the_state_is_carried_on(folder: Path, recorded: Any, key: str, gain: int) -> None:
    assert resumed(folder).iterations[-1].state[key] == recorded["iterations"][-1]["state"][key] + gain > gain


@pytest.mark.parametrize(
    ("name", "kind", "hedged"),
    [
        ("optimum", "kriging", True),
        ("sobol", "kriging", False),
        ("model", "blend", False),
        ("cooling", "bspline", False),
        ("dependent", "dependent", False),
    ],
)
def test_each_kind_of_model_is_exported_as_it_was_read(folder: Path, kind: str, hedged: bool) -> None:
    exported = json.loads((folder / "models.json").read_text())
    for data in (exported, Models.from_dict(exported).to_dict()):
        assert (data["models"]["g"]["kind"], "rival" in data["models"]["g"]) == (kind, hedged)
