import pytest

from surrogate_flows.store import open_writer
from surrogate_flows.studyfile import load

SPEC = {
    "budget": 20_000,
    "strategy": "sobol",
    "variables": {
        "z": {"lower": 0, "upper": 1},
        "a": {"lower": 1, "upper": 9, "type": "integer"},
        "m": {"choices": ["stål", "鋼" * 300]},
        "load": {"value": 900.0},
    },
    "outputs": {"mass": {"goal": "minimize"}, "stress": {"at_most": 5}},
}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.zarr"


@pytest.fixture
def writing(store):
    """`writing(budget=5, variables={"z": ...})` opens the store's writer with these edits; None removes an entry."""

    def open_with(**edits):
        spec = SPEC | edits | {key: SPEC[key] | edits.get(key, {}) for key in ("variables", "outputs")}
        for key in ("variables", "outputs"):
            spec[key] = {name: entry for name, entry in spec[key].items() if entry is not None}
        return open_writer(store, load(spec))

    return open_with


@pytest.fixture
def advance():
    def advance(writer, study, count):
        """One iteration's commit: results for the pending rows, and `count` new ones."""
        results = [study.tell(row.id, {"mass": row.x["z"], "stress": row.x["a"]}) for row in study.pending]
        writer.commit([*results, *study.ask(count)], study.iterations[-1:])

    return advance


@pytest.fixture
def filled(writing, advance):
    """The study in a store of six done rows and three pending."""
    with writing() as writer:
        study = writer.stored.study()
        for _ in range(3):
            advance(writer, study, 3)
    return study


@pytest.fixture
def contents(store):
    return lambda: {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
