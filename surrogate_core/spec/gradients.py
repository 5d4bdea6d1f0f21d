"""The derivatives that a simulator returns beside an output with `gradient = true`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, Value
from .outputs import finite, unwrapped
from .problem import Problem
from .variables import Real

Gradients = dict[str, dict[str, float]]
"""By output and by variable, the derivative in the user's units."""


def read_gradients(problem: Problem, result: object) -> Gradients:
    """The finite derivatives in a simulator's result. Whatever is missing or unusable is left out, and fails no run.

    A list stands for the real variables in their declared order, if it has one number for each.
    """
    result, found = unwrapped(result), Gradients()
    for name, key in problem.gradient_keys.items() if isinstance(result, Mapping) else ():
        given = unwrapped(result.get(key))
        if isinstance(given, list | tuple) or np.ndim(given) == 1:
            given = (
                dict(zip(problem.space.smooth, given, strict=True)) if len(given) == len(problem.space.smooth) else {}
            )
        if isinstance(given, Mapping):
            values = {variable: finite(given.get(variable)) for variable in problem.space.smooth}
            found[name] = {variable: value for variable, value in values.items() if value is not None}
    return {name: each for name, each in found.items() if each}


def slopes(problem: Problem, x: Mapping[str, Value], gradients: Mapping[str, Mapping[str, Any]]) -> Floats:
    """The derivatives (outputs with gradients, d) along the unit cube. NaN where one is not known or has no meaning."""
    space = problem.space
    found, inactive = np.full((len(problem.gradient_keys), space.dimension), np.nan), space.inactive(x)
    for i, v in enumerate(space.free):
        if isinstance(v, Real) and v.name not in inactive:
            rate = v.rate(float(x[v.name]))
            found[:, i] = [gradients.get(name, {}).get(v.name, np.nan) * rate for name in problem.gradient_keys]
    return np.where(np.isfinite(found), found, np.nan)
