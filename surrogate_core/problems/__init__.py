"""Test problems by name. A study file uses one as `python = "surrogate_core.problems:zdt1"`."""

from . import multi, response, single
from .base import Example

EXAMPLES: dict[str, Example] = {e.name: e for e in (*single.EXAMPLES, *multi.EXAMPLES, *response.EXAMPLES)}


def __getattr__(name: str) -> Example:
    try:
        return EXAMPLES[name]
    except KeyError:
        raise AttributeError(f"no test problem is called {name!r}") from None
