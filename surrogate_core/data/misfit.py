"""How far a run lies from the measurements, each weighted by its stated or estimated noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from ..base.arrays import Floats
from ..spec.measured import Measured
from ..spec.problem import Problem

ASSUMED = 0.01
"""The noise, as a share of their size, of measurements that state none and are too few to show it."""
SPARE = 2
"""Measurements beyond the number of variables from which their noise can be estimated."""
EXACT, FINEST = 1e-12, 1e-5
"""As shares of the data's size: the misfit that counts as none, and the least noise that is estimated. Data without
noise is met only as finely as designs can differ."""

Noise = Literal["stated", "estimated", "assumed"]


@dataclass(frozen=True, eq=False)
class Group:
    """Measurements whose noise is known up to one factor: those of a curve, or the numbers that state none."""

    data: Mapping[str, Measured]
    noise: Noise
    scale: Floats
    """The noise (N,) of each or, if that is to be estimated, what it is proportional to."""

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([each.values for each in self.data.values()])

    def __len__(self) -> int:
        return len(self.scale)

    def residuals(self, outputs: Mapping[str, Any]) -> Floats:
        """A run's results less the measurements (N,), over `scale`."""
        simulated = np.concatenate([each.simulated(outputs[name]) for name, each in self.data.items()])
        return np.clip((simulated / 2 - self.values / 2) / self.scale * 2, -1e100, 1e100)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The measurements of a problem, in groups."""

    groups: tuple[Group, ...]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        groups, loose, least = [], dict[str, Measured](), len(problem.space.chosen) + SPARE
        for name, data in problem.measured.items():
            if data.std is not None:
                groups.append(Group({name: data}, "stated", data.std))
            elif data.abscissae is None:
                loose[name] = data
            else:
                groups.append(_unstated({name: data}, least))
        return cls((*groups, *([_unstated(loose, least)] if loose else [])))

    @cached_property
    def counts(self) -> Floats:
        return np.array([len(group) for group in self.groups], dtype=float)

    @cached_property
    def estimated(self) -> Any:
        return np.array([group.noise == "estimated" for group in self.groups], dtype=bool)

    def squares(self, outputs: Mapping[str, Any]) -> Floats:
        """The sum of a run's squared residuals in each group (g,)."""
        with np.errstate(over="ignore"):
            return np.array([np.square(group.residuals(outputs)).sum() for group in self.groups])

    def deviance(self, squares: Floats) -> Floats:
        """Minus twice the log likelihood (...,) of sums of squares (..., g), but for a constant. Less is better.

        A group whose noise is estimated counts with the noise that suits it best.
        """
        profile = self.counts * np.log(squares / self.counts + EXACT**2)
        return np.asarray(np.where(self.estimated, profile, squares).sum(axis=-1))

    def noise(self, squares: Floats) -> Floats:
        """The factor (g,) on each group's `scale` that gives its noise, if these sums of squares were the least."""
        return np.where(self.estimated, np.maximum(np.sqrt(squares / self.counts), FINEST), 1.0)


def _unstated(data: Mapping[str, Measured], least: int) -> Group:
    sizes = np.concatenate([np.full(len(each.values), abs(each.values).max() or 1.0) for each in data.values()])
    return Group(data, "estimated", sizes) if len(sizes) >= least else Group(data, "assumed", ASSUMED * sizes)
