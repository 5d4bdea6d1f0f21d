"""Which kernels a blend holds, and with what weights.

Kernels on the same scale are weighed by their evidence. The scales are weighed by leave-one-out errors in the
output's units, because evidence on a logarithmic scale rewards a close fit of values too small to matter.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...base.arrays import Floats
from ...kriging import Kriging
from .axes import Axes
from .kernels import Radial, Ridge, kernel_for
from .member import Member
from .tuning import Data, Fit, tune

STATIONARY = (
    "radial-gaussian",
    "radial-matern52",
    "factorial-gaussian",
    "factorial-matern32",
    "ridge-gaussian",
    "ridge-matern52",
)
VARYING = ("local-matern52", "local-matern32", "peaked-gaussian")
LOG = "log-"
"""The start of the name of a member on a logarithmic scale."""
GUIDE = "radial-matern52"
"""The member that is kept whatever its weight: it is seldom the best, and never far off."""
_TEMPERATURE = 2.0
"""Evidence is divided by this, since no kernel is the true one."""
_FIELD_COST = 3.0
"""Minus the log prior of a kernel with a field, whose many parameters fit chance too."""
_LEAST_WEIGHT = 0.02
"""A lighter member would cost as much time as any other, and change little."""
_MOST_VARIABLES = 6
"""With more variables, the knots of a field are too far apart to tell one place from another."""


def start_at(name: str, axes: Axes, data: Data, t: Floats) -> Fit:
    """The member called `name`, untuned."""
    return Fit(kernel_for(name.removeprefix(LOG), axes), data, t, name.startswith(LOG))


def choose(axes: Axes, data: Data, earlier: Mapping[str, Floats]) -> list[Member]:
    """Tune every kernel, from a guess or from its `earlier` parameters, and keep those that matter."""
    guess = _Guess(axes, data)
    numeric = len(axes.numeric)
    names = [name for name in STATIONARY if numeric > 1 or not name.startswith("ridge")]
    if axes.d == 1:
        names = [name for name in names if name != "factorial-gaussian"]
    names += [LOG + name for name in names] + list(VARYING if 0 < numeric <= _MOST_VARIABLES else ())
    fits: dict[str, Fit] = {}
    for name in names:
        starts = [start_at(name, axes, data, t) for t in guess.starts(kernel_for(name.removeprefix(LOG), axes), name)]
        if plain := fits.get(name.removeprefix(LOG)):
            starts.append(start_at(name, axes, data, plain.t))
        tuned = [tune(min(starts, key=lambda fit: fit.loss), 25)]
        if name == "factorial-gaussian":
            tuned.append(tune(start_at(name, axes, data, guess.additive()), 25))
        if name in earlier:
            tuned.append(tune(start_at(name, axes, data, earlier[name]), 10))
        fits[name] = min(tuned, key=lambda fit: fit.loss)
    return weigh(fits)


def weigh(fits: Mapping[str, Fit]) -> list[Member]:
    """The members that matter, the weightiest first."""
    groups = [_group({name: fit for name, fit in fits.items() if fit.scaled == scaled}) for scaled in (False, True)]
    (_, plain_error, plain_evidence), (others, error, evidence) = groups
    share = 0.0
    if others:
        odds = 8 * math.log(plain_error / error) + np.clip((plain_evidence - evidence) / _TEMPERATURE, -10, 1.5)
        share = float(softmax([0.0, odds])[1])
    members = [
        replace(member, weight=member.weight * part)
        for (group, _, _), part in zip(groups, (1 - share, share), strict=True)
        for member in group
    ]
    kept = sorted((m for m in members if m.weight >= _LEAST_WEIGHT or m.name == GUIDE), key=lambda m: -m.weight)
    total = sum(member.weight for member in kept)
    return [replace(member, weight=member.weight / total) for member in kept]


def _group(fits: Mapping[str, Fit]) -> tuple[list[Member], float, float]:
    """The members on one scale, the leave-one-out error of the stationary ones, and the best evidence."""
    if not fits:
        return [], math.inf, math.inf
    members = [Member(name, fit) for name, fit in fits.items()]
    y, steady = members[0].fit.data.y, np.array([name not in VARYING for name in fits])
    evidence = np.array([fit.evidence() for fit in fits.values()]) + _FIELD_COST * ~steady
    tuned = np.array([_size(y - member.leave_one_out()[0]) for member in members])
    errors = np.array([y - member.leave_one_out(1 + np.minimum(member.fit.leverage(), 3.0))[0] for member in members])
    error = _size(softmax(-evidence[steady] / _TEMPERATURE) @ errors[steady])
    # A field can explain any row that it has seen, so its error is taken from its lead in evidence.
    least = ~steady * error * np.exp(np.minimum((evidence - evidence[steady].min()) / len(y), 0.0))
    inflations = np.maximum(np.maximum([_size(e) for e in errors], least) / tuned, 1.0)
    weights = softmax(-evidence / _TEMPERATURE)
    weighed = [Member(m.name, m.fit, float(w), float(i)) for m, w, i in zip(members, weights, inflations, strict=True)]
    return weighed, error, float(evidence.min())


def _size(errors: Floats) -> float:
    return math.sqrt(float(np.mean(errors**2))) + 1e-15


class _Guess:
    """Starting parameters, from a plain kriging model."""

    def __init__(self, axes: Axes, data: Data) -> None:
        model = Kriging("matern52", "constant", data.noisy, axes.categorical).fit(data.u, data.y)
        self.axes, self.scales = axes, np.log(model.lengthscales)
        self.slopes = model.gradients(data.u)[2][:, axes.numeric]
        self.nugget = math.log(max(model.hyperparameters["nugget"], 1e-11))

    def starts(self, kernel: Radial, name: str) -> list[Floats]:
        scales, own = self.scales - 0.5 * name.endswith("gaussian"), kernel.prior[0]
        pairs = [(scales, own), (scales - 0.7, own)]
        if isinstance(kernel, Ridge):
            steepest = np.linalg.svd(self.slopes, full_matrices=False)[2][0]
            steepest *= np.linalg.norm(steepest * np.exp(-scales[self.axes.numeric]))
            pairs = [(scales + 0.3, 0.7 * steepest), (scales + 1.5, steepest)]
        elif "factorial" in name:
            pairs.append((np.minimum(scales, -1.0), own - 2))
        return [np.concatenate([logs, np.zeros(self.axes.d), rest, [self.nugget]]) for logs, rest in pairs]

    def additive(self) -> Floats:
        """A factorial kernel with short scales and no interactions. Waves along one axis can fool plain kriging."""
        return np.append(np.repeat([-2.3, 0.0, -6.0], self.axes.d), self.nugget)
