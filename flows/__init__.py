"""Run surrogate-based studies with Prefect, Dask and Zarr."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .system.errors import StudyError

if TYPE_CHECKING:
    from .running import open_study, run
    from .store.dataset import open_dataset

__all__ = ["StudyError", "open_dataset", "open_study", "run"]

_HOMES = {"open_dataset": "store.dataset", "open_study": "running", "run": "running"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's help and the workers start without Prefect."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
