"""A design as the views show it: a variable that does not count has no value."""

from collections.abc import Mapping
from typing import Any

from ..base.arrays import Value
from .problem import Problem
from .units import quantity

INACTIVE = "inactive"


def marked(problem: Problem, x: Mapping[str, Value], mark: Any = INACTIVE) -> dict[str, Any]:
    """The design with the `mark` in place of each inactive variable's value."""
    return {**x, **dict.fromkeys(problem.space.inactive(x), mark)}


def quantities(problem: Problem, x: Mapping[str, Value]) -> dict[str, str]:
    """Each variable as text: its value with its unit, or that it is inactive."""
    texts = {name: quantity(value, problem.units[name]) for name, value in x.items()}
    return texts | dict.fromkeys(problem.space.inactive(x), INACTIVE)
