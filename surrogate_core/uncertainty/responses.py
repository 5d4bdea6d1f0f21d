"""The outputs as functions of the uncertain inputs: the models' expectation, its doubt, and random versions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Ints
from ..data.history import History
from ..data.penalties import informing, modellable
from ..spec.problem import Problem
from ..surrogates.averaged.member import white_noise
from ..surrogates.averaged.model import Averaged, is_constant
from ..surrogates.curves.roughness import rough_reductions
from ..surrogates.failure import FailureClassifier, fit_failure
from .inputs import Inputs

VERSIONS = 240
"""Random versions of each output. Six of them lie beyond either end of a 95% interval."""
LEAST_ROWS = 3
"""Fewer results give no model."""
MOST_ROWS = 400
"""The rows of a model. Each prediction with its doubt costs the square of that, and an answer takes many thousand."""
_SURE = 1.2
"""Deviations by which the classifier must expect a run to work, for a place to count as known."""
_BLOCK = 8192
"""Points that are predicted at a time, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class Responses:
    """A model is fitted when it is first needed. A formula is computed from its parts, version by version."""

    problem: Problem
    history: History
    """With penalty values as failed runs."""
    _models: dict[str, Averaged] = field(default_factory=dict)

    @staticmethod
    def of(problem: Problem, history: History) -> "Responses":
        """The same object for all that ask about one history, so that they share its fits."""
        if Responses not in history.memo:
            screened = modellable(problem, history)
            history.memo[Responses] = screened.memo[Responses] = Responses(problem, screened)
        found: Responses = history.memo[Responses]
        return found

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.problem)

    @cached_property
    def crashes(self) -> FailureClassifier | None:
        """Where runs crash, or None unless that has a place. Crashes that come by chance say nothing of the part."""
        classifier = fit_failure(self.problem, self.history)
        return classifier if classifier and classifier.amplitude > 1 else None

    def works(self, u: Floats) -> Floats:
        """A margin (k,) that is negative where a run may well crash."""
        assert self.crashes is not None
        mean, std = self.crashes.predict(u)
        return np.asarray(mean / std - _SURE)

    def parts(self, name: str) -> tuple[str, ...]:
        composed = self.problem.composed
        return composed[name].parts if name in composed else (name,)

    def results(self, name: str) -> int:
        """How many rows the least known part of an output has."""
        return min((len(self._rows(part)) for part in self.parts(name)), default=len(self.history))

    def unmoved(self, name: str) -> bool:
        """Whether no run has changed an output, so that the model cannot know what would."""
        parts = self.parts(name)
        return bool(parts) and all(is_constant(self.model(part).y) for part in parts)

    def unit(self, name: str) -> float:
        """The range of an output in the rows, or some other size if it has none."""
        y = self.history.y[:, self.problem.output_names.index(name)]
        return (float(np.ptp(known)) or float(abs(known[0])) if len(known := y[~np.isnan(y)]) else 0.0) or 1.0

    def model(self, part: str) -> Averaged:
        if part not in self._models:
            problem, j, rows = self.problem, self.problem.output_names.index(part), self._rows(part)
            rows, output = self._thinned(rows), problem.outputs[j]
            u, y, noisy = self.history.u[rows], self.history.y[rows, j], output.noisy or j in self._rough
            limits = [limit for limit in (output.lower, output.upper) if np.isfinite(limit)]
            self._models[part] = Averaged.fit(problem.space, u, y, noisy, limits)
        return self._models[part]

    def is_rough(self, name: str) -> bool:
        """Whether an output has scatter that is not declared as noise, and so may be its own."""
        return any(self._own_scatter(part) for part in self.parts(name))

    def expected(self, name: str, u: Floats, errors: Floats | None = None) -> Floats:
        """The output (k,), with each part moved by its `errors` (k, parts) times the deviation of a run there."""

        def value(block: slice, i: int, model: Averaged) -> Floats:
            mean, std = model.predict(u[block], errors is not None)
            return mean if errors is None else mean + errors[block, i] * np.hypot(std, model.noise_at(u[block]))

        return self._blocks(name, u, value)

    def typical(self, name: str, u: Floats) -> Floats:
        """The output (k,) as the simulator would give it: with a draw of any roughness, and without declared noise."""
        rng = np.random.default_rng(0)

        def value(block: slice, i: int, model: Averaged) -> Floats:
            mean = model.predict(u[block])[0]
            rough = self._own_scatter(self.parts(name)[i])
            return mean + model.noise_at(u[block]) * rng.standard_normal(len(mean)) if rough else mean

        return self._blocks(name, u, value)

    def moments(self, name: str, u: Floats) -> tuple[Floats, Floats]:
        """The output (k,) and the standard deviation of its error, to first order in the parts."""
        found = {part: self.model(part).predict(u, True) for part in self.parts(name)}
        means = {part: mean for part, (mean, _) in found.items()}
        value, std = self._combined(name, u, means), np.zeros(len(u))
        for part, (mean, size) in found.items():
            std = np.hypot(std, np.nan_to_num(self._combined(name, u, means | {part: mean + size}) - value))
        return value, std

    def roughness(self, name: str, u: Floats) -> Floats:
        """The standard deviation (k,) of the scatter that is not declared as noise."""
        size = np.zeros(len(u))
        if self.is_rough(name):
            means = {part: self.model(part).predict(u)[0] for part in self.parts(name)}
            value = self._combined(name, u, means)
            for part in filter(self._own_scatter, means):
                moved = self._combined(name, u, means | {part: means[part] + self.model(part).noise_at(u)})
                size = np.hypot(size, np.nan_to_num(moved - value))
        return size

    def versions(self, name: str, u: Floats, anchors: Floats) -> "Versions":
        """Random versions of an output at the points u. They are drawn jointly at the `anchors`."""
        smooth, rough, run = {}, {}, {}
        for part in self.parts(name):
            model, j = self.model(part), self.problem.output_names.index(part)
            smooth[part] = rough[part] = run[part] = model.versions(u, anchors, VERSIONS, [j])
            if model.noise:
                noise = model.noise_at(u)[:, None] * white_noise(len(u), VERSIONS, np.random.default_rng(j))
                run[part] = smooth[part] + noise
                # Roughness may be the solver's or the part's own, so versions have from none of it to a bit more.
                shares = np.clip(np.linspace(-0.2, 1.8, VERSIONS), 0.0, 1.3)
                rough[part] = smooth[part] + noise * shares if self._own_scatter(part) else smooth[part]
        if not any(self.model(part).noise for part in smooth):
            return Versions(*[self._combined(name, u, smooth, VERSIONS)] * 3)
        return Versions(*(self._combined(name, u, each, VERSIONS) for each in (smooth, rough, run)))

    def _own_scatter(self, part: str) -> bool:
        return bool(self.model(part).noise) and not self.problem.outputs[self.problem.output_names.index(part)].noisy

    def _blocks(self, name: str, u: Floats, value: Callable[[slice, int, Averaged], Floats]) -> Floats:
        result = np.empty(len(u))
        for block in (slice(first, first + _BLOCK) for first in range(0, len(u), _BLOCK)):
            parts = {part: value(block, i, self.model(part)) for i, part in enumerate(self.parts(name))}
            result[block] = self._combined(name, u[block], parts)
        return result

    def _combined(self, name: str, u: Floats, parts: Mapping[str, Floats], columns: int = 0) -> Floats:
        """It is NaN where a formula is undefined."""
        if (formula := self.problem.composed.get(name)) is None:
            return parts[name]
        known = self.problem.space.amounts(u[:, None] if columns else u, formula.variables)
        value = formula(known | dict(parts)) + np.zeros((len(u), columns) if columns else len(u))
        return np.where(np.isfinite(value), value, np.nan)

    def _rows(self, part: str) -> Ints:
        return np.flatnonzero(informing(self.problem, self.history, self.problem.output_names.index(part)))

    def _thinned(self, rows: Ints) -> Ints:
        """The latest rows, which lie where the answer is decided, and an even part of the earlier ones."""
        if len(rows) <= MOST_ROWS:
            return rows
        half = MOST_ROWS // 2
        return np.append(rows[np.linspace(0, len(rows) - half - 1, half).astype(int)], rows[-half:])

    @cached_property
    def _rough(self) -> tuple[int, ...]:
        return rough_reductions(self.problem, self.history)


@dataclass(frozen=True, eq=False)
class Versions:
    """Each is (points, `VERSIONS`). For an exact output they are one array."""

    smooth: Floats
    """Without noise or roughness."""
    true: Floats
    """What may be the truth."""
    run: Floats
    """What a run may give."""
