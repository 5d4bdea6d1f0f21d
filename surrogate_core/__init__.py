"""Surrogate-based design: all of the computation, with no files, network or processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base.curve import Curve
    from .base.errors import InputError
    from .kriging import Kriging
    from .spec.problem import Problem
    from .study import Study
    from .surrogates.models import Models

__all__ = ["Curve", "InputError", "Kriging", "Models", "Problem", "Study"]

_HOMES = {
    "Curve": "base.curve",
    "InputError": "base.errors",
    "Kriging": "kriging",
    "Models": "surrogates.models",
    "Problem": "spec.problem",
    "Study": "study",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's help and the workers start without SciPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
