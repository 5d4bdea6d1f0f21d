"""The benchmarks' command line, and their one way to print a table."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from multiprocessing import get_context
from typing import Any, TypeVar

from keeping import core_hash
from threadpoolctl import threadpool_limits

T = TypeVar("T")
Cells = Sequence[object]
FIRST_SEED = 100
"""The defaults were chosen on seeds below this."""
_work: list[Callable[[int], Any]] = []


def table(header: Cells, rows: Iterable[Cells]) -> None:
    """Print a Markdown table, each row as soon as it is known. A short row ends in empty cells."""

    def line(cells: Cells) -> str:
        return "| " + " | ".join(map(str, [*cells, *[""] * (len(header) - len(cells))])) + " |"

    print(line(header), "|---" * len(header) + "|", sep="\n", flush=True)
    for row in rows:
        print(line(row), flush=True)
    print()


def matches(patterns: Sequence[str], *names: str) -> bool:
    """Whether a shell pattern fits one of the names. With no patterns, everything does."""
    return not patterns or any(fnmatchcase(name, pattern) for name in names for pattern in patterns)


def _do(index: int) -> Any:
    return _work[-1](index)


@dataclass(frozen=True)
class Options:
    """What the command line gives each part."""

    label: str
    count: int | None = None
    first: int | None = None
    jobs: int = 1
    only: Sequence[str] = ()
    arguments: Sequence[str] = ()

    def seeds(self, count: int, first: int = FIRST_SEED) -> range:
        """The seeds that were asked for, or else the part's own."""
        first = first if self.first is None else self.first
        return range(first, first + (self.count or count))

    def chosen(self, cases: Iterable[T]) -> list[T]:
        """The cases that `--only` lets through, by name or by kind."""
        return [case for case in cases if matches(self.only, case.name, case.kind)]

    def map(self, function: Callable[[T], Any], items: Sequence[T]) -> Iterator[Any]:
        """The function of each item, in order, from `jobs` processes. They are forked, so closures will do."""
        if self.jobs == 1:
            yield from map(function, items)
            return
        _work.append(lambda index: function(items[index]))
        with get_context("fork").Pool(self.jobs) as pool:
            yield from pool.imap(_do, range(len(items)))


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def main(description: str, parts: Mapping[str, Callable[[Options], None]], takes: Mapping[str, int] = {}) -> None:
    """Run the parts that the command line names, on one thread. `takes` counts the arguments of those that have any."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=_positive, help="how many seeds; each part has its own default")
    parser.add_argument("--first-seed", type=int)
    parser.add_argument("--jobs", type=_positive, default=1, help="processes that share the problems")
    parser.add_argument("--only", default="", help="problems or kinds, as in rough,wide,'hartmann*'")
    parser.add_argument("--label", help="the name that our runs are kept under; default: a hash of the core's source")
    given = parser.parse_args()
    words, calls = given.parts or [part for part in parts if part not in takes], []
    while words:
        part, count = words[0], takes.get(words[0], 0)
        if part not in parts:
            parser.error(f"no part is called {part!r}")
        if len(words) <= count:
            parser.error(f"{part} takes {count} arguments")
        calls.append((parts[part], words[1 : count + 1]))
        words = words[count + 1 :]
    shared = given.label or core_hash(), given.seeds, given.first_seed, given.jobs, given.only.replace(",", " ").split()
    with threadpool_limits(1):
        for call, arguments in calls:
            call(Options(*shared, arguments))
