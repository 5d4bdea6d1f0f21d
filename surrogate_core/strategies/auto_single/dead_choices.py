"""Choices under which nothing else has an effect, such as a core of "none" that makes its density moot."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...acquisition.protocol import Acquisition
from ...base.arrays import Floats, Mask
from ...data.history import History
from ...spec.problem import Problem

EVIDENCE = 3
"""Different designs with the very same outputs that show a choice to be dead. So many must also be left without it."""
RETRY = 20
"""A dead choice gets one more run for so many rows, in case its designs only lay on a plateau."""
_BARRED = -1e9
"""Far below any logarithm of a promise, so that only a space with nothing else left brings such a choice back."""


@dataclass(frozen=True)
class DeadChoices(Acquisition):
    """Pairs of a discrete variable and its coordinate. As an acquisition it bars the points that have one."""

    levels: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, problem: Problem, history: History) -> Self:
        u, judged = history.u[history.done], [*problem.objectives, *problem.constraints]
        y, levels = history.y[history.done][:, judged], []
        for i in np.flatnonzero(~problem.space.real).tolist():
            values, counts = np.unique(u[:, i], return_counts=True)
            for value in values[counts >= EVIDENCE].tolist():
                rows, runs = u[:, i] == value, int((history.u[:, i] == value).sum())
                flat = not np.ptp(y[rows], axis=0).any() and len(np.unique(u[rows], axis=0)) >= EVIDENCE
                if flat and runs >= EVIDENCE + len(history) // RETRY:
                    levels.append((i, value))
        dead = cls(tuple(levels))
        return dead if len(np.unique(y[~dead.hold(u)], axis=0)) >= EVIDENCE else cls()

    def hold(self, u: Floats) -> Mask:
        """Which points have a dead choice."""
        held = np.zeros(len(u), bool)
        for i, value in self.levels:
            held |= abs(u[:, i] - value) < 1e-9
        return held

    def values(self, u: Floats) -> Floats:
        return np.where(self.hold(u), _BARRED, 0.0)

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        return self.values(u), np.zeros(u.shape)
