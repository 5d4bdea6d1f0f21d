"""Keep a command's output from replacing what may exist nowhere else."""

from pathlib import Path

from surrogate_core.base.errors import InputError
from surrogate_core.data.history import Row
from surrogate_core.spec.outputs import Output
from surrogate_core.study import Study

from .entries import BadRows
from .merging import merge_tell
from .points import read_data
from .reader import read_table

_DATA_BYTES = 2**20, 1000
"""A file of measurements is taken to have at most this much around its table, and this much for each point."""


def check_target(path: Path | None, study: Study | None, strict: bool = False) -> None:
    """Refuse a study file, its data, and results that rows wait for. If `strict`, all that the store lacks."""
    if path is None or not path.is_file() or not path.stat().st_size:
        return
    if path.suffix.lower() == ".toml":
        raise InputError(str(path), "this would replace a study file", "Name another file.")
    if study and (name := next((o.name for o in study.problem.outputs if _is_data(path, o)), None)):
        raise InputError(str(path), f"this would replace the measured data of {name}", "Name another file.")
    if study is None or not (strict or any(_waits(study, row) for row in study.rows)):
        return
    try:
        table = read_table(path, study.problem, "tell", partial=True)
        doubtful = strict and bool(table.missing or table.unfinished)
        precious = doubtful or bool(merge_tell(study.problem, study.rows, table).rows)
    except InputError as error:
        precious = strict or isinstance(error, BadRows)
    if precious:
        problem = "this file exists, and holds something that the store does not have"
        raise InputError(str(path), problem, "`tell` its results first, or name another file.")


def _is_data(path: Path, output: Output) -> bool:
    if not output.over or output.data is None:
        return False
    if path.stat().st_size > _DATA_BYTES[0] + _DATA_BYTES[1] * len(output.data.values):
        return False
    try:
        return sorted(read_data(path, output)[0][output.name]) == sorted(output.data.values)
    except InputError:
        return False


def _waits(study: Study, row: Row) -> bool:
    return row.status != "failed" and any(name not in row.outputs for name in study.problem.simulated_names)
