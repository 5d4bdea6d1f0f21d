"""Curves in one form: their landmarks and their aligned shape, each modelled over the variables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from ...base.arrays import Floats
from ...base.errors import number, one_of
from ..checked import Checked
from .components import Components, Fitter
from .packing import packed, unpacked
from .warp import ENDS, Form, Warp

_HEADROOM = 3.0
"""A logarithm is predicted up to this far above the rows' greatest, a factor of 20, so that nothing overflows."""


@dataclass(frozen=True, eq=False)
class Shape:
    """Predicts means and standard deviations (k, p) that are not yet calibrated."""

    form: Form
    components: Components
    ceiling: float
    warp: Warp | None = None
    marks: Sequence[Checked] = ()

    @classmethod
    def fit(cls, form: Form, axis: Floats, values: Floats, fitter: Fitter, firsts: Sequence[int]) -> Self:
        values = np.log(values) if form.log else values
        ceiling = float(values.max()) + _HEADROOM
        if not form.feature:
            return cls(form, Components.fit(values, fitter, firsts), ceiling)
        marks = form.marks(axis, values)
        warp, models = Warp.of(form, axis, marks), [fitter(f"mark {i}", mark) for i, mark in enumerate(marks.T)]
        return cls(form, Components.fit(warp.aligned(values, marks), fitter, firsts), ceiling, warp, models)

    @property
    def points(self) -> int:
        return len(self.warp.axis if self.warp else self.components.mean)

    def predict(self, u: Floats, scatter: bool) -> tuple[Floats, Floats]:
        """With `scatter`, the deviation is that of a run about the mean."""
        mean, variance = self.components.predict(u)
        marks = [model.predict(u, return_std=True) for model in self.marks]
        if scatter:
            variance = variance + self.components.scatter
            marks = [(at, np.hypot(std, model.noise)) for (at, std), model in zip(marks, self.marks, strict=True)]
        return self._restored(mean, variance, marks)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._restored(*self.components.leave_one_out(), [model.leave_one_out() for model in self.marks])

    def _restored(
        self, mean: Floats, variance: Floats, marks: Sequence[tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        if self.warp is not None:
            mean, variance = self.warp.restored(mean, variance, *np.transpose(marks, (1, 2, 0)))
        if not self.form.log:
            return mean, np.sqrt(variance)
        mean = np.exp(np.minimum(mean, self.ceiling))
        return mean, mean * np.sinh(np.minimum(np.sqrt(variance), _HEADROOM))

    def to_dict(self) -> dict[str, Any]:
        warp = self.warp and {key: packed(getattr(self.warp, key)) for key in ("axis", "usual", "grid")}
        parts = {"components": self.components.to_dict(), "marks": [model.to_dict() for model in self.marks]}
        return {"form": asdict(self.form), "ceiling": self.ceiling, "warp": warp, **parts}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        form, marks = Form(**data["form"]), [Checked.from_dict(each) for each in data["marks"]]
        warp = Warp(form, **{key: unpacked(each) for key, each in data["warp"].items()}) if form.feature else None
        one_of(form.ends, "ends", ENDS)
        if len(marks) != (form.count * (1 + form.widths) if form.feature else 0):
            raise ValueError("its marks do not suit its form")
        return cls(form, Components.from_dict(data["components"]), number(data["ceiling"], "ceiling"), warp, marks)
