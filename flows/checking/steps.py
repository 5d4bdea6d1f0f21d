"""Designs a small step away from one design, within the bounds and rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrogate_core.base.arrays import Floats, Value
from surrogate_core.sampling.repair import repair
from surrogate_core.spec.problem import Problem

_CANDIDATES = 40

Design = dict[str, Value]


@dataclass(frozen=True)
class Steps:
    """From the design `x`, in the real variables of these `names`. Lengths are shares of a variable's range."""

    problem: Problem
    x: Design
    names: tuple[str, ...]

    @cached_property
    def origin(self) -> Floats:
        return self.problem.space.encode(self.x)

    @cached_property
    def columns(self) -> list[int]:
        return [i for i, variable in enumerate(self.problem.space.free) if variable.name in self.names]

    def directions(self, slopes: Floats, lengths: Sequence[float]) -> list[Floats]:
        """Two random ones, in which each variable moves by its own amount, so that wrong derivatives do not cancel.

        They are among those along which most of the `lengths` can be gone. In the first, outputs with these `slopes`
        (m, d) all change clearly, which shows a wrong factor or sign.
        """
        rng, shape = np.random.default_rng(0), (_CANDIDATES, len(self.columns))
        moves = rng.choice([-1.0, 1.0], shape) * rng.uniform(0.4, 1.0, shape)
        ends = self.origin[self.columns] + max(lengths) * moves
        directions = np.zeros((_CANDIDATES, len(self.origin)))
        directions[:, self.columns] = np.where((ends < 0) | (ends > 1), -moves, moves)
        for bend in (False, True):
            room = [sum(self.along(each, length, bend) is not None for length in lengths) for each in directions]
            if max(room) == len(lengths):
                break
        roomy = directions[np.equal(room, max(room))]
        parts = roomy[:, None, :] * slopes[slopes.any(axis=1)]
        steepest = int((abs(parts.sum(axis=2)) / abs(parts).sum(axis=2)).min(axis=1, initial=1.0).argmax())
        return [roomy[steepest], *np.delete(roomy, steepest, axis=0)[-1:]]

    def along(self, direction: Floats, length: float, bend: bool = True) -> Design | None:
        """The design there, or None if it may not be run. With `bend`, one that breaks a rule is moved to keep it."""
        u, space = self.origin + length * direction, self.problem.space
        if bend and not self.problem.obeys(u[None])[0]:
            u = repair(self.problem, u[None])[0]
        moved = np.flatnonzero(abs(u - self.origin) > 1e-9 * length).tolist()
        if not set(moved) <= set(self.columns) or not 0.1 * length < abs(u - self.origin).max() < 3 * length:
            return None
        x = self.x | {space.free[i].name: space.free[i].value(u[i]) for i in moved}
        return x if self.problem.admits(x) and space.inactive(x) == space.inactive(self.x) else None

    def alone(self, column: int, length: float) -> Design | None:
        """The design in which only this coordinate has moved, up or else down."""
        axis = np.eye(1, len(self.origin), column)[0]
        signs = (sign for sign in (1.0, -1.0) if 0 <= self.origin[column] + sign * length <= 1)
        return next(filter(None, (self.along(sign * axis, length, bend=False) for sign in signs)), None)
