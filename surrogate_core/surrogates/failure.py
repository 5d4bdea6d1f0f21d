"""Where the simulator fails: a Gaussian-process classifier, fitted by expectation propagation.

Minka (2001); the equations are those of Rasmussen and Williams (2006, section 3.6), with all sites updated at once.
A design works where a smooth latent function, plus standard normal noise, is positive. A great amplitude of that
function makes a sharp border, and a small one explains failures that come by chance.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.special import log_ndtr

from ..base.arrays import Floats
from ..base.normal import hazard
from ..data.history import History
from ..data.subset import representative
from ..kriging import Kriging, KrigingModel
from ..kriging.factor import solve
from ..kriging.frame import Frame
from ..kriging.kernels import Radial, matern52
from ..spec.problem import Problem

MOST_ROWS = 200
"""Each fit factorises a matrix of this size some fifty times."""
SWEEPS = 12
"""With a damping of 0.6, the sites have settled by then."""
SHAPES = ((1.0, 2.0, 0.5), (1e3, 1.0, 0.5), (1e6, 3.0, 0.0), (1e8, 6.0, 1.0))
"""Amplitude, multiple of the length scales, and how far these differ between variables. The shapes range from failures
by chance to a sharp, flat border, and leave-one-out chooses one."""
SAFE = 1.0
"""Standard deviations by which a proposal stays on the side that works, as a failed run teaches little."""
WARINESS, RECENT = 0.5, 20
"""How many more for each failure among the most recent rows, so that the search backs off a border it misjudges."""
_KERNEL = Radial(matern52)


@dataclass(frozen=True, eq=False)
class FailureClassifier:
    """The latent function, as a model: a design works with probability Phi(mean / std)."""

    frame: Frame
    stretch: Floats
    amplitude: float
    Z: Floats
    weights: Floats
    root: Floats
    """A matrix whose product with a point's covariances has the explained variance as its squared norm."""
    merit: float
    """The leave-one-out log probability of the labels."""
    margin: float = 0.0
    """The mean / std that counts as safe. It never asks for more than some designs that worked have."""

    def predict(self, X: Floats, return_std: Literal[True] = True) -> tuple[Floats, Floats]:
        return self._moments(_KERNEL.correlate(self.frame.embed(X) * self.stretch, self.Z)[0])[:2]

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        Z, numeric = self.frame.embed(X) * self.stretch, self.frame.numeric
        k, G = _KERNEL.correlate(Z, self.Z)
        mean, std, known = self._moments(k)
        slopes = np.zeros((2, *X.shape))
        for slope, weights in zip(slopes, (self.weights, -(known @ self.root) / std[:, None]), strict=True):
            pulled = self.amplitude * _KERNEL.pull(G * weights, Z, self.Z) * self.stretch
            slope[:, numeric] = pulled[:, : len(numeric)] / self.frame.span[numeric]
        return mean, std, slopes[0], slopes[1]

    def log_probability(self, u: Floats) -> Floats:
        """The logarithm of the probability that each design works."""
        mean, std = self.predict(u)
        return np.asarray(log_ndtr(mean / std))

    def shortfall(self, u: Floats) -> Floats:
        """By how many standard deviations each design falls short of being safe."""
        mean, std = self.predict(u)
        return np.asarray(np.maximum(self.margin - mean / std, 0.0))

    def _moments(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        covariance = self.amplitude * (k + 1)
        known = covariance @ self.root.T
        variance = np.maximum(2 * self.amplitude - (known**2).sum(axis=1), 0.0)
        return covariance @ self.weights, np.sqrt(variance + 1), known


def fit_failure(problem: Problem, history: History) -> FailureClassifier | None:
    """The model of where designs work, or None unless some have worked and some have failed."""
    if not ((history := history.finest).failed.any() and history.done.any()):
        return None
    if FailureClassifier not in history.memo:
        history.memo[FailureClassifier] = _fit(problem, history)
    classifier: FailureClassifier = history.memo[FailureClassifier]
    return classifier


def _fit(problem: Problem, history: History) -> FailureClassifier:
    failed = representative(np.flatnonzero(history.failed)[::-1], MOST_ROWS // 2)
    done = representative(np.flatnonzero(history.done)[::-1], MOST_ROWS - len(failed))
    u, labels = history.u[np.concatenate([done, failed])], np.repeat([1.0, -1.0], [len(done), len(failed)])
    rough = Kriging("matern52", "constant", noisy=True, categorical=problem.space.categorical).fit(u, labels)
    frame = Frame.around(u, labels, problem.space.categorical)
    best = max((_propagate(rough, frame, *shape) for shape in SHAPES), key=lambda classifier: classifier.merit)
    mean, std = best.predict(history.u[done])
    lately = history.failed[~history.pending][-RECENT:].sum()
    reachable = np.quantile(mean / std, 0.9) if best.amplitude > 1 else np.median(mean / std) - 0.3
    return replace(best, margin=float(min(SAFE + WARINESS * lately, reachable)))


def _propagate(
    rough: KrigingModel, frame: Frame, amplitude: float, multiple: float, contrast: float
) -> FailureClassifier:
    """The classifier whose length scales are a multiple of those of a regression on the labels."""
    labels = rough.y
    lengths = np.maximum(rough.lengthscales, 0.3) ** contrast * 0.7 ** (1 - contrast)
    stretch = (frame.span / (multiple * lengths))[frame.owner]
    Z = frame.embed(rough.X) * stretch
    K = amplitude * (_KERNEL.correlate(Z, Z)[0] + 1)
    precision, shift = np.zeros(len(labels)), np.zeros(len(labels))
    for sweep in range(SWEEPS + 1):
        scale = np.sqrt(precision)
        root = solve(dpotrf(np.eye(len(K)) + scale[:, None] * K * scale, lower=1)[0], np.diag(scale))
        known = root @ K
        weights = shift - root.T @ (known @ shift)
        mean, variance = K @ weights, np.maximum(K.diagonal() - (known**2).sum(axis=0), 1e-6)
        cavity = 1 / np.maximum(1 / variance - precision, 1e-12)
        centre, spread = cavity * (mean / variance - shift), np.sqrt(1 + cavity)
        z = labels * centre / spread
        if sweep < SWEEPS:
            pull = hazard(z)
            bend = pull * (z + pull) / spread**2
            wanted = bend / np.maximum(1 - bend * cavity, 1e-12)
            precision += 0.6 * (wanted - precision)
            shift += 0.6 * (wanted * centre + labels * pull / spread * (1 + wanted * cavity) - shift)
    return FailureClassifier(frame, stretch, amplitude, Z, weights, root, float(log_ndtr(z).sum()))
