"""The kinds of model: how each is fitted and read back, and which takes its place on data that it does not suit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import UNREADABLE, InputError, one_of, table
from ..kriging import Kriging, KrigingModel
from ..kriging.enhanced import Enhanced
from ..kriging.hedged import Hedged
from ..kriging.patches import Patchwork
from ..kriging.refit import retune, uncalibrated
from .blend.model import FULL, HURRIED, LEAST, Blend, Effort, light
from .dependent import DependentModel, DependentSystem
from .fused import Fused
from .protocol import Surrogate
from .recipe import Recipe
from .spline import Spline

EXACT_ROWS = 2000
"""One factorisation of more rows would take seconds in every iteration."""
HEDGED_ROWS = 300
"""Up to this many rows, the second fit of a hedged model costs little."""
BLEND_ROWS, BLEND_VARIABLES = 1200, 30
"""Past either, tuning a dozen kernels would take minutes."""
TURNS = 2
"""Blends that a hurried fit tunes. Each takes up to a second."""
DEPENDENT_ROWS = 1500
"""Dependent metamodels take three fits for each output, and twenty more for their cross-validation."""


@dataclass(frozen=True, eq=False)
class Training:
    """The values y (n,) of one output at u (n, d). `start` is an earlier model's `hyperparameters`, or empty."""

    u: Floats
    y: Floats
    kriging: Kriging
    start: Mapping[str, Any]
    recipe: Recipe
    scatters: bool = False
    slopes: Floats | None = None
    """The derivatives (n, d) by u, NaN where one is missing, if there are any to use."""

    @property
    def kriging_start(self) -> Mapping[str, Any] | None:
        """The warm start, unless it is another kind's."""
        return self.start if "kernel" in self.start else None


@dataclass(frozen=True)
class Kind:
    """`fit` takes all outputs at once, since some kinds model them together."""

    fit: Callable[[Sequence[Training]], Sequence[Surrogate]]
    load: Callable[[Mapping[str, Any]], Surrogate]
    suits: Callable[[Training], bool] = lambda data: True
    otherwise: str = "kriging"


def _each(fit: Callable[[Training], Surrogate]) -> Callable[[Sequence[Training]], Sequence[Surrogate]]:
    return lambda outputs: [fit(data) for data in outputs]


def _kriging(data: Training) -> KrigingModel:
    if data.recipe.refit == "when grown":
        model = data.kriging.fit(data.u, data.y, data.kriging_start)
    else:
        model = retune(data.kriging, data.u, data.y, data.kriging_start, data.recipe.refit)
    return model if data.recipe.calibrated else uncalibrated(model)


def _blend(data: Training, effort: Effort) -> Blend:
    return Blend.fit(data.u, data.y, data.kriging.noisy or data.scatters, data.kriging.categorical, data.start, effort)


def _blends(outputs: Sequence[Training]) -> list[Surrogate]:
    """In a hurry, only the outputs that have waited longest are tuned."""
    if not outputs[0].recipe.hurried:
        return [_blend(data, FULL) for data in outputs]
    due = sorted(outputs, key=lambda data: dict(data.start).get("tuned", 0))[:TURNS]
    return [_blend(data, HURRIED if data in due else LEAST) for data in outputs]


def _suits_blend(data: Training) -> bool:
    n, d = data.u.shape
    return bool(d + 3 <= n <= BLEND_ROWS and d <= BLEND_VARIABLES and np.ptp(data.y) > 1e-11 * abs(data.y).max())


def _dependent(outputs: Sequence[Training]) -> list[Surrogate]:
    y = np.column_stack([data.y for data in outputs])
    system = DependentSystem.fit(outputs[0].u, y, [(data.kriging, data.start) for data in outputs])
    return [DependentModel(system, i) for i in range(len(outputs))]


KINDS = {
    "kriging": Kind(_each(_kriging), KrigingModel.from_dict, lambda data: len(data.y) <= EXACT_ROWS, "patchwork"),
    "patchwork": Kind(
        _each(lambda data: Patchwork.fit(data.kriging, data.u, data.y, data.kriging_start)), Patchwork.from_dict
    ),
    "hedged": Kind(
        _each(lambda data: Hedged.fit(data.kriging, data.u, data.y, data.kriging_start)),
        Hedged.from_dict,
        lambda data: len(data.y) <= HEDGED_ROWS,
    ),
    "blend": Kind(_blends, Blend.from_dict, _suits_blend),
    "light blend": Kind(
        _each(lambda data: _blend(data, light(data.u.shape[1]))), Blend.from_dict, _suits_blend, "hedged"
    ),
    "bspline": Kind(_each(lambda data: Spline.fit(data.u, data.y, data.kriging.noisy)), Spline.from_dict),
    "dependent": Kind(_dependent, DependentModel.from_dict, lambda data: 3 <= len(data.y) <= DEPENDENT_ROWS),
}
_COMPOUND: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "fused": lambda data: Fused.from_dict(data, load_model),
    "enhanced": Enhanced.from_dict,
}
"""The kinds that `fit` puts together itself, and how each is read back."""


def load_model(data: Mapping[str, Any]) -> Surrogate:
    """The model whose `to_dict()` gave `data`. A hedged model is stored as kriging with a `rival`."""
    kind = one_of(table(data, "model").get("kind"), "model.kind", [*KINDS, *_COMPOUND])
    try:
        if data["format"] != 1:
            raise ValueError(f"its format is {data['format']!r}, and this version reads 1")
        return (_COMPOUND.get(kind) or KINDS["hedged" if "rival" in data else kind].load)(data)
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError("model", f"it cannot be read ({error!r})", "Give what to_dict() returned.") from None
