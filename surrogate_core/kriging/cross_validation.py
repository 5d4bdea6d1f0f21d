"""Hyperparameters of least leave-one-out error, from the closed form of Dubrule (1983)."""

import math

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Floats
from .likelihood import Trial


def loss_and_gradient(trial: Trial) -> tuple[float, Floats]:
    """n/2 times the logarithm of the squared errors, plus the prior, which keeps flat directions in check."""
    P = np.tril(trial.factor.precision())
    P += np.tril(P, -1).T
    diagonal, alpha = np.maximum(P.diagonal(), 1e-12), trial.factor.alpha
    errors = alpha / diagonal
    total, n = float(errors @ errors) + 1e-26, len(errors)
    cross = np.outer(P @ (errors / diagonal), alpha)
    W = 2 * (P * (errors**2 / diagonal)) @ P - cross - cross.T
    return n / 2 * math.log(total) + trial.prior[0], n / (2 * total) * trial.trace(W.T) + trial.prior[1]


def cross_validate(start: Trial) -> Trial:
    """The trial of least error near `start`."""
    likelihood = start.likelihood
    found = minimize(
        lambda t: loss_and_gradient(Trial(likelihood, t)),
        start.t,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack(likelihood.bounds),
        options={"maxfun": 40, "ftol": 1e-4},
    )
    return Trial(likelihood, found.x)
