"""Which forms are worth a fit: a quick cross-validation of many, under kriging that is not tuned for any."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...base.arrays import Floats
from .landmarks import FEATURES, landmarks
from .smoother import Smoother
from .warp import ENDS, Form, Warp, cubic

DECADES = 30.0
"""The ratio of the greatest value to the least from which a logarithm is tried. Below it, it changes little."""
LEAST_POINTS = 16
"""Fewer points do not show where a feature lies between them."""
REFINED = 2
"""Sets of landmarks, the best ones, whose widths and ends are varied too."""
TOLL = 1.15
"""The factor on the squared error for each mark, so that one that the curves do not have is not taken by luck."""


def scales(values: Floats) -> list[Form]:
    """The forms without registration."""
    return [Form(), Form(log=True)] if 0 < DECADES * values.min() < values.max() else [Form()]


def promising(axis: Floats, values: Floats, plain: list[Form], smoothers: Sequence[Smoother]) -> list[Form]:
    """Registered versions of the `plain` forms, the best first."""
    if len(axis) < LEAST_POINTS:
        return []
    scaled = {form.log: np.log(values) if form.log else values for form in plain}
    found = cache(lambda log, feature, count: landmarks(axis, scaled[log], feature, count))

    @cache
    def error(form: Form) -> float:
        marks = found(form.log, form.feature, form.count)[:, : form.count * (1 + form.widths)]
        warp = Warp.of(form, axis, marks)
        at = np.hstack([_left_out(mark[:, None], smoothers) for mark in marks.T])
        shape = _left_out(warp.aligned(scaled[form.log], marks), smoothers)
        mean = cubic(warp.grid, shape, warp.onto(at))
        mean = np.exp(np.minimum(mean, 1.0)) if form.log else mean
        return float(np.mean((mean - values) ** 2) * TOLL ** marks.shape[1])

    counts = [(feature, count + 1) for feature, most in FEATURES.items() for count in range(most)]
    first = sorted((Form(form.log, *each, ends="shift") for form in plain for each in counts), key=error)[:REFINED]
    return sorted((replace(f, widths=w, ends=e) for f in first for w in (False, True) for e in ENDS), key=error)


def _left_out(values: Floats, smoothers: Sequence[Smoother]) -> Floats:
    """Each row of values (n, c) as the best of the smoothers predicts it from the others."""
    return values - min((each.cross_errors(values)[0] for each in smoothers), key=lambda errors: np.sum(errors**2))
