"""The study file: read it, check it, and point at the line that is wrong."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surrogate_core.base import limits
from surrogate_core.base.errors import InputError, one_of, table, whole
from surrogate_core.base.plain import plain
from surrogate_core.data.history import Row
from surrogate_core.data.initial import Initial
from surrogate_core.spec.past import Past
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Fixed
from surrogate_core.study import Study

from .system.encodings import read_text
from .system.terminal import say
from .tables.points import read_data

Source = str | os.PathLike[str] | Mapping[str, Any]

_TABLES = ("variables", "outputs", "simulator", "strategy", "stop", "cluster")
_KEYS = ("name", "budget", "seed", "rules", "correlations", "initial", *_TABLES)
_TOML_HINTS = (
    ("[\u2018\u2019\u201c\u201d]", "Use straight quotes."),
    ("[\u00a0\u202f\u200b]", "Replace the no-break or zero-width space in this line with a plain one."),
    (
        r"""^[^"'=#]*[^\x00-\x7f]""",
        "A name with an emoji, an accent or a letter other than A to Z needs double quotes.",
    ),
    (r"(?i)\\ud[89ab]\w\w\\u", "Type the emoji itself, since TOML does not take it as a pair of escapes."),
    (r"\d[dD][-+]?\d|\u2212|[=\[,]\s*-?\.\d|\d\.(?![\d\w])|\d,\d+\s*(,\s*\w+\s*=|}|$)", "Write numbers like -1.5e3."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r'"[^"]*\\', "Put text with backslashes in single quotes."),
)


@dataclass(frozen=True)
class StudyFile:
    """A checked study. `simulator` and `cluster` are as written: their own packages read them."""

    name: str
    folder: Path
    problem: Problem
    budget: int
    seed: int
    strategy: dict[str, Any]
    mode: str
    stop: dict[str, Any]
    simulator: Any
    cluster: Mapping[str, Any]
    path: Path | None = None
    text: str = field(default="", repr=False)
    initial: Any = None
    """As written, since it may lie outside the bounds if the store has its rows already."""
    past: Past = field(default_factory=Past)

    def store(self, given: str | os.PathLike[str] | None = None) -> str:
        """The store's location: the one given, or NAME.zarr beside the file."""
        return str(self.folder / f"{self.name}.zarr") if given is None else os.fspath(given)

    def settings(self, problem: Problem | None = None, rows: Sequence[Row] = ()) -> dict[str, Any]:
        """What a store keeps of the file. The simulator and the cluster stay out, since they may hold secrets.

        A store that has `rows` gives them, and the `problem` as it needs it for them.
        """
        problem = problem or self.problem
        initial = Initial.parse(problem, self.initial)
        initial.check(rows)
        kept = {key: getattr(self, key) for key in ("name", "budget", "seed", "strategy", "mode", "stop")}
        return plain(kept | {"problem": problem.to_dict()} | ({"initial": initial.stated} if initial.stated else {}))

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add this file and the line to the place of an `InputError` about one of its keys."""
        with _located(self.path, self.text):
            yield


def load(source: Source, budget: int | None = None) -> StudyFile:
    """Read a study from a TOML file, or from a dict with the same keys. `budget` replaces the study's own."""
    if budget is not None and whole(budget, "--budget", least=1) > limits.ROWS:
        raise InputError("--budget", f"{budget} is over the limit of {limits.ROWS}", "Lower it.")
    if isinstance(source, Mapping):
        return _parse(source, budget, None, "")
    if not isinstance(source, str | os.PathLike):
        remedy = "Give a study file's path, or a dict with the same keys."
        raise InputError("study", f"got a {type(source).__name__}", remedy)
    path = Path(source)
    if (path / "zarr.json").is_file():
        raise InputError(str(path), "this is a store", "Give the study file, NAME.toml.")
    if path.is_dir() and (path / f"{path.resolve().name}.toml").is_file():
        path /= f"{path.resolve().name}.toml"
    text = read_text(path)
    spec = _toml(path, text)
    if "\ufffd" in repr(spec):  # in a comment it does no harm
        lines = (i for i, line in enumerate(text.split("\n"), 1) if "\ufffd" in line.partition("#")[0])
        place = f"{path}:{next(lines, '')}".rstrip(":")
        raise InputError(place, "a character is in another encoding than the rest", "Type it again, and save as UTF-8.")
    with _located(path, text):
        return _parse(spec, budget, path, text)


def _parse(spec: Mapping[str, Any], budget: int | None, path: Path | None, text: str) -> StudyFile:
    table(spec, "study", _KEYS)
    _check_top_keys(spec)
    problem = _problem(spec, path.parent if path else Path())
    if budget is None and "budget" not in spec:
        raise InputError("budget", "it is missing", "Put a line like budget = 50 above the first table.")
    entry = spec.get("strategy", {})
    strategy = {"name": "auto", **table({"name": entry} if isinstance(entry, str) else entry, "strategy")}
    mode = one_of(strategy.pop("mode", "async"), "strategy.mode", ("async", "batch"))
    stop = dict(table(spec.get("stop", {}), "stop"))
    study = Study(problem, spec["budget"] if budget is None else budget, 0, strategy, stop)
    _check_initial(problem, spec.get("initial"), study.budget)
    return StudyFile(
        name=_name(spec.get("name", path.stem if path else "study")),
        folder=path.absolute().parent if path else Path.cwd(),
        problem=problem,
        budget=study.budget,
        seed=whole(spec.get("seed", 0), "seed", least=0),
        strategy=strategy,
        mode=mode,
        stop=stop,
        simulator=spec.get("simulator"),
        cluster=table(spec.get("cluster", {}), "cluster"),
        path=path,
        text=text,
        initial=spec.get("initial"),
        past=Past.parse(spec, problem),
    )


def _problem(spec: Mapping[str, Any], folder: Path) -> Problem:
    """The problem, with the lists of each table that a curve names as its `data`."""
    stated = {key: spec[key] for key in ("variables", "outputs", "rules", "correlations") if key in spec}
    entries = table(stated.get("outputs", {}), "outputs")
    curves = {name: entry for name, entry in entries.items() if isinstance(entry, Mapping) and "over" in entry}
    files = {name: entry["data"] for name, entry in curves.items() if isinstance(entry.get("data"), str | os.PathLike)}

    def having(data: Mapping[str, Any]) -> Problem:
        outputs = {name: {**entry, "data": data[name]} if name in data else entry for name, entry in entries.items()}
        return Problem.from_dict(stated | {"outputs": outputs})

    # One point stands in for each file, so that the keys which say how to read it are checked first.
    draft = having({name: {str(curves[name]["over"]): [0], name: [0]} for name in files})
    expected = [key for name, over in draft.curves.items() for key in (name, over, f"{name}_std")]
    expected += [output.column for output in draft.outputs if output.over and isinstance(output.column, str)]
    found = {
        output.name: read_data(_data_file(output.name, files[output.name], folder), output, dict.fromkeys(expected))
        for output in draft.outputs
        if output.name in files
    }
    for note in dict.fromkeys(note for _, notes in found.values() for note in notes):
        say(note)
    return having({name: data for name, (data, _) in found.items()}) if found else draft


def _data_file(name: str, given: str | os.PathLike[str], folder: Path) -> Path:
    if not os.path.isfile(path := folder / os.path.expanduser(given)):
        remedy = f"Give the table's path, which starts from {folder.absolute()}."
        raise InputError(f"outputs.{name}.data", f"there is no file {os.fspath(given)!r:.200}", remedy)
    return path


def _check_initial(problem: Problem, entries: Any, budget: int) -> None:
    """Only the store can tell whether a variable had another value before it was fixed."""
    try:
        Initial.parse(problem, entries)
    except InputError as error:
        if not any(error.place.endswith(f"].{v.name}") for v in problem.space.variables if isinstance(v, Fixed)):
            raise
    if entries and len(entries) > budget:
        raise InputError("initial", f"its {len(entries)} designs exceed the budget of {budget}", "Raise the budget.")


def _check_top_keys(spec: Mapping[str, Any]) -> None:
    """TOML puts a key into the table above it, which surprises those who add `rules` at the end."""
    for section, entries in spec.items():
        for key in ("rules", "correlations", "budget", "initial"):
            if isinstance(entries, Mapping) and not isinstance(entries.get(key, {}), Mapping):
                raise InputError(f"{section}.{key}", f"it is inside [{section}]", "Move it above the first table.")


def _name(name: object) -> str:
    usable = isinstance(name, str) and name.isprintable() and 0 < len(name.encode()) <= limits.NAME_LENGTH
    if not usable or re.search(r"[/\\]|^\.*$", str(name)):
        raise InputError("name", f"{name!r:.60} cannot name a folder", "Use short text without slashes.")
    return str(name)


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(str(path), "its brackets are nested too deeply", "Simplify it.") from None
    except ValueError as error:
        lines = text.split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
        general = "Check its quotes, commas and brackets, and that no key stands twice."
        remedy = next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, line[:500])), general)
        raise InputError(f"{path}:{number}", f"this is not TOML: {error}: {line:.200}", remedy) from None


@contextmanager
def _located(path: Path | None, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if path is None or re.split(r"[.\[]", error.place)[0] not in ("study", *_KEYS):
            raise
        line = _line_of(error, text.split("\n"))
        place = f"{path}:{line}" if line else str(path)
        place += "" if error.place == "study" else f": {error.place}"
        raise InputError(place, error.problem, error.remedy) from None


def _line_of(error: InputError, lines: list[str]) -> int | None:
    """Follow the keys of the error's place down the file, as far as they are found."""
    keys = re.sub(r"\[\d+\]", "", error.place).split(".") + re.findall(r"^unknown key '(.*)'", error.problem)
    found = None
    for key in keys:
        pattern = re.compile(rf"""^[^#]*?(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=\].]""")
        found = next((i for i in range(found or 0, len(lines)) if pattern.search(lines[i][:2000])), found)
    return None if found is None else found + 1
