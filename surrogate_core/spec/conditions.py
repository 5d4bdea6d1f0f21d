"""Conditional variables: one with a `when` counts only while that holds."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

from ..base.errors import InputError
from .logic import TRUE, Statement, Values, Vocabulary, parse_statement
from .variables import Variable


def parse_conditions(variables: Sequence[Variable], vocabulary: Vocabulary) -> dict[str, Statement]:
    """The condition of each variable that has one, after those of the variables that it speaks of."""
    example = "a condition like 'core == \"foam\"'"
    found = {
        v.name: parse_statement(v.when, vocabulary, f"variables.{v.name}.when", example) for v in variables if v.when
    }
    try:
        order = list(graphlib.TopologicalSorter({name: each.names for name, each in found.items()}).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        problem = f"it depends on itself: {' depends on '.join(circle):.300}"
        raise InputError(f"variables.{circle[0]}.when", problem, "Use other variables.") from None
    return {name: found[name] for name in order if name in found}


def inactive_among(conditions: Mapping[str, Statement], values: Values, errors: Values) -> dict[str, Any]:
    """For each conditional variable, whether it is inactive. The `values` may be scalars or arrays."""
    inactive: dict[str, Any] = {}
    for name, condition in conditions.items():
        inactive[name] = condition.truth(values, errors, inactive) < TRUE
    return inactive
