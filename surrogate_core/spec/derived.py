"""Outputs that are formulas of the other outputs and of the variables."""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..base.curve import Curve
from ..base.errors import InputError
from .formula import Parser, Step, evaluate
from .outputs import Output
from .reductions import REDUCTIONS, Reduction, pointwise
from .space import Space

Program = tuple[Any, ...]
"""The steps of one formula. Each is a `Step` or a `Reduction`."""


@dataclass(frozen=True)
class Formula:
    """All that it takes to compute one output."""

    programs: Mapping[str, Program]
    """The steps of each formula that this one uses, in an order in which they can be computed, and last its own."""
    parts: tuple[str, ...]
    """The outputs that it starts from, also by way of other formulas."""
    variables: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value for scalars or arrays of the parts and the variables; not finite where it is undefined."""
        known = dict(values)
        for name, steps in self.programs.items():
            known[name] = result = _of_curves(steps, known) if _reduces(steps) else evaluate(steps, known)
        return result


def parse_formulas(outputs: Sequence[Output], space: Space) -> tuple[dict[str, Formula], dict[str, Formula]]:
    """Each formula as it is computed from the simulated outputs, and those that are modelled through their parts.

    A formula that reduces a curve has a model of its own, so among the latter it is a part.
    """
    names = [*space.numeric, *(output.name for output in outputs)]
    labels, curves = set(space.names) - set(space.numeric), {o.name: o.over for o in outputs if o.over}
    programs = {output.name: _steps(output, names, labels, curves) for output in outputs if output.formula}
    if len(programs) == len(outputs):
        raise InputError("outputs", "all are formulas", "Add one that the simulator gives.")
    scalar = {name: steps for name, steps in programs.items() if not _reduces(steps)}
    return _linked(programs, outputs, space), _linked(scalar, outputs, space)


def _linked(programs: Mapping[str, Program], outputs: Sequence[Output], space: Space) -> dict[str, Formula]:
    uses = {name: [step for step in steps if isinstance(step, str)] for name, steps in programs.items()}
    try:
        order = [name for name in graphlib.TopologicalSorter(uses).static_order() if name in programs]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        problem = f"it is computed from itself: {' uses '.join(circle):.300}"
        raise InputError(f"outputs.{circle[0]}.formula", problem, "Use other outputs and variables.") from None
    reach: dict[str, set[str]] = {}
    for name in order:
        reach[name] = {name, *uses[name]}.union(*(reach.get(used, ()) for used in uses[name]))
    return {
        name: Formula(
            {other: programs[other] for other in order if other in reach[name]},
            tuple(output.name for output in outputs if output.name in reach[name] and output.name not in programs),
            tuple(variable for variable in space.numeric if variable in reach[name]),
        )
        for name in programs
    }


def _steps(output: Output, names: Sequence[str], labels: set[str], curves: Mapping[str, str]) -> Program:
    parser = _OutputParser(output, names, labels, curves)
    steps = parser.sum()
    if parser.next in ("<", "<=", ">", ">=", "=="):
        raise parser.unexpected("A formula gives a number: state a limit with `at_least` or `at_most`.")
    if parser.next:
        raise parser.unexpected('Write arithmetic like "lift / drag".')
    if not any(isinstance(step, str) for step in steps):
        raise InputError(parser.place, f"{output.formula!r:.200} uses no output and no variable", "Remove it.")
    if parser.abscissa(steps):
        remedy = f"Reduce it to a number with one of: {', '.join(REDUCTIONS)}."
        raise InputError(parser.place, f"{output.formula!r:.200} gives a curve", remedy)
    return tuple(steps)


class _OutputParser(Parser):
    """Arithmetic applies to a curve point by point, and a reduction makes a number of it."""

    def __init__(
        self, output: Output, names: Sequence[str], labels: Collection[str], curves: Mapping[str, str]
    ) -> None:
        super().__init__(output.formula, names, labels, (), f"outputs.{output.name}.formula", "output or variable")
        self.curves = curves
        self.functions = dict.fromkeys([*self.functions, *REDUCTIONS]) if curves else self.functions

    def atom(self) -> list[Step]:
        if self.next in self.curves.values() and self.tokens[self.at + 1][0] != "(":
            remedy = "Formulas take curves, not their abscissae: let the simulator give a copy of it as a curve."
            raise self.error(f"{self.next!r} is an abscissa", remedy)
        return super().atom()

    def apply(self, name: str, arguments: list[list[Step]]) -> list[Step]:
        first, *others = map(self.abscissa, arguments)
        if name not in REDUCTIONS or (name in ("min", "max") and (others or not first)):
            return super().apply(name, arguments)
        reduction = REDUCTIONS[name]
        if not first or any(others) or len(arguments) != reduction.nin:
            takes = "a curve" + " and a number" * (reduction.nin - 1)
            raise self.error(f"{name} takes {takes}", f"Write it like {reduction.example}.")
        return [*(step for argument in arguments for step in argument), cast(Step, reduction)]

    def abscissa(self, steps: Sequence[Any]) -> str:
        """The `over` of the curve that these steps give, or "" if they give a number."""
        stack: list[str] = []
        for step in steps:
            if isinstance(step, np.ufunc | Reduction):
                if len(overs := sorted(set(filter(None, stack[-step.nin :])))) > 1:
                    problem = f"{self.text!r:.200} combines curves over {overs[0]} and over {overs[1]}"
                    raise InputError(self.place, problem, "Reduce each to a number first.")
                stack[-step.nin :] = [overs[0] if overs and isinstance(step, np.ufunc) else ""]
            else:
                stack.append(self.curves.get(step, ""))
        return stack[0]


def _reduces(steps: Program) -> bool:
    return any(isinstance(step, Reduction) for step in steps)


def _of_curves(steps: Program, values: Mapping[str, Any]) -> Any:
    """The value of a formula for one run, whose `values` include curves."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, np.ufunc | Reduction):
                arguments = stack[-step.nin :]
                curved = isinstance(step, np.ufunc) and any(isinstance(each, Curve) for each in arguments)
                stack[-step.nin :] = [pointwise(cast(np.ufunc, step), arguments) if curved else step(*arguments)]
            else:
                value = values[step] if isinstance(step, str) else step
                stack.append(value if isinstance(value, Curve) else float(value))
    return stack[0]
