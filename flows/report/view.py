"""What the parts of a report share: the rows to show, the design to centre on, and the models."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surrogate_core.analysis.accuracy import measure, measure_curve
from surrogate_core.analysis.advice import Advice
from surrogate_core.analysis.levels import Level
from surrogate_core.analysis.predicted_front import Predicted, predicted_front
from surrogate_core.analysis.sensitivity import POINTS, Indices, predicts, sobol_indices
from surrogate_core.base.arrays import Floats, Ints, Mask
from surrogate_core.calibration.answer import Agreement
from surrogate_core.data.history import History, Row
from surrogate_core.data.penalties import modellable
from surrogate_core.goals import Front, Goal
from surrogate_core.kriging.patches import PATCH_ROWS
from surrogate_core.spec.problem import Problem
from surrogate_core.study import Study
from surrogate_core.surrogates.curves.model import CurveModel
from surrogate_core.surrogates.models import Models
from surrogate_core.surrogates.relation import TELLING

from ..store import Stored
from ..store.baseline import Comparison
from ..store.summary import comparison, leaders

MOST_ROWS = 5000
MOST_OUTPUTS = 8
_FULL_STD_ROWS = 150
_FULL_SOBOL_ROWS = 800
"""Past this many rows in all models together, the sensitivities take fewer points, and have wider intervals."""


@dataclass(frozen=True)
class View:
    stored: Stored
    study: Study

    @property
    def problem(self) -> Problem:
        return self.study.problem

    @property
    def goal(self) -> Goal:
        return self.study.goal

    @property
    def history(self) -> History:
        return self.study.history

    @cached_property
    def leaders(self) -> list[Row]:
        return leaders(self.study)

    @cached_property
    def comparison(self) -> Comparison | None:
        return comparison(self.study)

    @cached_property
    def levels(self) -> list[Level]:
        return self.study.levels()

    @cached_property
    def places(self) -> Floats | Ints:
        """Where each row lies along the study: at its number or, with levels, at the cost up to its end."""
        history = self.history
        if not history.lower:
            return np.arange(len(history))
        return np.cumsum(np.array(history.costs)[np.maximum(history.level, 0)] * ~history.imported).round(6)

    @cached_property
    def active(self) -> Mask:
        """Which of the free variables count in each row, (n, d)."""
        space, active = self.problem.space, np.ones(self.history.u.shape, dtype=bool)
        for row in self.study.rows if space.conditions else ():
            inactive = space.inactive(row.x)
            active[row.id] = [variable.name not in inactive for variable in space.free]
        return active

    @property
    def coarse(self) -> Mask:
        """The coarse runs that have succeeded."""
        return self.history.coarse & self.history.succeeded

    @property
    def helping(self) -> list[History]:
        """The rows of each coarse level that has not been dropped."""
        return [own for own, level in zip(self.history.lower, self.levels, strict=False) if level.verdict != "dropped"]

    @property
    def at_last_level(self) -> str:
        """Words to follow "runs" or "results", where only those of the last level are meant."""
        return " at the last level" * bool(self.history.lower)

    @property
    def baseline_ids(self) -> list[int]:
        """The baseline's id if it is done, or none."""
        row = self.study.baseline()
        return [row.id] if row and self.history.done[row.id] else []

    @cached_property
    def agreements(self) -> dict[str, Agreement]:
        """How the `centre` meets each output's data. Before there is a calibration, only a stated noise is known."""
        if self.advice.calibration is not None:
            return self.advice.calibration.outputs
        found = {}
        for name, data in self.problem.measured.items():
            if self.centre is not None:
                noise = np.full(len(data.values), np.nan) if data.std is None else data.std
                simulated = data.simulated(self.centre.outputs[name])
                found[name] = Agreement(data.abscissae, data.values, simulated, noise, "stated", True)
        return found

    @cached_property
    def reference(self) -> Floats:
        """The costs from which status measures the hypervolume. The study must have one."""
        corner = self.study.progress()["reference"]
        return np.array([o.sign * corner[o.name] for o in self.problem.outputs if o.optimised])

    @cached_property
    def shown(self) -> Mask:
        """Every row or, past `MOST_ROWS`, the leaders and an even sample."""
        count = len(self.history)
        shown = np.zeros(count, dtype=bool)
        shown[np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int)] = True
        shown[[row.id for row in (*self.leaders, *filter(None, [self.centre, self.study.baseline()]))]] = True
        return shown

    def ids(self, mask: Mask) -> Ints:
        return np.flatnonzero(mask & self.shown)

    @cached_property
    def violations(self) -> Floats:
        """How far each row is from feasible: its largest excess, as a share of that output's range. NaN if unknown."""
        history, limited = modellable(self.problem, self.history), list(self.problem.constraints)
        spread = np.ptp(history.y[history.done][:, limited], axis=0) if history.done.any() else 1.0
        shares = self.problem.violations(history.y) / np.where(spread > 0, spread, 1.0)
        return np.where(history.done & history.allowed, shares.max(axis=1, initial=0.0), np.nan)

    @cached_property
    def centre(self) -> Row | None:
        """The best design, the most balanced one of a front, the one nearest to feasible, or the most central one."""
        history = self.history
        if self.problem.measured and (found := self.advice.calibration) is not None:
            return self.study.rows[found.id]
        if self.leaders and self.problem.objectives:
            costs = self.problem.costs(history.y[[row.id for row in self.leaders]])
            spans = np.where(np.ptp(costs, axis=0) > 0, np.ptp(costs, axis=0), 1.0)
            return self.leaders[int(np.linalg.norm((costs - costs.min(axis=0)) / spans, axis=1).argmin())]
        if self.leaders or np.isnan(self.violations).all():
            return next(iter(self.leaders), None)
        nearest = np.flatnonzero(self.violations == np.nanmin(self.violations))
        return self.study.rows[int(nearest[np.linalg.norm(history.u[nearest] - 0.5, axis=1).argmin()])]

    @cached_property
    def outputs(self) -> list[int]:
        """The numbers that get figures, those with a goal or a limit first.

        A calibration's runs crowd around its answer and say little of the rest, so only modelled outputs get any.
        """
        problem = self.problem
        others = () if problem.measured else (*problem.constraints, *range(len(problem.outputs)))
        order = (*problem.objectives, *problem.modelled, *others)
        known = np.isfinite(self.history.y).sum(axis=0)
        return [j for j in dict.fromkeys(order) if known[j]][:MOST_OUTPUTS]

    @cached_property
    def fitted(self) -> list[int]:
        """Those of the `outputs` that have enough values for a model. One that was added later may not."""
        counts = np.isfinite(self.history.y).sum(axis=0)
        return [j for j in self.outputs if counts[j] >= self.enough]

    @cached_property
    def modelled(self) -> list[int]:
        """The numbers and curves with `goal = "model"` or, if no output has a goal or a limit, the first ones."""
        outputs = self.problem.outputs
        if any(output.goal or output.limited for output in outputs) or self.problem.space.uncertain:
            return [j for j, output in enumerate(outputs) if output.goal == "model"]
        return [*self.fitted, *[j for j, output in enumerate(outputs) if output.over][:MOST_OUTPUTS]]

    @cached_property
    def enough(self) -> int:
        """The number of results from which a model says anything. With a coarse level or gradients it needs few."""
        problem, uses = self.problem, self.study.gradients()
        alone, wanted = problem.space.dimension + 2, [problem.output_names[j] for j in problem.sources(problem.wanted)]
        sloped = bool(uses) and all(name in uses and uses[name].trusted for name in wanted)
        return min(alone, TELLING) if sloped or any(own.done.sum() >= alone for own in self.helping) else alone

    @cached_property
    def models(self) -> Models | None:
        """The models that `predict` uses, or None if there are too few results or the fit fails.

        Of the curves it has only the `modelled` ones, since the others are drawn as they were simulated.
        """
        if self.history.done.sum() < self.enough or (self._has_own_models and not self.modelled):
            return None
        try:
            models, outputs = self._trimmed.models(), (self.problem.outputs[j] for j in self.modelled)
            return replace(models, curves={o.name: models.curves[o.name] for o in outputs if o.over})
        except (np.linalg.LinAlgError, ValueError, ArithmeticError) as error:
            warnings.warn(f"The report has no models, since their fit failed: {error}", stacklevel=1)
            return None

    @property
    def curve_models(self) -> Mapping[str, CurveModel]:
        return self.models.curves if self.models else {}

    @property
    def caveats(self) -> list[str]:
        """Those of the models, without a word on the curves that get none."""
        if (models := self.models) is None:
            return []
        outputs = tuple(o for o in models.problem.outputs if not o.over or o.name in models.curves)
        return replace(models, problem=replace(models.problem, outputs=outputs)).caveats

    @cached_property
    def advice(self) -> Advice:
        """The calibration, the uncertainty or else the scatter of every output that has a model."""
        if self._has_own_models:
            return self.study.advice()
        if self.models is None:
            return Advice(self.problem)
        noise = {name: size for name, size in self.models.noise.items() if size}
        return replace(self._trimmed.advice(patient=True), noise=noise)

    def model(self, index: int) -> Any:
        assert self.models is not None
        return self.models.by_output[self.problem.output_names[index]]

    @cached_property
    def accuracy(self) -> dict[int, dict[str, Any]]:
        """The figures of each model that is shown or was asked for."""
        study, outputs = self._trimmed, dict.fromkeys((*self.fitted, *self.problem.modelled))
        numbers = {j: measure(study.problem, study.history, self.model(j)) for j in outputs}
        curves = {self.problem.output_names.index(name): model for name, model in self.curve_models.items()}
        return numbers | {j: measure_curve(study.problem, study.history, model) for j, model in curves.items()}

    def predicts(self, index: int) -> bool:
        return predicts(self.model(index), self.accuracy[index])

    @cached_property
    def predicted(self) -> Sequence[Predicted]:
        if self.models is None or not isinstance(self.goal, Front) or not self.leaders:
            return []
        return predicted_front(self.models, self._trimmed.history, self.study.seed)

    @cached_property
    def indices(self) -> dict[int, dict[str, Indices]]:
        """Sobol indices by output and variable, of the models that predict something and are defined everywhere."""
        many = self.history.done.sum() > _FULL_STD_ROWS
        useful = (j for j in self.fitted if self.predicts(j))
        models = {j: _EvenStd.of(self.model(j), self.problem) if many else self.model(j) for j in useful}
        points = POINTS / max(min(self.history.done.sum(), PATCH_ROWS) * len(self.fitted) / _FULL_SOBOL_ROWS, 1)
        found = {j: sobol_indices(self.problem, model, self.study.seed, points) for j, model in models.items()}
        return {j: shares for j, shares in found.items() if np.isfinite([each.total for each in shares.values()]).all()}

    @property
    def _has_own_models(self) -> bool:
        """Whether the answer rests on other models than those of `predict`."""
        return bool(self.problem.measured or self.problem.space.uncertain)

    @cached_property
    def _trimmed(self) -> Study:
        """The study without the recorded-only outputs that get no figures, and so need no fit."""
        problem, settings = self.problem, self.stored.settings
        kept = {o.name for j, o in enumerate(problem.outputs) if j in self.outputs or o.goal or o.limited or o.over}
        kept.update(*((*each.parts, *each.programs) for name, each in problem.formulas.items() if name in kept))
        if not (dropped := set(problem.output_names) - kept) or kept <= problem.formulas.keys():
            return self.study
        spec = problem.to_dict()
        spec["outputs"] = {name: entry for name, entry in spec["outputs"].items() if name not in dropped}
        return replace(self.stored, settings=settings | {"problem": spec}).study()


@dataclass(frozen=True)
class _EvenStd:
    """A model with its typical standard deviation everywhere. The true one costs n^2 a point, and the mean n."""

    model: Any
    std: float

    @classmethod
    def of(cls, model: Any, problem: Problem) -> "_EvenStd":
        u = problem.space.snap(np.random.default_rng(0).random((256, problem.space.dimension)))
        return cls(model, float(np.sqrt(np.mean(model.predict(u, return_std=True)[1] ** 2))))

    def predict(self, u: Floats, return_std: bool = False) -> Any:
        mean = self.model.predict(u)
        return (mean, np.full(len(u), self.std)) if return_std else mean
