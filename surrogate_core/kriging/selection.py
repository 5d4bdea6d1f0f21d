"""The choice of kernel and trend, and first fits that work upwards from a part of the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from .factor import Factor
from .likelihood import LEAST_NUGGET, ROUNDING, Likelihood, Trial
from .newton import descend

SMALL = 160  # rows up to which a fit starts from a guess, rather than from a fit to a third of them
# The smoothest kernel, once it has won on a third of the rows, wins on all, unless they show roughness that shortens
# its length scales. This is the fall in their mean logarithm that brings the other kernels back.
SHRINKAGE = 0.1
AUTO_KERNELS = ("gaussian", "matern52", "matern32")
# The logarithm of the length scale at which a kernel looks like the Gaussian one of length scale 1.
REACH = {"gaussian": 0.0, "matern52": 0.7, "matern32": 1.1}
NUGGETS = (1e-6, 1e-3, 1.0)  # from which a fit that smooths may start


def choose_kernel(likelihood: Likelihood, kernels: Sequence[str], start: Floats | None = None) -> Trial:
    """The best fit among `kernels`, given from smooth to rough. `start` belongs to the kernel of `likelihood`."""
    n, d = likelihood.X.shape
    if from_part := start is None and n > max(SMALL, 12 * d):
        rows = np.random.default_rng(0).permutation(n)[: max(n // 3, 100)]
        X, y = likelihood.X[rows], likelihood.y[rows]
        coarse = choose_kernel(replace(likelihood, frame=likelihood.frame.with_trend("constant", X), X=X, y=y), kernels)
        likelihood, start = replace(likelihood, kernel=coarse.likelihood.kernel), coarse.t
        if n > 4 * SMALL:
            kernels = [likelihood.kernel]
        del coarse
    best = _from_guess(likelihood) if start is None else descend(Trial(likelihood, start))
    best = choose_nugget(best) if likelihood.rough else best
    if from_part and start is not None and likelihood.kernel == kernels[0] and (start - best.t)[:d].mean() < SHRINKAGE:
        return best
    if start is not None and n <= SMALL:  # an earlier fit may lead into a poor local optimum
        best = min(best, _from_guess(likelihood, best.loss), key=lambda trial: trial.loss)
    place = kernels.index(likelihood.kernel)
    for others in (kernels[place + 1 :], kernels[:place][::-1]):
        for kernel in others:
            other = _with_kernel(best, kernel)
            if other.loss >= best.loss:
                break
            best = other
        if best.likelihood.kernel != likelihood.kernel:
            break
    return best


def _from_guess(likelihood: Likelihood, rival: float = np.inf) -> Trial:
    trials = (Trial(likelihood, likelihood.guess(shift)) for shift in (-1.2, 0.0, 1.0))
    return descend(min(trials, key=lambda trial: trial.loss), rival=rival)


def _with_kernel(best: Trial, kernel: str) -> Trial:
    likelihood, t = replace(best.likelihood, kernel=kernel), best.t.copy()
    t[: likelihood.d] += REACH[kernel] - REACH[best.likelihood.kernel]
    return descend(Trial(likelihood, t), rival=best.loss)


def choose_nugget(best: Trial) -> Trial:
    """The better of `best` and a fit from the other side: one that smooths if it interpolates, and the reverse.

    The likelihood has a hill for each. Short length scales can follow any roughness, and no slope leads from there to
    the long ones that go with a nugget.
    """
    likelihood, d = best.likelihood, best.likelihood.d
    if best.nugget * best.factor.variance > ROUNDING:
        starts = [likelihood.pack(best.t[:d] + shift, LEAST_NUGGET, best.power) for shift in (-1.0, 0.0)]
    else:
        longer = np.maximum(best.t[:d], likelihood.typical - 0.5)
        starts = [likelihood.pack(longer, nugget, best.power) for nugget in NUGGETS]
    other = descend(min((Trial(likelihood, t) for t in starts), key=lambda trial: trial.loss), rival=best.loss)
    return min(best, other, key=lambda trial: trial.loss)


def choose_trend(best: Trial) -> tuple[Trial, str]:
    """A richer trend than the constant one of `best`, if it clearly lowers the leave-one-out error."""
    likelihood = best.likelihood
    n, d = likelihood.X.shape
    if n < 2 * d + 4 or n > 4 * SMALL:
        return best, "constant"
    chosen, error = "constant", _error(best.factor.alpha, best.precision_diagonal())
    bar, candidate, inverse = error, likelihood, best.precision_diagonal() + best.factor.trend_diagonal()
    for trend in ("linear", "quadratic"):
        richer = replace(likelihood, frame=likelihood.frame.with_trend(trend, likelihood.X))
        if richer.frame.terms.shape[1] <= n / 2:
            factor = Factor.of(best.factor.L, *richer.data[1:])
            if (lower := _error(factor.alpha, inverse - factor.trend_diagonal())) < 0.8 * bar:
                chosen, bar, candidate = trend, lower, richer
    if chosen == "constant":
        return best, chosen
    other = descend(Trial(candidate, best.t))
    other = choose_nugget(other) if likelihood.rough else other
    return (
        (other, chosen) if _error(other.factor.alpha, other.precision_diagonal()) < 0.8 * error else (best, "constant")
    )


def _error(alpha: Floats, diagonal: Floats) -> float:
    return float(np.linalg.norm(alpha / np.maximum(diagonal, 1e-12)))
