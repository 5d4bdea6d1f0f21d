"""The derivatives that a simulator returns beside an output with `gradient = true`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, Value
from ..base.layout import listed
from .outputs import read_derivatives, unwrapped
from .problem import Problem
from .variables import Real

_HUGE = 1e100
"""A greater slope is a solver's mark for none, and its square would overflow."""
Gradients = dict[str, dict[str, float]]
"""By output and by variable, the derivative in the user's units."""


def read_gradients(problem: Problem, result: object) -> Gradients:
    """The finite derivatives in a simulator's result. Whatever is missing or unusable is left out, and fails no run.

    A list stands for the real variables in their declared order, if it has one number for each.
    """
    given = unwrapped(result)
    keys = problem.gradient_keys if isinstance(given, Mapping) else {}
    found = {name: read_derivatives(given.get(key), problem.space.smooth) for name, key in keys.items()}
    return {name: each for name, each in found.items() if each}


def asked_for(problem: Problem, gradients: Gradients) -> Gradients:
    """Those of the derivatives that the problem has a use for."""
    return read_gradients(problem, {key: gradients.get(name) for name, key in problem.gradient_keys.items()})


def joined(first: Gradients, second: Gradients) -> Gradients:
    """The derivatives of both. Where both have one, the second counts."""
    return {name: first.get(name, {}) | second.get(name, {}) for name in first | second}


def lacking_derivatives(problem: Problem, x: Mapping[str, Value], gradients: Gradients) -> str:
    """Words like "of drag by a, b" for the derivatives that a run lacks, or none. An inactive variable needs none."""
    inactive = problem.space.inactive(x) if problem.gradient_keys else ()
    active = [name for name in problem.space.smooth if name not in inactive]
    gaps = {name: [by for by in active if by not in gradients.get(name, ())] for name in problem.gradient_keys}
    return ", nor ".join([f"of {name} by {listed(each, 8)}" for name, each in gaps.items() if each][:4])


def slopes(problem: Problem, x: Mapping[str, Value], gradients: Mapping[str, Mapping[str, Any]]) -> Floats:
    """The derivatives (outputs with gradients, d) along the unit cube. NaN where one is not known or has no meaning."""
    space = problem.space
    found, inactive = np.full((len(problem.gradient_keys), space.dimension), np.nan), space.inactive(x)
    for i, v in enumerate(space.free):
        if isinstance(v, Real) and v.name not in inactive:
            rate = v.rate(float(x[v.name]))
            found[:, i] = [gradients.get(name, {}).get(v.name, np.nan) * rate for name in problem.gradient_keys]
    return np.where(abs(found) < _HUGE, found, np.nan)
