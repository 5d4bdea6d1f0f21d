"""A projected Newton search for the most likely hyperparameters."""

import numpy as np
from scipy.linalg.lapack import dposv

from ..base.arrays import Floats
from .likelihood import Trial

LONGEST_STEP = 1.5
"""In the logarithm of a length scale. The quadratic model of the loss holds no farther."""


def descend(trial: Trial, steps: int = 25, rival: float = np.inf) -> Trial:
    """The best trial within `steps` steps. The search gives up when it cannot hope for a loss below `rival`.

    It ends once a step promises less than about 0.004 per row, which is 0.4% of the model's error.
    """
    likelihood = trial.likelihood
    tolerance = 0.03 + 0.004 * len(likelihood.y)
    last: tuple[Floats, Floats] | None = None
    for _ in range(steps):
        gradient, hessian = trial.derivatives()
        if last is not None:
            hessian = _with_secant(hessian, trial.t - last[0], gradient - last[1])
        step = _step(trial.t, gradient, hessian, *likelihood.bounds)
        promise = -float(gradient @ step) / 2
        if not promise > tolerance or (last is not None and trial.loss - 6 * promise - 2 > rival):
            break
        step[likelihood.d] = np.clip(step[likelihood.d], -2 * LONGEST_STEP, 2 * LONGEST_STEP)
        step *= min(1.0, LONGEST_STEP / max(abs(step[: likelihood.d]).max(), 1e-9))
        better = _backtrack(trial, step)
        if better is None:
            break
        last, gain, trial = (trial.t, gradient), trial.loss - better.loss, better
        if gain < tolerance / 2:
            break
    return trial


def _with_secant(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, which corrects the curvature along the last step."""
    pushed = hessian @ step
    expected, seen = float(step @ pushed), float(step @ change)
    if not expected > 0:
        return hessian
    if seen < 0.3 * expected:  # Powell's damping
        share = 0.7 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * pushed, 0.3 * expected
    return hessian - np.outer(pushed, pushed / expected) + np.outer(change, change / seen)


def _step(t: Floats, gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """The Newton step in the parameters that no bound holds."""
    low, high = t <= lower + 1e-9, t >= upper - 1e-9
    free = ~((low & (gradient > 0)) | (high & (gradient < 0)))
    while free.any():
        step = np.zeros(len(t))
        _, step[free], failed = dposv(hessian[free][:, free], -gradient[free])
        if failed:
            step[free] = -gradient[free] / (abs(hessian.diagonal()[free]) + 1)
        blocked = (low & (step < 0)) | (high & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked
    return np.zeros(len(t))


def _backtrack(trial: Trial, step: Floats) -> Trial | None:
    for length in (1.0, 0.35, 0.1):
        candidate = Trial(trial.likelihood, trial.t + length * step)
        if candidate.loss < trial.loss:
            return candidate
        del candidate  # its matrices must go before the next ones come
    return None
