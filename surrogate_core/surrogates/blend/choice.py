"""Which kernels a blend holds, and with what weights.

Kernels on the same scale are weighed by their evidence and their leave-one-out errors. The scales are weighed mostly by
those errors, in the output's units, because evidence on a logarithmic scale rewards a close fit of values too small to
matter.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...base.arrays import Floats
from ...kriging import Kriging
from ...sampling.lattice import lattice
from .axes import Axes
from .kernels import Pursuit, Quadratic, Radial, Ridge, kernel_for
from .member import Member
from .roughness import shows_roughness
from .tuning import Data, Fit, tune

LOG = "log-"
"""The start of the name of a member on a logarithmic scale."""
GUIDE = "radial-matern52"
"""The member that is kept whatever its weight: it is seldom the best, and never far off."""
QUADRATIC = "quadratic-matern52"
"""It has no logarithmic twin, whose exponential of a parabola would explode away from the rows."""
VARYING = ("local-matern52", "local-matern32", "peaked-gaussian")
_PLAIN = ("radial-gaussian", GUIDE, "factorial-gaussian", "factorial-matern32", "ridge-gaussian", "ridge-matern52")
_KINKED = ("radial-matern32", "ridge-matern32")  # without them, a kink among a search's rows passes for roughness
_SCALED = (*_PLAIN, "pursuit-gaussian")
EVERY = (*_SCALED, QUADRATIC, *(LOG + name for name in _SCALED), *VARYING)
"""The members that are tried for an output that is to be modelled..."""
FEW = (*_PLAIN, *_KINKED, QUADRATIC, *(LOG + name for name in _PLAIN if name.endswith(("gaussian", GUIDE))))
"""...and for the others, whose rows seldom say enough for the rest."""
_TEMPERATURE = 8.0
"""Evidence is divided by this, since no kernel is the true one."""
_SHARPNESS = 10.0
"""A member's weight also falls with this power of its leave-one-out error..."""
_SCALE = 4.0
"""...and that of a scale with this one."""
_FIELD_COST = 3.0
"""Minus the log prior of a kernel with a field, whose many parameters fit chance too."""
_LEAST_WEIGHT = 0.02
"""A lighter member would cost as much time as any other, and change little."""
_MOST_VARIABLES = 6
"""With more variables, the knots of a field are too far apart to tell one place from another."""
_MOST_LEADING, _SLIGHT = 8, 1e-3
"""Directions are sought among at most so many variables, without those that have a slighter share of the slopes."""
_WILD, _PROBES = 3.0, 64
"""A member is dropped if it is this many times less sure than the guide at so many points. However well it meets the
rows of a grid or a crowd, it swings between them."""
_NUGGETS = (-18.0, -12.0, -6.0)
"""Logarithms from which a fit of roughness may start. No slope leads there from a fit that interpolates."""


def start_at(name: str, axes: Axes, data: Data, t: Floats) -> Fit:
    """The member called `name`, untuned."""
    return Fit(kernel_for(name.removeprefix(LOG), axes), data, t, name.startswith(LOG))


def choose(axes: Axes, data: Data, whole: Data, earlier: Mapping[str, Floats], names: Sequence[str]) -> list[Member]:
    """Tune the kernels on `data`, a part of the `whole`, from a guess or `earlier` values, and keep those that matter.

    Unless the output is known to be noisy, it is first taken as exact. Some kernels are then offered a nugget, and if
    that shows roughness, all are.
    """
    guess = _Guess(axes, data)
    if guess.axes != axes:
        earlier = {name: t for name, t in earlier.items() if "pursuit" not in name}
    names = [name for name in names if _suits(name, guess.axes)]
    fits = _tune_each(names, guess, earlier)
    if not data.noisy:
        guess = _Guess(axes, replace(data, rough=True), guess.axes)
        best = sorted(fits, key=lambda name: _evidence(name, fits[name]))[:2]
        earlier = {name: fit.t for name, fit in fits.items()}
        rivals = _tune_each([name for name in names if name in (*best, names[0], QUADRATIC)], guess, earlier)
        if shows_roughness([(fit, _evidence(name, fit)) for name, fit in (*fits.items(), *rivals.items())], whole):
            fits = rivals | _tune_each([name for name in names if name not in rivals], guess, earlier)
    return weigh(fits)


def guide_alone(axes: Axes, data: Data) -> Member:
    """The guide with the length scales of plain kriging, which take a small part of the time of a choice."""
    guess = _Guess(axes, data)
    return Member(GUIDE, start_at(GUIDE, axes, data, guess.starts(kernel_for(GUIDE, axes), GUIDE)[0]))


def _suits(name: str, axes: Axes) -> bool:
    numeric = len(axes.numeric)
    if name in VARYING:
        return 0 < numeric <= _MOST_VARIABLES
    needs = {"ridge": numeric > 1, "pursuit": len(axes.leading) > 1, "factorial-gaussian": axes.d > 1}
    return all(met for word, met in (needs | {"quadratic": numeric > 0}).items() if word in name)


def _tune_each(names: Sequence[str], guess: "_Guess", earlier: Mapping[str, Floats]) -> dict[str, Fit]:
    axes, data = guess.axes, guess.data
    fits: dict[str, Fit] = {}
    for name in names:
        starts = guess.starts(kernel_for(name.removeprefix(LOG), axes), name)
        if plain := fits.get(name.removeprefix(LOG)):
            starts.append(plain.t)
        if data.rough:
            starts += [earlier[name], *(np.append(earlier[name][:-1], nugget) for nugget in _NUGGETS)]
        tuned = [tune(min((start_at(name, axes, data, t) for t in starts), key=lambda fit: fit.loss), 25)]
        if name == "factorial-gaussian" and not data.rough:
            tuned.append(tune(start_at(name, axes, data, guess.additive()), 25))
        if name in earlier and not data.rough:
            tuned.append(tune(start_at(name, axes, data, earlier[name]), 10))
        fits[name] = min(tuned, key=lambda fit: fit.loss)
    return fits


def _evidence(name: str, fit: Fit) -> float:
    return fit.evidence + _FIELD_COST * (name in VARYING)


def weigh(fits: Mapping[str, Fit]) -> list[Member]:
    """The members that matter, the weightiest first."""
    points = lattice(_PROBES, fits[GUIDE].data.u.shape[1])
    doubts = {name: _size(Member(name, fit).predict(points, True)[1]) for name, fit in fits.items()}
    fits = {name: fit for name, fit in fits.items() if doubts[name] <= _WILD * doubts[GUIDE]}
    groups = [_group({name: fit for name, fit in fits.items() if fit.scaled == scaled}) for scaled in (False, True)]
    (_, plain_error, plain_evidence), (others, error, evidence) = groups
    share = 0.0
    if others:
        odds = _SCALE * math.log(plain_error / error) + np.clip((plain_evidence - evidence) / _TEMPERATURE, -10, 1.5)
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
    evidence = np.array([_evidence(name, fit) for name, fit in fits.items()])
    tuned = np.array([_size(y - member.leave_one_out()[0]) for member in members])
    errors = np.array([y - member.leave_one_out(1 + np.minimum(member.fit.leverage(), 3.0))[0] for member in members])
    error = _size(softmax(-evidence[steady] / _TEMPERATURE) @ errors[steady])
    # A field can explain any row that it has seen, so its error is taken from its lead in evidence.
    least = ~steady * error * np.exp(np.minimum((evidence - evidence[steady].min()) / len(y), 0.0))
    sizes = np.maximum([_size(e) for e in errors], least)
    merits = -evidence / _TEMPERATURE - _SHARPNESS * np.log(sizes)
    weighed = [
        Member(m.name, m.fit, float(weight), float(inflation))
        for m, weight, inflation in zip(members, softmax(merits), np.maximum(sizes / tuned, 1.0), strict=True)
    ]
    return weighed, _size(softmax(merits[steady]) @ errors[steady]), float(evidence.min())


def _size(errors: Floats) -> float:
    return math.sqrt(float(np.mean(errors**2))) + 1e-15


class _Guess:
    """Starting parameters and the leading variables, from a plain kriging model."""

    def __init__(self, axes: Axes, data: Data, settled: Axes | None = None) -> None:
        model = Kriging("matern52", "constant", data.noisy or data.rough, axes.categorical).fit(data.u, data.y)
        self.data, self.scales, self.slopes = data, np.log(model.lengthscales), model.gradients(data.u)[2]
        self.nugget = math.log(max(model.hyperparameters["nugget"], 1e-11))
        sizes = (self.slopes**2).sum(axis=0)
        leading = np.flatnonzero(sizes > _SLIGHT * sizes.sum()).tolist()
        self.axes = settled or replace(axes, leading=tuple(leading) if len(leading) <= _MOST_LEADING else ())

    def starts(self, kernel: Radial, name: str) -> list[Floats]:
        scales, own = self.scales - 0.5 * name.endswith("gaussian"), kernel.prior[0]
        pairs = [(scales, own), (scales - 0.7, own)]
        if isinstance(kernel, Ridge):
            steepest = self._directions(self.axes.numeric, scales)[0]
            pairs = [(scales + 0.3, 0.7 * steepest), (scales + 1.5, steepest)]
        elif isinstance(kernel, Pursuit):
            directions = self._directions(list(self.axes.leading), scales)[: kernel.count].ravel()
            stretches = ((1.5, 0.7), (2.5, 1.0), (2.5, 1.6))
            pairs = [(scales + shift, np.append(size * directions, own[-kernel.count :])) for shift, size in stretches]
        elif isinstance(kernel, Quadratic):  # from mostly the process down to a bare plane
            drops = ([0, 0, 0], [0, 0, 7], [10, 10, 10], [0, 0, 27], [0, 27, 27], [27, 27, 27])
            pairs = [(scales, own + 4), *((np.full(self.axes.d, self.axes.typical), own - drop) for drop in drops)]
        elif "factorial" in name:
            pairs.append((np.minimum(scales, -1.0), own - 2))
        return [np.concatenate([logs, np.zeros(self.axes.d), rest, [self.nugget]]) for logs, rest in pairs]

    def additive(self) -> Floats:
        """A factorial kernel with short scales and no interactions. Waves along one axis can fool plain kriging."""
        return np.append(np.repeat([-2.3, 0.0, -6.0], self.axes.d), self.nugget)

    def _directions(self, columns: list[int], scales: Floats) -> Floats:
        """The principal directions of the slopes, steepest first, each over a length scale that suits it."""
        _, sizes, directions = np.linalg.svd(self.slopes[:, columns], full_matrices=False)
        rate = np.linalg.norm(directions[0] * np.exp(-scales[columns]))
        return np.asarray(rate * np.sqrt((sizes + 1e-300) / (sizes[0] + 1e-300))[:, None] * directions)
