"""The journal: numbered commits, each one synced file of gzipped JSON. A commit happens when its file appears.

Runs of single files are joined into segments, which keeps the store's file count low. A file is named
FIRST-LAST.jsonl.gz after the commits in it, one to a line. A commit with curves goes on in further lines with the
same number, one for each row, so that its text is never in memory all at once.
"""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

from surrogate_core.base.curve import Curve

from .files import Files

FOLDER = "eval_log/journal"
SEGMENT = 150
SEGMENT_BYTES = 2**25
"""Commits with long curves are joined sooner, since the writer holds them in memory until then."""
_NAME = re.compile(r"(\d{9})-(\d{9})\.jsonl\.gz")

Commit = dict[str, Any]
"""Plain data, but for the curves in its rows."""
_curves: WeakValueDictionary[int, Curve] = WeakValueDictionary()
"""The curves in memory. An edit commits every row again, and each curve is still held once."""


@dataclass
class Journal:
    """What was read: the intact commits by number, and the highest number that any file names."""

    spans: list[tuple[int, int]]
    commits: dict[int, Commit] = field(default_factory=dict)
    singles: dict[int, bytes] = field(default_factory=dict)
    """The intact files that are not yet in a segment."""

    @property
    def last(self) -> int:
        return max((last for _, last in self.spans), default=0)


def key(first: int, last: int) -> str:
    return f"{FOLDER}/{first:09d}-{last:09d}.jsonl.gz"


def encode(commit: Commit) -> bytes:
    lines = [commit]
    if any(next(_results(row, Curve), None) for row in commit.get("rows", ())):
        lines = [commit | {"rows": []}, *({"number": commit["number"], "rows": [row]} for row in commit["rows"])]
    with gzip.GzipFile(fileobj=(data := io.BytesIO()), mode="wb", compresslevel=1, mtime=0) as file:
        for line in lines:
            file.write(json.dumps(line, separators=(",", ":"), default=_plain).encode() + b"\n")
    return data.getvalue()


def decode(data: bytes) -> list[Commit]:
    """The commits in a file; none if it is damaged."""
    commits: list[Commit] = []
    try:
        for line in map(json.loads, gzip.GzipFile(fileobj=io.BytesIO(data))):
            if not (isinstance(line, dict) and isinstance(line.get("number"), int)):
                return []
            for values, name in (found for row in line.get("rows", ()) for found in _results(row, dict)):
                values[name] = _held_once(Curve.decode(values[name]))
            if commits and commits[-1]["number"] == line["number"]:
                commits[-1]["rows"] += line["rows"]
            else:
                commits.append(line)
    except (OSError, EOFError, ValueError, RecursionError, zlib.error, KeyError, TypeError, AttributeError):
        return []
    return commits


def _results(row: dict[str, Any], kind: type) -> Iterator[tuple[dict[str, Any], str]]:
    """Each place where a row has an output of this kind, also a dropped one."""
    for values in (row.get("outputs", {}), row.get("dropped", {}).get("outputs", {})):
        yield from ((values, name) for name, value in values.items() if isinstance(value, kind))


def _plain(value: object) -> dict[str, str]:
    if not isinstance(value, Curve):
        raise TypeError(f"a {type(value).__name__} cannot be stored")
    return _held_once(value).encode()


def _held_once(curve: Curve) -> Curve:
    known = _curves.setdefault(hash((curve.abscissae.tobytes(), curve.values.tobytes())), curve)
    return known if known is curve or known == curve else curve


def spans(files: Files) -> list[tuple[int, int]]:
    """The first and last commit of each file, with a segment before the singles that it covers."""
    found = ((int(match[1]), int(match[2])) for name in files.names(FOLDER) if (match := _NAME.fullmatch(name)))
    return sorted(found, key=lambda span: (span[0], -span[1]))


def read(files: Files) -> Journal:
    """Read every commit. A writer may be joining files meanwhile, so a gap is looked at again."""
    journal = Journal([])
    for _ in range(5):
        listed = spans(files)
        if listed == journal.spans:
            break
        journal.spans = listed
        for first, last in listed:
            if last not in journal.commits and (data := files.read(key(first, last))):
                commits = {commit["number"]: commit for commit in decode(data)}
                journal.commits |= commits
                if first == last and commits and len(data) < SEGMENT_BYTES:
                    journal.singles[first] = data
        if len(journal.commits) == journal.last:
            break
    return journal


def join(files: Files, singles: dict[int, bytes]) -> None:
    """Once the newest singles are enough for a segment, write it, and take them off the disk and out of `singles`."""
    last = max(singles, default=0)
    first = last
    while first - 1 in singles:
        first -= 1
    numbers = range(first, last + 1)
    if len(numbers) >= SEGMENT or sum(len(singles.get(number, b"")) for number in numbers) >= SEGMENT_BYTES:
        numbers = numbers[:-1] if len(singles[last]) >= SEGMENT_BYTES else numbers
        if joined := len(numbers) > 1:
            files.create(key(first, numbers[-1]), b"".join(singles[number] for number in numbers))
        singles.clear()
        if joined:
            files.delete([key(number, number) for number in numbers])
