"""How far the models can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

from .history import History
from .problem import Problem


def progress(problem: Problem, history: History, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """`{"models": {output name: {"error", "q2", "coverage"}}}` for the modelled outputs, else empty.

    `earlier` is the last progress that was measured, and may hold a warm start.
    """
    return {}


def settled(progress: Sequence[Mapping[str, Any]], limit: float, patience: int) -> bool:
    """Whether every error has been under `limit` in the last `patience` measurements."""
    last = [entry["models"] for entry in progress if entry.get("models")][-patience:]
    return len(last) == patience and all(model["error"] < limit for entry in last for model in entry.values())
