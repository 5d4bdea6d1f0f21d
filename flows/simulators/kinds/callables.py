"""A function from a script or a notebook as a simulator: its pickle, and a digest that is the same in any process."""

import contextlib
import dis
import functools
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from surrogate_core.base.errors import InputError

from .modules import INSTALLED

DEEPEST = 12


@dataclass
class Summary:
    """What a callable is made of."""

    digest: str = ""
    modules: set[str] = field(default_factory=set)
    """The modules that it refers to or imports."""
    folders: list[Path] = field(default_factory=list)
    """Where the neighbours of the file that defines it lie."""


def pack(function: Callable[..., Any], place: str) -> bytes:
    """The pickle. It holds the code itself unless that comes from an installed package."""
    import cloudpickle

    module = _home(function)
    try:
        if module is not None and _is_own(module.__name__) and module.__name__ != "__main__":
            known = module.__name__ in cloudpickle.list_registry_pickle_by_value()
            cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(function))
            finally:
                if not known:
                    cloudpickle.unregister_pickle_by_value(module)
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        remedy = 'Open files, locks and connections inside the function, or name it as "file.py:function".'
        raise InputError(place, f"the function cannot be sent to workers: {error}", remedy) from None


def summarise(function: Callable[..., Any]) -> Summary:
    """Pickles differ from one process to the next, so the digest is made from the code and the values that it uses."""
    summary, digest = Summary(), hashlib.sha256()
    for word in _words(function, summary.modules, {}, 0):
        digest.update(word.encode(errors="replace") + b"\0")
    summary.digest = digest.hexdigest()
    module = _home(function)
    if module is not None and _is_own(module.__name__):
        summary.modules.discard(module.__name__)
        if file := getattr(module, "__file__", None):
            parents = Path(os.path.abspath(file)).parents
            summary.folders.append(next((p for p in parents if not (p / "__init__.py").exists()), parents[0]))
    return summary


def _home(function: Any) -> ModuleType | None:
    while isinstance(function, functools.partial):
        function = function.func
    return sys.modules.get(getattr(function, "__module__", None) or "")


def _is_own(name: str | None) -> bool:
    """Whether a module is the user's rather than an installed one."""
    top = (name or "").partition(".")[0]
    if top in INSTALLED or top in sys.stdlib_module_names:
        return False
    libraries = (sysconfig.get_path("purelib"), site.getusersitepackages(), *site.getsitepackages())
    return top == "__main__" or not (getattr(sys.modules.get(name or ""), "__file__", "") or "").startswith(libraries)


def _words(value: Any, modules: set[str], seen: dict[int, object], depth: int) -> Iterator[str]:
    if value is None or isinstance(value, str | bytes | int | float | complex | Path | range):
        yield repr(value)
    elif isinstance(value, ModuleType):
        modules.add(value.__name__)
        yield value.__name__
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_words(item, modules, dict(seen), depth + 1)) for item in value)
    elif depth < DEEPEST and (isinstance(value, tuple) or id(value) not in seen):
        seen[id(value)] = value
        for part in _parts(value, modules):
            yield from _words(part, modules, seen, depth + 1)


def _parts(value: Any, modules: set[str]) -> list[Any]:
    if isinstance(value, FunctionType | type):
        modules.add(value.__module__ or "")
        if not _is_own(value.__module__):
            return [value.__module__, value.__qualname__, *_cells(value)]
    match value:
        case FunctionType():
            names = sorted({name for code in _codes(value.__code__) for name in code.co_names})
            used = [value.__globals__[name] for name in names if name in value.__globals__ and name[:2] != "__"]
            return [*_codes(value.__code__), value.__defaults__, value.__kwdefaults__, *_cells(value), *used]
        case CodeType():
            modules.update(step.argval for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME")
            return [value.co_code, *value.co_names, *(c for c in value.co_consts if not isinstance(c, CodeType))]
        case type():
            return [*value.__bases__, *(v for k, v in vars(value).items() if callable(v) or not k.startswith("_"))]
        case MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case Mapping():
            return [part for item in value.items() for part in item]
        case list() | tuple():
            return list(value)
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
        return [value.to_csv()]
    if hasattr(value, "tobytes") and not getattr(getattr(value, "dtype", None), "hasobject", False):
        return [hashlib.sha256(value.tobytes()).hexdigest()]
    return [type(value), getattr(value, "__dict__", None) if _is_own(type(value).__module__) else None]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _cells(function: object) -> Iterator[Any]:
    for cell in function.__closure__ or () if isinstance(function, FunctionType) else ():
        with contextlib.suppress(ValueError):
            yield cell.cell_contents
