"""Principal components of curves, with kriging for their scores (Higdon, Gattiker, Williams and Rightley 2008).

Kriging is linear in its values. So the late components share models, and keeping them all costs next to nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from ...base.arrays import Floats
from ...kriging import KrigingModel
from ..checked import Checked
from .packing import packed, unpacked
from .smoother import Smoother

MOST = 100
"""Components that are kept. What the others hold counts as error."""
FAINT = 1e-12
"""The share of the first component's variance below which a component is lost in the rounding of the Gram matrix."""
FOLDS = 10
"""Bases that cross-validation finds anew, each without a tenth of the rows."""

Fitter = Callable[[str, Floats], Checked]
"""Fits kriging to values (n,) at the rows. The name is that of its warm start."""


@dataclass(frozen=True, eq=False)
class Components:
    """Curves as `mean` (q,) plus `scores` (n, r) times `basis` (r, q)."""

    mean: Floats
    basis: Floats
    scores: Floats
    errors: Floats
    """(n, r): by how much the scores are missed when the row is left out of the basis and of the kriging."""
    variances: Floats
    """(g, q): the variance of each group's process, as those errors show it."""
    truncation: Floats
    """(q,): the variance that the basis leaves."""
    firsts: Sequence[int]
    """Each group's first component, from whose scores its model was tuned."""
    models: Sequence[Checked]
    smoothers: Sequence[Smoother]

    @classmethod
    def fit(cls, values: Floats, fitter: Fitter, firsts: Sequence[int]) -> Self:
        mean = values.mean(axis=0)
        basis = principal(values - mean, MOST)
        scores = (values - mean) @ basis.T
        truncation = np.mean((values - mean - scores @ basis) ** 2, axis=0)
        firsts = [first for first in firsts if first < len(basis)]
        models = [fitter(f"score {first}", scores[:, first]) for first in firsts]
        parts, shares = _cross_validated(scores, firsts, smoothers := _smoothers(models))
        covariances = (part.T @ (part / share[:, None]) / len(part) for part, share in zip(parts, shares, strict=True))
        variances = np.array([abs((covariance @ basis * basis).sum(axis=0)) for covariance in covariances])
        return cls(mean, basis, scores, parts.sum(axis=0), variances, truncation, firsts, models, smoothers)

    @cached_property
    def scatter(self) -> Floats:
        """The variance (q,) that no number of rows would remove. It is noise, or detail that looks like noise."""
        return np.asarray(np.array([each.nugget for each in self.smoothers]) @ self.variances + self.truncation)

    @property
    def hardest(self) -> KrigingModel:
        """The model of the group with the most error."""
        sizes = [np.sum(group**2) for group in np.split(self.errors, self.firsts[1:], axis=1)]
        return self.smoothers[int(np.argmax(sizes))].model

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance (k, q), without the `scatter`."""
        groups = np.split(self.scores, self.firsts[1:], axis=1)
        means, shares = zip(*(m.predict(u, s) for m, s in zip(self.smoothers, groups, strict=True)), strict=True)
        variance = np.transpose(shares) @ self.variances
        if (blind := self.models[0].blind.std(u)).any():
            spread = np.mean(self.scores**2, axis=0)
            variance = np.maximum(variance, np.outer(blind**2 / spread[0], spread @ self.basis**2))
        return self.mean + np.hstack(means) @ self.basis, variance

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the variance (n, q) of each row as predicted from the others, with the `scatter`."""
        shares = [each.cross_errors(self.scores[:, :1])[1] for each in self.smoothers]
        variance = np.transpose(shares) @ self.variances + self.truncation
        return self.mean + (self.scores - self.errors) @ self.basis, variance

    def to_dict(self) -> dict[str, Any]:
        arrays = {key: packed(getattr(self, key)) for key in _ARRAYS}
        return arrays | {"firsts": list(self.firsts), "models": [model.to_dict() for model in self.models]}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        firsts, models = [int(first) for first in data["firsts"]], [Checked.from_dict(each) for each in data["models"]]
        return cls(
            **{key: unpacked(data[key]) for key in _ARRAYS}, firsts=firsts, models=models, smoothers=_smoothers(models)
        )


_ARRAYS = ("mean", "basis", "scores", "errors", "variances", "truncation")


def _smoothers(models: Sequence[Checked]) -> list[Smoother]:
    return [Smoother.of(cast(KrigingModel, checked.model)) for checked in models]


def principal(centred: Floats, most: int) -> Floats:
    """The leading directions (r, q) of the rows, from the smaller Gram matrix. Equal rows have one, of zeros."""
    wide = len(centred) < centred.shape[1]
    sizes, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    if not sizes[-1] > 0:
        return np.zeros((1, centred.shape[1]))
    leading = vectors[:, ::-1][:, : min(most, int((sizes > FAINT * sizes[-1]).sum()))]
    return np.ascontiguousarray(np.linalg.qr(centred.T @ leading)[0].T if wide else leading.T)


def _cross_validated(scores: Floats, firsts: Sequence[int], smoothers: Sequence[Smoother]) -> tuple[Floats, Floats]:
    """Each group's part (g, n, r) of the leave-one-out errors, and its variance (g, n).

    A basis that has seen a row puts that row's oddities into components of their own, where they are easy to get right.
    So the groups are those of a basis without the row, and the last one takes all that this basis lacks.
    """
    n, r = scores.shape
    errors, shares = zip(*(each.cross_errors(scores) for each in smoothers), strict=True)
    parts = np.zeros((len(firsts), n, r))
    for fold in range(min(FOLDS, n)):
        out = np.arange(n) % FOLDS == fold
        others = scores[~out] - scores[~out].sum(axis=0) / max((~out).sum(), 1)
        basis = np.linalg.eigh(others.T @ others)[1][:, ::-1]
        for g, (first, last) in enumerate(pairwise([*firsts, r])):
            parts[g, out] = errors[g][out] @ basis[:, first:last] @ basis[:, first:last].T
    return parts, np.array(shares)
