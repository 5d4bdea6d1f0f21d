"""The journal: numbered commits, each one synced file of gzipped JSON. A commit happens when its file appears.

Runs of single files are joined into segments, which keeps the store's file count low. A file is named
FIRST-LAST.jsonl.gz after the commits in it, one to a line.
"""

import gzip
import json
import re
import zlib
from dataclasses import dataclass, field
from typing import Any

from .files import Files

FOLDER = "eval_log/journal"
SEGMENT = 150
_NAME = re.compile(r"(\d{9})-(\d{9})\.jsonl\.gz")

Commit = dict[str, Any]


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
    return gzip.compress(json.dumps(commit, separators=(",", ":")).encode() + b"\n", compresslevel=1, mtime=0)


def decode(data: bytes) -> list[Commit]:
    """The commits in a file; none if it is damaged."""
    try:
        commits = [json.loads(line) for line in gzip.decompress(data).splitlines()]
    except (OSError, EOFError, ValueError, RecursionError, zlib.error):
        return []
    return commits if all(isinstance(c, dict) and isinstance(c.get("number"), int) for c in commits) else []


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
                if first == last and commits:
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
    if last - first + 1 >= SEGMENT:
        numbers = range(first, last + 1)
        files.create(key(first, last), b"".join(singles[number] for number in numbers))
        singles.clear()
        files.delete([key(number, number) for number in numbers])
