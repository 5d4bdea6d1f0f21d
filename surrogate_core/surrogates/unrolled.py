"""Every kind of model with its weights worked out, for a reader that predicts without this package.

The report's page is that reader: its `models.js` has the formulas that go with these numbers. Unlike `to_dict`, this
is no stable format, and it holds arrays.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import singledispatch
from typing import Any

import numpy as np

from ..kriging import KrigingModel
from ..kriging.enhanced import Enhanced
from ..kriging.hedged import MOST_WIDENING, Hedged
from ..kriging.patches import Patchwork
from ..kriging.unrolled import unrolled_enhanced, unrolled_kriging, unrolled_patchwork
from ..spec.formula import Step
from . import dependent
from .blend import model as blend
from .blend.choice import LOG
from .blend.kernels import Local, Peaked
from .blend.member import Member
from .checked import Checked
from .composite import Composite
from .fused import Fused
from .spline import Spline


@singledispatch
def unrolled(model: object) -> dict[str, Any]:
    """The numbers from which the model's mean, standard deviation and noise follow, with its `kind`."""
    raise TypeError(f"a {type(model).__name__} cannot be unrolled")


unrolled.register(KrigingModel, unrolled_kriging)
unrolled.register(Enhanced, unrolled_enhanced)
unrolled.register(Patchwork, unrolled_patchwork)


def unrolled_steps(steps: Sequence[Step]) -> list[Any]:
    """A postfix program in which a function is a pair of its name in NumPy and the number of its arguments."""
    return [[step.__name__, step.nin] if isinstance(step, np.ufunc) else step for step in steps]


@unrolled.register
def _checked(model: Checked) -> dict[str, Any]:
    own = {"model": unrolled(model.model), "noise": model.noise}
    return {"kind": "checked", **own, "X": model.X, "blind": model.blind.to_dict()}


@unrolled.register
def _composite(model: Composite) -> dict[str, Any]:
    """Its parts are named, and not held."""
    programs = [[name, unrolled_steps(steps)] for name, steps in model.formula.programs.items()]
    normals: Any = model.normals if model.parts else []
    return {"kind": "formula", "programs": programs, "parts": model.formula.parts, "normals": normals}


@unrolled.register
def _fused(model: Fused) -> dict[str, Any]:
    """With z the mean of `low`, the mean is `ratio` backward(z) plus that of `residual`, and the noise is the latter's.

    The deviation is the hypotenuse of that of `residual` and of |ratio| slope(z) sqrt(1 - exp(-r^2 / fading^2)) times
    that of `low`, where r is the distance from the nearest of the rows X. `transform` gives backward and its slope.
    """
    parts = {"low": unrolled(model.low), "residual": unrolled(model.residual), "transform": asdict(model.transform)}
    return {"kind": "fused", **parts, "ratio": model.ratio, "X": model.X, "fading": model.fading}


@unrolled.register
def _hedged(model: Hedged) -> dict[str, Any]:
    return {"kind": "hedged", "model": unrolled(model.model), "rival": unrolled(model.rival), "most": MOST_WIDENING}


@unrolled.register
def _dependent(model: dependent.DependentModel) -> dict[str, Any]:
    system = model.system
    models = {key: [unrolled(each) for each in getattr(system, key)] for key in ("alone", "together")}
    solving = {"sweeps": dependent._SWEEPS, "settled": dependent._SETTLED, "plausible": dependent._PLAUSIBLE}
    return {"kind": "dependent", "output": model.i, "spans": system._spans, **models, **solving}


@unrolled.register
def _spline(model: Spline) -> dict[str, Any]:
    """The variance is `misfit` plus `rate` times the squared distance from the nearest row."""
    misfit, farther = model._deviation(np.array([0.0, 1.0])) ** 2
    shape = {"knots": [axis.t for axis in model._axes], "degree": model._axes[0].k}
    values = {"control": model._span * model._control, "level": model.y.mean()}
    return {"kind": "bspline", "X": model.X, **shape, **values, "misfit": misfit, "rate": farther - misfit}


@unrolled.register
def _blend(model: blend.Blend) -> dict[str, Any]:
    mixing = {"unit": model.unit, "calibration": model.calibration, "doubt": blend._DOUBT}
    return {"kind": "blend", "X": model.X, **mixing, "members": [_member(member) for member in model.members]}


def _member(member: Member) -> dict[str, Any]:
    fit, kernel = member.fit, member.fit.kernel
    form, profile = member.name.removeprefix(LOG).split("-")
    shape = {"form": form, "profile": profile, "t": fit.t, "own": fit.t[kernel.own], **asdict(kernel.axes)}
    if isinstance(kernel, Local | Peaked):
        shape |= {"knots": kernel._knots, "field": kernel._whitening @ fit.t[kernel.own]}
    return shape | {
        "weight": member.weight,
        "alpha": fit.factor.alpha,
        "level": member._z.mean() + fit.factor.beta[0],
        "std": member.inflation * math.sqrt(fit.factor.variance),
        "noise": math.sqrt(fit.noise_variance),
        "transform": asdict(member.transform),
    }
