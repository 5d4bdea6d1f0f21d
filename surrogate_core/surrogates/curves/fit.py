"""From a study's rows to the model of a curve: choose its form by cross-validation, and calibrate its bands."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.errors import UNREADABLE
from ...base.thinning import thinned
from ...base.threads import threads_for
from ...data.history import History
from ...kriging import Kriging
from ...kriging.refit import untuned
from ...spec.problem import Problem
from ..checked import Checked
from .bands import calibrated
from .choice import promising, scales
from .components import principal
from .model import CurveModel
from .sampled import Sampled, evenly, having
from .shape import Shape
from .smoother import Smoother
from .warp import Form, axis_of

KERNEL = "matern52"
"""Letting the rows choose the Gaussian kernel gave the same errors on the benchmark, and bands that were too narrow."""
RECHOOSE = 1.25
"""Growth of the rows after which the form is chosen again."""
REGISTERED = 1.15
"""A registered form must beat a plain one by this factor, since it is the luckiest of many."""
_SCREENED = 40, 400
"""The rows and places on which forms are screened. Registration matters most with few rows."""
_LENGTHS = 1.0, 4.0
"""They are screened under the length scales of the first score, kept in this range..."""
_LONG = 10.0
"""...and under this one, which suits a landmark that moves almost in proportion to the variables."""


@dataclass(frozen=True)
class Effort:
    """The bounds on a fit's time and memory."""

    rows: int
    values: int
    """Rows times places."""
    tuned: int
    """Rows on which length scales are tuned."""
    compared: tuple[int, int]
    """Rows and places on which forms are compared."""
    firsts: tuple[int, ...]
    """The components that get a kriging model. Those that follow one share it."""
    rivals: int
    """Registered forms that are fitted in full."""


FULL = Effort(1500, 3_000_000, 300, (300, 1000), (0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 24), 3)
"""For the models that a study hands out: seconds, and a few hundred megabytes at most."""
HURRIED = Effort(400, 100_000, 100, (60, 400), (0, 1, 2, 4, 8), 1)
"""For an iteration, which must take under a second."""


class Curves(Mapping[str, CurveModel]):
    """The models of the curves that some row has. Each is fitted when it is first asked for."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem, self._history, self._fitted = problem, history, dict[str, CurveModel]()
        self._names = [name for name in problem.curves if len(having(problem, history, name))]

    def __getitem__(self, name: str) -> CurveModel:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._fitted:
            with threads_for(min(len(self._history), FULL.rows)):
                self._fitted[name] = fit_curve(self._problem, self._history, name, FULL, {})
        return self._fitted[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def hurried(
    problem: Problem, history: History, names: Sequence[str], start: Mapping[str, Any]
) -> dict[str, CurveModel]:
    """An iteration's models, which its progress and its proposal share. A warm start that is unusable is dropped."""
    for name in names:
        own = start.get(name, {})
        if (kept := history.memo.get((hurried, name))) and kept[0] == own:
            continue
        try:
            history.memo[hurried, name] = own, fit_curve(problem, history, name, HURRIED, own)
        except UNREADABLE:
            if not own:
                raise
            history.memo[hurried, name] = own, fit_curve(problem, history, name, HURRIED, {})
    return {name: history.memo[hurried, name][1] for name in names}


def fit_curve(problem: Problem, history: History, name: str, effort: Effort, start: Mapping[str, Any]) -> CurveModel:
    """The model of a curve that some row has. `start` is the `hyperparameters` of an earlier one, or empty."""
    sampled = Sampled.of(problem, history, name, effort.rows, effort.values)
    unit, n = float(abs(sampled.values).max()) or 1.0, len(sampled.ids)
    noisy = problem.outputs[problem.output_names.index(name)].noisy
    kriging = Kriging(KERNEL, noisy=noisy, categorical=problem.space.categorical, rough=True)
    data = _Data(
        problem, history, kriging, effort, history.u[sampled.ids], axis_of(sampled.places), sampled.values / unit
    )
    earlier = Form(**start["form"]) if start else None
    if earlier and start["chosen"] <= n <= RECHOOSE * start["chosen"] and Form(earlier.log) in scales(data.values):
        trial, chosen = data.trial(earlier, start["kriging"]), start["chosen"]
    else:
        trial, chosen = data.best(), n
    warm = {"form": asdict(trial.shape.form), "chosen": chosen, "kriging": trial.starts}
    model = calibrated(sampled, unit, trial.shape, trial.errors, trial.std, noisy)
    return replace(model, hyperparameters=warm)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A shape, its leave-one-out errors (n, p) with their deviations, and the warm starts of its kriging."""

    shape: Shape
    errors: Floats
    std: Floats
    starts: dict[str, Any]

    @property
    def loss(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2))) * (REGISTERED if self.shape.form.feature else 1.0)


@dataclass(frozen=True, eq=False)
class _Data:
    problem: Problem
    history: History
    kriging: Kriging
    effort: Effort
    u: Floats
    axis: Floats
    values: Floats

    def trial(self, form: Form, starts: Mapping[str, Any]) -> _Trial:
        found, some = {}, thinned(np.arange(len(self.u)), self.effort.tuned)

        def fitter(key: str, y: Floats) -> Checked:
            model = self.kriging.fit(self.u[some], y[some], starts.get(key))
            found[key] = model.hyperparameters
            if len(some) < len(y):
                model = untuned(self.kriging, self.u, y.copy(), found[key])
            return Checked.of(self.problem, self.history, model)

        shape = Shape.fit(form, self.axis, self.values, fitter, self.effort.firsts)
        mean, std = shape.leave_one_out()
        return _Trial(shape, self.values - mean, std, found)

    def best(self) -> _Trial:
        """The form with the least cross-validated error. With too few rows to tell, it is the plain one."""
        if len(self.u) < self.u.shape[1] + 3:
            return self.trial(Form(), {})
        plain, some = scales(self.values), self._part(*self.effort.compared)
        registered = self._part(*_SCREENED)._registered(plain) if self._ascends else []
        forms = [*plain, *registered[: self.effort.rivals]]
        best = min((some.trial(form, {}) for form in forms), key=lambda trial: trial.loss)
        return best if some.values.shape == self.values.shape else self.trial(best.shape.form, best.starts)

    @property
    def _ascends(self) -> bool:
        """A place that stands twice is a jump that does not move, and a warp would blur it."""
        return bool((np.diff(self.axis) > 0).all())

    def _part(self, rows: int, places: int) -> "_Data":
        i, j = thinned(np.arange(len(self.u)), rows), evenly(len(self.axis), places)
        return replace(self, u=self.u[i], axis=self.axis[j], values=self.values[np.ix_(i, j)])

    def _registered(self, plain: list[Form]) -> list[Form]:
        kriging = replace(self.kriging, trend="constant", rough=False)
        score = (centred := self.values - self.values.mean(axis=0)) @ principal(centred, 1)[0]
        tuned = kriging.fit(self.u, score).hyperparameters
        lengths = np.clip(tuned["lengthscales"], *_LENGTHS), np.full(self.u.shape[1], _LONG)
        models = (untuned(kriging, self.u, score, tuned | {"lengthscales": each}) for each in lengths)
        return promising(self.axis, self.values, plain, [Smoother.of(model) for model in models])
