"""Each variable and output is a folder in the store, and some file systems take two spellings for one name."""

import unicodedata
from itertools import combinations

from surrogate_core.base.errors import InputError
from surrogate_core.data.columns import OWN_ABSCISSAE

from .curves import DROPPED
from .files import Files
from .layout import EXTRA, columns
from .record import Record


def check_spelling(files: Files, record: Record) -> None:
    """Refuse names that would share a folder in this place, as `Mass` and `mass` do on macOS."""
    alike: dict[str, list[str]] = {}
    problem = record.problem
    curves = (path for name, over in problem.curves.items() for path in (name, over, OWN_ABSCISSAE + name))
    own = (*curves, "eval_log", "zarr.json", EXTRA, DROPPED)
    for name in dict.fromkeys([*(column.path.partition("/")[0] for column in columns(record, problem)), *own]):
        alike.setdefault(unicodedata.normalize("NFKC", name).upper().casefold().rstrip(". "), []).append(name)
    for first, second in (pair for names in alike.values() for pair in combinations(names, 2)):
        if files.confuses(first, second):
            raise InputError(
                files.location,
                f"the file system there takes {first!r} and {second!r} for one name",
                f"Rename {first!r} in the study, or keep the store where letter case counts (--store).",
            )
