"""From a study's rows to the model of a curve: choose its form by cross-validation, and calibrate its bands."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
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
from .choice import promising, scales
from .components import Smoother, principal
from .model import CurveModel
from .sampled import Sampled, evenly, having
from .shape import Shape
from .warp import Form, axis_of

NORMAL_95 = 1.96
"""Standard deviations to either side that hold 95% of a normal distribution."""
RECHOOSE = 1.25
"""Growth of the rows after which the form is chosen again."""
REGISTERED = 1.1
"""A registered form must beat a plain one by this factor, since it is the luckiest of many."""
ALLOWANCE = 2.5
"""Bands widen by this times (d + 1) / n, since the rows that check the kriging have also tuned it."""
PRECISION = 1e-9
"""The least deviation, as a share of the greatest value."""
_SCREENED = 60, 400
"""The rows and places on which forms are screened. Registration matters most with few rows."""
_LENGTHS = 1.0, 4.0
"""The range of the length scales under which they are screened, where the kriging must suit landmarks and shapes."""
_WHITE = 0.5
"""Errors are roughness if, over most of the curve, this share of their variance is new from one point to the next."""
_WHITE_POINTS = 50
"""On fewer points, errors of a smooth curve may look like that too."""


@dataclass(frozen=True)
class Effort:
    """The bounds on a fit's time and memory."""

    rows: int
    values: int
    """Rows times places."""
    tuned: int
    """Rows on which length scales are tuned."""
    firsts: tuple[int, ...]
    """The components that get a kriging model. Those that follow one share it."""
    rivals: int
    """Registered forms that are fitted in full."""


FULL = Effort(1500, 3_000_000, 300, (0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 24), 3)
"""For the models that a study hands out: seconds, and a few hundred megabytes at most."""
HURRIED = Effort(400, 120_000, 100, (0, 1, 2, 4, 8), 1)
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
    for name in (name for name in names if (hurried, name) not in history.memo):
        try:
            history.memo[hurried, name] = fit_curve(problem, history, name, HURRIED, start.get(name, {}))
        except UNREADABLE:
            history.memo[hurried, name] = fit_curve(problem, history, name, HURRIED, {})
    return {name: history.memo[hurried, name] for name in names}


def fit_curve(problem: Problem, history: History, name: str, effort: Effort, start: Mapping[str, Any]) -> CurveModel:
    """The model of a curve that some row has. `start` is the `hyperparameters` of an earlier one, or empty."""
    sampled = Sampled.of(problem, history, name, effort.rows, effort.values)
    unit, n = float(abs(sampled.values).max()) or 1.0, len(sampled.ids)
    noisy = problem.outputs[problem.output_names.index(name)].noisy
    kriging = Kriging(noisy=noisy, categorical=problem.space.categorical, rough=True)
    data = _Data(
        problem, history, kriging, effort, history.u[sampled.ids], axis_of(sampled.places), sampled.values / unit
    )
    earlier = Form(**start["form"]) if start else None
    if earlier and start["chosen"] <= n <= RECHOOSE * start["chosen"] and Form(earlier.log) in scales(data.values):
        trial, chosen = data.trial(earlier, start["kriging"]), start["chosen"]
    else:
        trial, chosen = data.best(earlier, start.get("kriging", {})), n
    warm = {"form": asdict(trial.shape.form), "chosen": chosen, "kriging": trial.starts}
    return _calibrated(data, trial, sampled, unit, warm)


@dataclass(frozen=True, eq=False)
class _Trial:
    shape: Shape
    errors: Floats
    std: Floats
    starts: dict[str, Any] = field(default_factory=dict)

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

    def best(self, earlier: Form | None, starts: Mapping[str, Any]) -> _Trial:
        """The form with the least cross-validated error. With too few rows to tell, it is the plain one."""
        if len(self.u) < self.u.shape[1] + 3:
            return self.trial(Form(), {})
        forms = [*scales(self.values), *self._registered()[: self.effort.rivals]]
        trials = (self.trial(form, starts if form == earlier else {}) for form in forms)
        return min(trials, key=lambda trial: trial.loss)

    def _registered(self) -> list[Form]:
        rows = thinned(np.arange(len(self.u)), _SCREENED[0])
        places = evenly(np.arange(len(self.axis), dtype=float), _SCREENED[1]).astype(int)
        u, values = self.u[rows], self.values[np.ix_(rows, places)]
        kriging = Kriging("matern52", "constant", self.kriging.noisy, self.kriging.categorical)
        score = (centred := values - values.mean(axis=0)) @ principal(centred, 1)[0]
        tuned = kriging.fit(u, score).hyperparameters
        model = untuned(kriging, u, score, tuned | {"lengthscales": np.clip(tuned["lengthscales"], *_LENGTHS)})
        return promising(self.axis[places], values, scales(self.values), Smoother(model))


def _calibrated(data: _Data, trial: _Trial, sampled: Sampled, unit: float, warm: Mapping[str, Any]) -> CurveModel:
    (n, d), shape, errors = data.u.shape, trial.shape, trial.errors
    std, span = np.hypot(trial.std, PRECISION), float(np.ptp(data.values))
    widening = _size(errors, std) * (1 + min(ALLOWANCE * (d + 1) / n, 2.0))
    unknown = next((m.blind.unknown for m in (*shape.components.models, *shape.marks) if m.blind.unknown), "")
    least = max(unit * PRECISION, sampled.between)
    if n < 3:
        unknown, least = f"there {'is only one curve' if n == 1 else 'are only two curves'}", unit * (span or 1.0)
    spread = np.mean(data.values.var(axis=0))
    figures = {
        "q2": float(1 - np.mean(errors**2) / spread) if spread > PRECISION**2 else 1.0,
        "coverage": float(np.mean(abs(errors) <= NORMAL_95 * np.hypot(widening * trial.std, least / unit))),
        "span": unit * span,
        "likely": float(np.sqrt(np.mean(errors**2) / np.mean(np.hypot(widening * trial.std, least / unit) ** 2))),
    }
    noise = unit * _noise(data, trial)
    ids, words = sampled.ids.tolist(), (unknown, sampled.caveats)
    return CurveModel(
        sampled.abscissae,
        ids,
        sampled.places,
        shape,
        unit,
        widening,
        least,
        noise,
        figures,
        *words,
        warm,
        np.sqrt(np.mean(errors**2, axis=1)) / span if span > PRECISION else np.zeros(n),
    )


def _size(errors: Floats, std: Floats) -> float:
    """The factor on `std` under which 95% of the errors are within the band. Places where all curves agree are none."""
    live = std > 1e-3 * np.sqrt(np.mean(std**2))
    return max(float(np.quantile(abs(errors[live]) / std[live], 0.95)) / NORMAL_95, 0.1)


def _noise(data: _Data, trial: _Trial) -> float:
    """Kriging also takes detail that it cannot follow for noise, so an exact output needs other evidence of it."""
    errors, shape = trial.errors, trial.shape
    white = errors.shape[1] >= _WHITE_POINTS and np.mean(errors**2) > PRECISION**2
    white = white and np.median(np.diff(errors, 2) ** 2) / 6 > _WHITE * np.median(errors**2)
    if not (data.kriging.noisy or white):
        return 0.0
    u = data.u[: _SCREENED[0]]
    return float(np.sqrt(abs(np.mean(shape.predict(u, True)[1] ** 2 - shape.predict(u, False)[1] ** 2))))
