"""The files are those that Zarr itself writes, wherever and under whichever settings a commit is made."""

import asyncio
import json
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr

from surrogate_flows import StudyError
from surrogate_flows.store import journal, read_store
from surrogate_flows.store.encoding import Encoder, Format, describe_array

NUMBERS = Format("float64", (4,))


def round_trip(values):
    encoder = Encoder()
    return encoder.decode(NUMBERS, encoder.encode({"key": (NUMBERS, np.array(values))})["key"]).tolist()


@pytest.mark.parametrize(
    ("format", "values"),
    [
        (Format("float64", (2, 3)), np.arange(420.0).reshape(140, 3)),
        (Format("int64", (2,)), np.array([0, 0, -(2**62), 5])),
        (Format("bool", (2,)), np.array([True, False])),
        (Format("string", (2,)), np.array(["", "", "鋼\0", "a"], np.dtypes.StringDType())),
    ],
)
def test_zarr_reads_the_chunks_of_each_format(tmp_path, format, values):
    chunks = {format.key(i): (format, chunk) for i, chunk in enumerate(np.split(values, len(values) // 2))}
    files = Encoder().encode(chunks)
    assert files.keys() == chunks.keys()
    document = describe_array(format, len(values), ("evaluation", "time")[: values.ndim], {})
    for key, data in (files | {"zarr.json": json.dumps(document).encode()}).items():
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_bytes(data)
    np.testing.assert_array_equal(zarr.open_array(tmp_path)[:], values)
    np.testing.assert_array_equal(Encoder().decode(format, files[format.key(0)]), values[:2])


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_the_consolidated_metadata_is_zarrs_own_with_the_status_first(store, filled):
    def members():
        return json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]

    ours = members()
    zarr.consolidate_metadata(store)
    assert next(iter(ours)) == "eval_status"
    unnested = {"consolidated_metadata": None}
    assert {path: node | unnested for path, node in ours.items()} == {p: n | unnested for p, n in members().items()}


def test_the_users_zarr_settings_change_no_file(store, filled, writing, contents):
    def arrays():
        return {path: data for path, data in contents().items() if "claims" not in path.parts}

    before = arrays()
    (store / "mass/c/0").unlink()
    with zarr.config.set({"default_zarr_format": 2, "array.order": "F", "array.write_empty_chunks": False}), writing():
        assert arrays() == before


def test_commits_come_from_any_thread_and_from_a_running_loop(store, filled, writing):
    async def in_a_loop():
        writer.commit([filled.fail(6, "in a loop")])

    with writing() as writer, ThreadPoolExecutor(2) as threads:
        asyncio.run(in_a_loop())
        list(threads.map(writer.commit, [[filled.fail(id, "in a thread")] for id in (7, 8)]))
        assert zarr.open_array(store / "eval_message")[6:].tolist() == ["in a loop", "in a thread", "in a thread"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_encode():
    values = [1.0, 2.0, 3.0, 4.0]
    assert round_trip(values) == values
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(round_trip(values) != values))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.slow
def test_reading_needs_no_zarr_and_writing_gives_no_warning(store, filled):
    code = """
import sys
from surrogate_flows.store import arrays, read_store
stored = read_store(sys.argv[1])
print("zarr" in sys.modules, "mass/c/0" in arrays.Arrays(stored).contents())
"""
    done = subprocess.run([sys.executable, "-P", "-c", code, store], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False True\n", "")


@pytest.mark.parametrize("source", ["eval_status/c/0", "eval_iterations/state/c/0", None])
def test_a_chunk_of_another_array_or_of_noise_is_repaired(store, filled, writing, source):
    whole = (store / "mass/c/0").read_bytes()
    (store / "mass/c/0").write_bytes((store / source).read_bytes() if source else whole[:-6] + b"noise!")
    with pytest.warns(UserWarning, match="Repaired mass/c/0"), writing():
        assert (store / "mass/c/0").read_bytes() == whole


@pytest.mark.parametrize(
    "edit",
    [
        {"data_type": "object"},
        {"shape": [5000]},
        *({"chunk_grid": {"configuration": {"chunk_shape": shape}}} for shape in ([], [0], [-1], [7], [10**12])),
    ],
    ids=str,
)
def test_a_damaged_journal_is_not_rebuilt_from_odd_metadata(store, filled, edit):
    (store / journal.key(3, 3)).unlink()
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["mass"] |= edit
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StudyError, match="damaged beyond repair"):
        read_store(store)


def test_a_missing_chunk_is_not_taken_for_unknown_values(store, filled):
    (store / journal.key(3, 3)).unlink()
    (store / "eval_seconds/c/0").unlink()
    with pytest.raises(StudyError, match="eval_seconds/c/0 is damaged"):
        read_store(store)
