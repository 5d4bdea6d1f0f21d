"""The user's own modules that a simulator imports, found by reading its code and without running it."""

import ast
import warnings
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from .. import bundle
from ..bundle import File

INSTALLED = ("surrogate_core", "surrogate_flows")
"""Workers have these, even if the study lies in their source tree."""


def gather(names: Iterable[str], roots: Sequence[Path], place: str) -> dict[str, File]:
    """The files in `roots` of the modules `names`, and of all that these import from there."""
    return _follow([found for name in names for found in _locate(name, roots)], roots, None, place)


def gather_file(path: Path, roots: Sequence[Path], base: Path, place: str) -> dict[str, File]:
    """The file at `path` and all that it imports from `roots`, named by their paths from `base`."""
    return _follow([(path.parent, path)], roots, base, place)


def _follow(todo: list[tuple[Path, Path]], roots: Sequence[Path], base: Path | None, place: str) -> dict[str, File]:
    files: dict[str, File] = {}
    while todo:
        root, path = todo.pop()
        name = path.relative_to(base if base and path.is_relative_to(base) else root).as_posix()
        if name not in files:
            files[name] = bundle.read(path, place)
            if path.suffix == ".py":
                package = path.parent.relative_to(root).parts
                todo += [found for module in _imports(files[name].data, package) for found in _locate(module, roots)]
    return files


def _locate(module: str, roots: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    """The files that importing `module` runs, each with its root."""
    parts = module.split(".")
    if parts[0] in INSTALLED or not all(part.isidentifier() for part in parts):
        return
    for root in roots:
        stems = [root.joinpath(*parts[: depth + 1]) for depth in range(len(parts))]
        endings = ("/__init__.py", ".py", *EXTENSION_SUFFIXES)
        if found := [path for stem in stems for end in endings if (path := Path(f"{stem}{end}")).is_file()]:
            yield from ((root, path) for path in found)
            return


def _imports(code: bytes, package: tuple[str, ...]) -> Iterator[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(code)
    except (SyntaxError, ValueError, RecursionError):
        return  # Importing it will say what is wrong.
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                parent = [*(package[: len(package) - level + 1] if level else ()), *([module] if module else [])]
                yield ".".join(parent)
                yield from (".".join([*parent, alias.name]) for alias in names)
            case ast.Call(
                func=ast.Attribute(attr="import_module") | ast.Name(id="import_module" | "__import__"),
                args=[ast.Constant(value=str(name)), *_],
            ):
                yield name
