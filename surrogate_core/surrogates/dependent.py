"""Dependent metamodels (Li 2007, section 6.3.1): each output is kriged on the variables and on the other outputs.

The system is solved by iteration from the independent models. Where that does not settle, or settles on values that
the independent models rule out, their prediction stands.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats, Mask
from ..kriging import Kriging, KrigingModel
from ..kriging.refit import restricted

_SWEEPS = 30
"""Enough for a contraction by three quarters a sweep to settle."""
_SETTLED = 1e-4
"""A change between sweeps, as a share of the output's range, that counts as none."""
_PLAUSIBLE = 3.0
"""Standard deviations of the independent model within which a fixed point must lie."""
_IGNORED = 100.0
"""A length scale, in ranges of its input, at which that input has next to no effect."""
_FOLDS = 20
"""Each fold takes a factorisation of every model, so larger data leaves out several rows at a time."""


@dataclass(frozen=True, eq=False)
class DependentSystem:
    """The independent and the dependent model of each of m outputs."""

    alone: Sequence[KrigingModel]
    together: Sequence[KrigingModel]

    @classmethod
    def fit(cls, u: Floats, y: Floats, settings: Sequence[tuple[Kriging, Mapping[str, Any]]]) -> Self:
        """The system of the outputs y (n, m). Each has its kriging and its earlier `hyperparameters`, if any."""
        alone, together = [], []
        for i, (kriging, start) in enumerate(settings):
            alone.append(kriging.fit(u, y[:, i], start.get("independent")))
            others = np.delete(y, i, axis=1)
            starts = (start.get("dependent"), _ignoring(alone[i], others))
            together.append(min((kriging.fit(np.hstack([u, others]), y[:, i], each) for each in starts), key=_error))
        return cls(alone, together)

    @cached_property
    def values(self) -> Floats:
        """The outputs (n, m) at the rows."""
        return np.column_stack([model.y for model in self.alone])

    def join(self, u: Floats, y: Floats) -> Floats:
        """Points (k, d + m) of the joint space, where the rows' outputs run from 0 to 1."""
        return np.hstack([u, (y - self.values.min(axis=0)) / self._spans])

    def solve(self, u: Floats) -> tuple[Floats, Mask]:
        """The outputs (k, m) at points (k, d), and at which points they are the fixed point and not the fallback."""
        first, std = np.array([model.predict(u, return_std=True) for model in self.alone]).transpose(1, 2, 0)
        y, converged, active = first.copy(), np.zeros(len(u), dtype=bool), np.arange(len(u))
        for _ in range(_SWEEPS):
            if not len(active):
                break
            before = y[active]
            for i, model in enumerate(self.together):
                y[active, i] = model.predict(np.hstack([u[active], np.delete(y[active], i, axis=1)]))
            settled = (abs(y[active] - before) <= _SETTLED * self._spans).all(axis=1)
            plausible = (abs(y - first) <= _PLAUSIBLE * std + _SETTLED * self._spans)[active].all(axis=1)
            converged[active[settled & plausible]] = True
            active = active[plausible & ~settled]
        return np.where(converged[:, None], y, first), converged

    def predict(self, u: Floats, i: int) -> tuple[Floats, Floats]:
        """Output i, with the independent model's deviation widened by how far the fixed point is from that model."""
        mean, (first, std) = self.solve(u)[0][:, i], self.alone[i].predict(u, return_std=True)
        return mean, np.hypot(std, mean - first)

    @cached_property
    def left_out(self) -> Floats:
        """The outputs (n, m) solved without their own row or, with many rows, without a twentieth of all."""
        folds, solved = np.arange(len(self.values)) % _FOLDS, np.empty(self.values.shape)
        for fold in np.unique(folds):
            rest = DependentSystem(
                *([restricted(m, folds != fold) for m in models] for models in (self.alone, self.together))
            )
            solved[folds == fold] = rest.solve(self.alone[0].X[folds == fold])[0]
        return solved

    @cached_property
    def _spans(self) -> Floats:
        spans = np.ptp(self.values, axis=0)
        return np.asarray(np.where(spans > 0, spans, np.maximum(abs(self.values[0]), 1.0)))


def _ignoring(alone: KrigingModel, others: Floats) -> dict[str, Any]:
    """The independent model as a start that is yet to be tuned. An earlier fit can be stuck where few rows led it."""
    spans = np.ptp(others, axis=0)
    scales = [*alone.lengthscales, *(_IGNORED * np.where(spans > 0, spans, 1.0))]
    return alone.hyperparameters | {"lengthscales": scales, "tuned": 1}


def _error(model: KrigingModel) -> float:
    return float(np.mean((model.leave_one_out()[0] - model.y) ** 2))


@dataclass(frozen=True, eq=False)
class DependentModel:
    """Output i of a system, as a model."""

    system: DependentSystem
    i: int

    @property
    def X(self) -> Floats:
        return self.system.alone[self.i].X

    @property
    def y(self) -> Floats:
        return self.system.values[:, self.i]

    @property
    def hyperparameters(self) -> dict[str, Any]:
        alone, together = self.system.alone[self.i], self.system.together[self.i]
        return {"independent": alone.hyperparameters, "dependent": together.hyperparameters}

    @property
    def noise(self) -> float:
        return self.system.alone[self.i].noise

    @property
    def rough(self) -> bool:
        return self.system.alone[self.i].rough

    def to_dict(self) -> dict[str, Any]:
        """The whole system as plain data, fit for JSON."""
        alone, together = ([m.to_dict() for m in models] for models in (self.system.alone, self.system.together))
        return {"kind": "dependent", "format": 1, "output": self.i, "independent": alone, "dependent": together}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        alone, together = ([KrigingModel.from_dict(m) for m in data[key]] for key in ("independent", "dependent"))
        return cls(DependentSystem(alone, together), range(len(alone))[data["output"]])

    def predict(self, X: Floats, return_std: bool = False) -> Any:
        mean, std = self.system.predict(X, self.i)
        return (mean, std) if return_std else mean

    def leave_one_out(self) -> tuple[Floats, Floats]:
        mean, (first, std) = self.system.left_out[:, self.i], self.system.alone[self.i].leave_one_out()
        return mean, np.hypot(std, mean - first)
