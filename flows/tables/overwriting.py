"""Keep a command's output from replacing what may exist nowhere else."""

from pathlib import Path

from surrogate_core.base.errors import InputError
from surrogate_core.study import Study

from .merging import merge_tell
from .reader import BadRows, read_table


def check_target(path: Path | None, study: Study | None, strict: bool = False) -> None:
    """Refuse a study file, and a table with results for pending rows. If `strict`, all that the store lacks."""
    if path is None or not path.is_file() or not path.stat().st_size:
        return
    if path.suffix.lower() == ".toml":
        raise InputError(str(path), "this would replace a study file", "Name another file.")
    if study is None or not (strict or study.pending):
        return
    try:
        precious = bool(merge_tell(study.problem, study.rows, read_table(path, study.problem, "tell")).finished)
    except InputError as error:
        precious = strict or isinstance(error, BadRows)
    if precious:
        problem = "this file exists, and holds something that the store does not have"
        raise InputError(str(path), problem, "`tell` its results first, or name another file.")
