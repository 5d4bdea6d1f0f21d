import pytest
import xarray

from surrogate_core import InputError
from surrogate_flows.store import read_store


@pytest.mark.parametrize(
    ("edits", "recorded"),
    [
        ({"budget": 50}, "budget: 20000 -> 50"),
        ({"strategy": "maximin"}, 'strategy.name: "sobol" -> "maximin"'),
        ({"variables": {"z": {"lower": 0.5, "upper": 2}}}, "variables.z.lower: 0.0 -> 0.5"),
        ({"variables": {"a": {"lower": 1, "upper": 9}}}, 'variables.a.type: "integer" -> not set'),
        ({"variables": {"load": {"lower": 800, "upper": 1000}}}, "variables.load.value: 900.0 -> not set"),
        ({"variables": {"m": {"choices": ["ti", "stål"]}}}, "variables.m.choices"),
        ({"outputs": {"stress": {"at_most": 8}}}, "outputs.stress.at_most: 5 -> 8"),
        ({"rules": ["z * a <= 3"]}, 'rules: [] -> ["z * a <= 3"]'),
    ],
)
def test_an_edit_that_keeps_the_rows_meaning_continues_and_is_recorded(
    store, writing, filled, advance, edits, recorded
):
    with writing(**edits) as writer:
        study = writer.stored.study()
        assert study.rows == filled.rows
        advance(writer, study, 3)
    [change] = read_store(store).changes
    assert change["rows"] == 9
    assert any(line.startswith(recorded) for line in change["what"])
    assert xarray.open_zarr(store).a.values.tolist() == [row.x["a"] for row in study.rows]
    assert all(study.problem.admits(row.x) for row in (*study.rows[9:], *study.pareto()))


@pytest.mark.parametrize(
    ("edits", "difference"),
    [
        ({"variables": {"z": None}}, "variable 'z' was removed"),
        ({"variables": {"w": {"value": 1}}}, "variable 'w' was added"),
        ({"variables": {"load": {"value": 1000.0}}}, 'went from {"value": 900.0} to {"value": 1000.0}'),
        ({"variables": {"z": {"value": 0.5}}}, "variable 'z' went from"),
        ({"variables": {"z": {"lower": 0, "upper": 5, "type": "integer"}}}, "variable 'z' went from"),
        ({"variables": {"m": {"lower": 0, "upper": 5}}}, "variable 'm' went from"),
        ({"outputs": {"cost": {}}}, "output 'cost' was added"),
    ],
)
def test_an_edit_that_changes_their_meaning_is_refused_with_the_difference(
    writing, filled, contents, edits, difference
):
    before = contents()
    with pytest.raises(InputError, match="--store") as error, writing(**edits):
        pass
    assert difference in str(error.value)
    assert contents() == before


def test_a_study_without_rows_may_change_in_any_way(store, writing):
    with writing():
        pass
    with writing(variables={"z": None, "w": {"lower": 0, "upper": 1}}):
        pass
    assert {"w", "z"} & set(xarray.open_zarr(store)) == {"w"}
