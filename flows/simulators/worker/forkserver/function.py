"""The user's Python function, as the server imports it and a forked child calls it."""

import contextlib
import importlib
import importlib.util
import itertools
import marshal
import math
import numbers
import os
import sys
from array import array
from collections.abc import Callable, Coroutine
from types import FunctionType, ModuleType
from typing import Any

from .family import LIBC
from .lists import is_indexed, plain_curves, plain_list
from .wire import Message

EXTRAS = 500
"""How many of a result's other keys are looked at, to keep their numbers."""
DERIVATIVES = 2000
"""How many items of a gradient are looked at, which is more than a study can have variables."""
GRADIENT_BYTES = 1 << 18
"""The room in an answer for each gradient that is wanted, and for all others together."""

_IMPORT_FRAMES = ("<frozen importlib", os.path.dirname(importlib.__file__))
_STAR_ARGUMENTS = 0x04


class UnfitFunction(Exception):
    """The module imports, but has no such function that takes a design."""


class Function:
    """`source` has `path`, `name`, and one of `file`, `module` and `pickle`. Paths start at the working folder."""

    def __init__(self, source: Message) -> None:
        self.source, self.home = source, os.getcwd()
        self._loaded: Callable[[Message], Any] | None = None

    def load(self) -> Callable[[Message], Any]:
        """Import the function, once."""
        if self._loaded is None:
            with contextlib.chdir(self.home):
                sys.path[:0] = [os.path.abspath(folder) for folder in self.source["path"]]
                sys.path.extend(self.source["last_resort"])
                self._loaded = _unpickle(self.source["pickle"]) if "pickle" in self.source else self._find()
        return self._loaded

    def _find(self) -> Callable[[Message], Any]:
        source = self.source
        module = _import_file(source["file"]) if "file" in source else importlib.import_module(source["module"])
        found: Any = module
        for part in source["name"].split("."):
            found = getattr(found, part, None)
        if isinstance(found, ModuleType) and "__getattr__" in vars(module):
            with contextlib.suppress(AttributeError):  # A submodule hides what its package offers under that name.
                found = module.__getattr__(source["name"])
        if not callable(found):
            names = [
                k for k, v in vars(module).items() if callable(v) and getattr(v, "__module__", "") == module.__name__
            ]
            raise UnfitFunction(f"it has no function {source['name']!r} (it has: {', '.join(names[:20]) or 'none'})")
        _check_arguments(found, source["name"])
        return found  # type: ignore[no-any-return]

    def answer(self, request: Message) -> Message:
        """Call the function. Give as plain data its `result`, `curves`, `gradients` and `extras`, or its `error`."""
        try:
            function = self.load()
            _reseed(function, request["seed"])
            result = function(request["x"])
            if isinstance(result, Coroutine):
                result = importlib.import_module("asyncio").run(result)
            return _plain_answer(result, request)
        except BaseException as error:
            return {"error": self.explain(error)}
        finally:
            flush()

    def explain(self, error: BaseException) -> str:
        """Print the user's part of the traceback, and return the error in a line."""
        if isinstance(error, UnfitFunction):
            return str(error)
        import traceback

        trace = error.__traceback__
        while trace and trace.tb_frame.f_code.co_filename.startswith((os.path.dirname(__file__), *_IMPORT_FRAMES)):
            trace = trace.tb_next
        text = "".join(traceback.format_exception(type(error), error, trace)).replace(self.home + os.sep, "")
        if isinstance(error, FileNotFoundError):
            text += "A file beside the study reaches the simulator only if it is listed in `files` under [simulator].\n"
        flush()
        with contextlib.suppress(OSError):
            os.write(2, text.encode(errors="replace"))
        first = str(error).replace(self.home + os.sep, "").strip().partition("\n")[0]
        return f"{type(error).__name__}: {first[:300]}".removesuffix(": ")


def flush() -> None:
    """Write out what Python and C have buffered, which leaving by `os._exit` would drop."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    LIBC.fflush(None)


def _check_arguments(function: object, name: str) -> None:
    if isinstance(function, FunctionType):
        code = function.__code__
        takes_any = code.co_argcount or code.co_flags & _STAR_ARGUMENTS
        if not takes_any or code.co_argcount - len(function.__defaults__ or ()) > 1:
            raise UnfitFunction(f"{name} must take one argument, a dict of the variables by name")


def _import_file(path: str) -> ModuleType:
    """Under the file's own name if that is free, so that the function's process pools can import it too."""
    name = os.path.basename(path).removesuffix(".py").replace(".", "_")
    if name in sys.modules:
        name = f"simulator_{name}"
    spec = importlib.util.spec_from_file_location(name, os.path.abspath(path))
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _unpickle(path: str) -> Callable[[Message], Any]:
    import pickle

    with open(path, "rb") as file:
        function: Callable[[Message], Any] = pickle.load(file)
    # A process pool sends a function by its name, so a script's helpers must be found in their module again.
    if name := getattr(function, "__globals__", {}).get("__name__"):
        members = vars(sys.modules.setdefault(name, ModuleType(name)))
        for key, value in function.__globals__.items():
            if not key.startswith("__"):
                members.setdefault(key, value)
    return function


def _reseed(function: object, seed: list[int]) -> None:
    """Forked children would all draw the same numbers. Give each a stream derived from the inherited one."""
    held = list(getattr(function, "__globals__", {}).values())
    for cell in getattr(function, "__closure__", None) or ():
        with contextlib.suppress(ValueError):
            held.append(cell.cell_contents)
    if standard := sys.modules.get("random"):
        for source in (value for value in held if type(value) is standard.Random):
            source.seed(f"{source.random()}{seed}")
    if random := sys.modules.get("numpy.random"):
        for source in (random, *(value for value in held if type(value) is random.RandomState)):
            source.seed([int(source.random() * 2**32), *seed])
        for source in (value for value in held if type(value) is random.Generator):
            bits = source.bit_generator
            bits.state = type(bits)([int(bits.random_raw()), *seed]).state


def _plain_answer(result: Any, request: Message) -> Message:
    names, curves = request["outputs"], request["curves"]
    if len(names) == 1 and curves and (hasattr(result, "abscissae") or is_indexed(result, curves[names[0]])):
        result = {names[0]: result}
    if hasattr(result := _by_name(result), "keys"):
        outputs = {name: _plain(result[name]) for name in names if name in result and name not in curves}
        others = {"gradients": _gradients(result, request), "extras": _extras(result, names)}
        return {"result": outputs, "curves": plain_curves(result, curves, request["points"]), **others}
    return {"result": _plain(result), "extras": {}}


def _by_name(value: Any) -> Any:
    """A named tuple or a dataclass as a dict, and anything else as it is."""
    if hasattr(value, "_asdict"):
        return value._asdict()
    if hasattr(value, "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    return value


def _gradients(result: Any, request: Message) -> Message:
    """Those that are wanted and, in a dict, any others. One that raises an exception is left out."""
    keys = itertools.islice(result, EXTRAS) if isinstance(result, dict) else ()
    offered = [key for key in keys if isinstance(key, str) and key.endswith(request["suffix"])]
    found, room = {}, GRADIENT_BYTES * (len(request["gradients"]) + 1)
    for key in dict.fromkeys([*request["gradients"], *offered]):
        with contextlib.suppress(Exception):
            if key in result:
                entry = str(key), _plain_gradient(_by_name(result[key]))
                if (size := len(marshal.dumps(entry))) <= room:
                    found[entry[0]], room = entry[1], room - size
    return found


def _plain_gradient(value: Any) -> Any:
    if hasattr(value, "keys") and not _is_numbered(value):
        return {str(key): _plain(value[key]) for key in itertools.islice(value.keys(), DERIVATIVES)}
    items = plain_list(value, DERIVATIVES)
    return array("d", items).tolist() if isinstance(items, bytes) else _plain(value)


def _is_numbered(value: Any) -> bool:
    """Whether it is a pandas Series whose items have no names."""
    return type(getattr(value, "index", None)).__name__ == "RangeIndex"


def _extras(result: Any, names: list[str]) -> dict[str, float]:
    """The finite numbers under other keys. A mapping that may compute its values when asked is left alone."""
    found = {}
    if isinstance(result, dict) or hasattr(result, "to_dict"):
        with contextlib.suppress(Exception):
            for key, value in itertools.islice(result.items(), EXTRAS):
                single = isinstance(value, numbers.Real) or getattr(value, "shape", None) in ((), (1,))
                if single and isinstance(key, str) and len(key) <= 200 and key not in names:
                    number = _plain(value)
                    if isinstance(number, float) and math.isfinite(number):
                        found[str(key)] = number
    return found


def _plain(value: Any) -> float | str | None:
    if (masked := sys.modules.get("numpy.ma")) and masked.is_masked(value):
        return "masked"
    if value is None:
        return None
    if isinstance(value, str | bytes):
        return str(value[:100])
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except Exception:
        return repr(value)[:100]
