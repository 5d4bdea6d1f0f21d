"""Where each output of a program is read from, and the reading of all of them."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from surrogate_core.base.curve import Curve

from ..logs import one_line
from ..simulator import Failed, Reading
from . import searching, tables
from .columns import Columns, Gatherer, gather
from .curves import note, read_curve
from .files import RunFiles, file_name
from .gradients import NO_GRADIENTS, GradientReader, mended
from .patterns import Found, Named, Pattern
from .text import AMBIGUOUS, is_ambiguous, lines, read_number, read_text

OUTPUTS = "outputs.json"


@dataclass(frozen=True)
class Column:
    """The last row of a table's column, which is given by its name or by its number from 1."""

    column: str | int

    @property
    def identity(self) -> str:
        return f"column {self.column!r}"

    @property
    def sought(self) -> str:
        return self.column if isinstance(self.column, str) else ""

    def find(self, path: Path) -> Found:
        table, index = tables.find_column(lines(path), self.column, tables.LAST_ROWS)
        return Found(table.last(index), "\n".join([*table.above[:1], table.rows[-1]]))


@dataclass(frozen=True)
class Source:
    """An output is what `finder` finds in `file`, or in standard output."""

    name: str
    finder: Named | Pattern | Column | Columns
    file: str | None

    @classmethod
    def load(cls, name: str, entry: Mapping[str, Any], taken: Sequence[str]) -> Self:
        """Read `pattern`, `column`, `over` and `file` of an output. `taken` names all variables and outputs."""
        file = file_name(entry["file"], f"outputs.{name}.file") if "file" in entry else None
        if "over" in entry:
            return cls(name, Columns(entry.get("column", name), entry["over"]), file)
        if "column" in entry:
            return cls(name, Column(entry["column"]), file)
        if "pattern" in entry:
            return cls(name, Pattern.load(entry["pattern"], f"outputs.{name}.pattern"), file)
        return cls(name, Named(name, len(name) > 2 and sum(o.lower() == name.lower() for o in taken) == 1), file)

    def read(self, files: RunFiles, curves: "_Curves | None" = None) -> tuple[float | Curve, list[str]]:
        """The output's value, and lines that show where it stands. Raises `Failed` if it has none."""
        where, path = self._locate(files)
        if isinstance(self.finder, Columns):
            over, gatherer = self.finder.over, (curves or _Curves([self])).of(self.file, path)[self.finder]
            with self._reading(where):
                points = gatherer.points()
            curve = read_curve(self.name, over, {self.name: points.y, over: points.x})
            return curve, [note(self.name, over, curve, f"{where}, {points.titles}")]
        with self._reading(where):
            found = self.finder.find(path)
        if found is None:
            raise Failed(f"output {self.name} is missing from {where}")
        shown = [f"  {one_line(line)}" for line in found.line.split("\n") if line.strip()]
        return _finite(self.name, found.text), [f"{self.name} is read from {where}:", *shown[:-1][:2], *shown[-1:]]

    def take(self, written: Mapping[str, Any]) -> tuple[float | Curve, list[str]]:
        """The same from what outputs.json holds."""
        if not isinstance(self.finder, Columns):
            return _finite(self.name, written[self.name]), [f"{self.name} is read from {OUTPUTS}."]
        over = self.finder.over
        lists = {key: _numbers(self.name, written[key]) for key in (self.name, over) if key in written}
        curve = read_curve(self.name, over, lists)
        return curve, [note(self.name, over, curve, OUTPUTS)]

    def clues(self, files: RunFiles) -> list[str]:
        """Lines that help to see why the output could not be read."""
        try:
            where, path = self._locate(files)
        except Failed:
            return files.offer(self.file or "")
        if isinstance(self.finder, Column | Columns):
            named = [table.names for table in tables.tables(lines(path), keep=1) if table.rows and table.names]
            if named:
                return [f"The columns of {where} are: {', '.join(named[-1]):.1000}"]
        return searching.clues(self.finder.sought, where, path, files)

    @contextmanager
    def _reading(self, where: str) -> Iterator[None]:
        try:
            yield
        except Failed as error:
            raise Failed(f"output {self.name} cannot be read from {where}: {error}") from None

    def _locate(self, files: RunFiles) -> tuple[str, Path]:
        if self.file is None and files.log.is_file():
            return "standard output", files.log
        if self.file is not None and (found := files.matching(self.file)):
            return found[-1], files.folder / found[-1]
        raise Failed(f"output {self.name} is missing: the program wrote no {self.file or 'standard output'}")


@dataclass
class _Curves:
    """The curves in the tables of one run. A file is read once for all of its own."""

    sources: Sequence[Source]
    _read: dict[str | None, dict[Columns, Gatherer]] = field(default_factory=dict)

    def of(self, file: str | None, path: Path) -> dict[Columns, Gatherer]:
        if file not in self._read:
            wanted = (each.finder for each in self.sources if each.file == file and isinstance(each.finder, Columns))
            self._read[file] = gather(lines(path), wanted)
        return self._read[file]


def read_all(
    sources: Sequence[Source],
    files: RunFiles,
    explain: bool = False,
    alone: bool = True,
    gradients: GradientReader = NO_GRADIENTS,
) -> Reading:
    """Each output from outputs.json if it is there, and else from its source.

    `explain` asks for notes. `alone` says that the study has no outputs but these.
    """
    reading, offered = Reading(), list[list[str]]()
    try:
        written = _written(files, sources, alone)
    except Failed as error:
        return Reading(faults={source.name: str(error) for source in sources})
    curves = _Curves([source for source in sources if source.name not in written])
    for source in sources:
        name = source.name
        try:
            reading.values[name], notes = source.take(written) if name in written else source.read(files, curves)
        except Failed as error:
            reading.faults[name] = str(error)
            notes = []
            if explain and name not in written:
                notes = [f"O{str(error)[1:]}", *([] if (clues := source.clues(files)) in offered else clues)]
                offered.append(clues)
        reading.notes += notes * explain
    gradients.read(written, OUTPUTS, reading, explain)
    return reading


def _written(files: RunFiles, sources: Sequence[Source], alone: bool) -> dict[str, Any]:
    abscissae = (source.finder.over for source in sources if isinstance(source.finder, Columns))
    names = list(dict.fromkeys([*(source.name for source in sources), *abscissae]))
    if not (path := files.folder / OUTPUTS).exists():
        return {}
    try:
        result = _parsed(read_text(path))
    except (ValueError, RecursionError) as error:
        raise Failed(f"{OUTPUTS} is not valid JSON: {error}") from None
    if isinstance(result, dict):
        return result
    if not alone:
        return {}
    if len(names) == 1:
        return {names[0]: result}
    raise Failed(f"{OUTPUTS} should hold an object with {', '.join(names)}")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        with suppress(ValueError):
            return json.loads(mended(text))
        raise


def _spelt(name: str, value: Any) -> Any:
    """The number that a text spells, and anything else as it is."""
    if not isinstance(value, str):
        return value
    if is_ambiguous(value):
        raise Failed(f"output {name} is ambiguous: {value[:40]!r}; {AMBIGUOUS}")
    return value if (number := read_number(value)) is None else number


def _numbers(name: str, given: Any) -> Any:
    """A list with the numbers that its texts spell."""
    if not isinstance(given, list):
        return given
    numbers = [_spelt(name, item) for item in given]
    if (i := next((i for i, item in enumerate(numbers) if isinstance(item, str | bool)), None)) is not None:
        raise Failed(f"output {name} has {numbers[i]!r:.40} in place of a number, at point {i + 1} of {len(numbers)}")
    return numbers


def _finite(name: str, value: Any) -> float:
    """MATLAB and R write a single number as a list of one."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    value = _spelt(name, value)
    if isinstance(value, int | float) and abs(value) <= sys.float_info.max:
        return float(value)
    raise Failed(f"output {name} is not a finite number: {value!r:.80}")
