"""Tell a table's format from its content, and read it into a grid."""

from collections.abc import Sequence

from surrogate_core.base.errors import InputError

from ..system.encodings import decode, refuse_nul
from .delimited import read_delimited
from .grid import Grid
from .records import is_json, read_records


def read_grid(
    data: bytes, place: str, names: Sequence[str], labels: Sequence[str] = (), sheet: str | None = None
) -> Grid:
    """The header is where most of the `names` are. They and the `labels` help to tell a text's encoding."""
    if data.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook

        return read_workbook(data, place, names, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(place, "this is an old or a password-protected workbook", "Save it as plain xlsx or CSV.")
    text = decode(data, place, [*names, *labels]).rstrip("\0")
    refuse_nul(text, place + ", line {}", "Remove it, or give CSV, TSV, xlsx, JSON or a Dakota tabular file.")
    if not text.strip():
        raise InputError(place, "the file is empty", "Give a table with a header that names the columns.")
    json = is_json(text) or place.lower().endswith(".json")
    return read_records(text, place, names) if json else read_delimited(text, place, names)
