"""A study's fitted models, which predict in the user's units."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from ..base.arrays import Floats
from ..base.errors import UNREADABLE, InputError, table
from ..base.threads import threads_for
from ..data.history import History
from ..spec.problem import Problem
from .fit import fit
from .kinds import load_model
from .posterior import Marginal, Posterior
from .protocol import Surrogate
from .recipe import Recipe
from .transforms import Transform

FORMAT = "surrogate-flows models"
VERSION = 1
"""The version of what `to_dict` writes."""


class Modeller(Protocol):
    """A strategy, as far as the study's models depend on it."""

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        """The recipe of the models that the study predicts with, and any warm starts in the stored `state`."""


@dataclass(frozen=True, repr=False)
class Models:
    """A study's fitted models, one for each output of its `problem`. `Study.models` and `from_dict` give them."""

    problem: Problem
    by_output: Mapping[str, Surrogate]

    @classmethod
    def fit(cls, problem: Problem, history: History, strategy: Modeller | None, state: Mapping[str, Any]) -> Self:
        """The strategy's own models where it has some, and kriging for the other outputs."""
        if not history.done.any():
            raise InputError("study", "no evaluation is done, so there is nothing to model", "Run or import some.")
        models: dict[str, Surrogate] = {}
        with threads_for(int(history.done.sum())):
            if strategy is not None:
                models = fit(problem, history, *strategy.modelling(problem, history, state)).models
            others = (j for j, name in enumerate(problem.output_names) if name not in models)
            models |= fit(problem, history, Recipe.for_user(problem, others)).models
        return cls(problem, {name: models[name] for name in problem.output_names})

    @property
    def noise(self) -> dict[str, float]:
        """For each output, the standard deviation of its noise or roughness in its units, or 0.0 if it is exact."""
        pairs = ((output, self.by_output[output.name]) for output in self.problem.outputs)
        return {output.name: model.noise if output.noisy or model.rough else 0.0 for output, model in pairs}

    def predict(self, designs: Sequence[Mapping[str, Any]]) -> dict[str, tuple[Floats, Floats]]:
        """Predict every output, with a warning for designs outside the bounds.

        Args:
            designs: A list of dicts, or a pandas DataFrame with a column for each variable.

        Returns:
            For each output, an array of means and an array of standard deviations, in the output's units.
        """
        space = self.problem.space
        read = [space.read(x, f"designs[{i}]") for i, x in enumerate(self._listed(designs))]
        if outside := sum(not space.holds(x) for x in read):
            warnings.warn(
                f"{outside} of {len(read)} designs are outside the bounds, where the models cannot be trusted.",
                stacklevel=2,
            )
        if not read:
            return {name: (np.empty(0), np.empty(0)) for name in self.by_output}
        u = np.array([space.encode(x) for x in read])
        return {name: model.predict(u, return_std=True) for name, model in self.by_output.items()}

    def to_dict(self) -> dict[str, Any]:
        """The problem and the models as plain data, fit for JSON."""
        models = {name: model.to_dict() for name, model in self.by_output.items()}
        return {"format": FORMAT, "format_version": VERSION, "problem": self.problem.to_dict(), "models": models}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The models that `to_dict` described. Nothing is fitted again, and nothing in `data` is run."""
        if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
            raise InputError("models", "got text or a path, not a dict", "Read the file with json.load() first.")
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise InputError("models", "these are not a study's models", "Write them with `surrogate export --models`.")
        if (version := data.get("format_version")) != VERSION:
            fault = f"they have format version {version!r:.40}, and this release reads version {VERSION}"
            raise InputError("models", fault, "Upgrade surrogate-flows to a newer release.")
        problem = Problem.from_dict(table(data.get("problem"), "problem"))
        given = table(data.get("models"), "models", problem.output_names)
        return cls(problem, {name: _load(problem, name, given.get(name)) for name in problem.output_names})

    def __repr__(self) -> str:
        return f"Models of {list(self.by_output)} over {[v.name for v in self.problem.space.free]}"

    def _listed(self, designs: Any) -> Iterable[Any]:
        if hasattr(designs, "columns"):
            return list(
                designs[[name for name in designs.columns if name in self.problem.space.names]].to_dict("records")
            )
        if isinstance(designs, Mapping | str) or not isinstance(designs, Iterable):
            raise InputError("designs", f"got a {type(designs).__name__}", "Pass a list of dicts, even for one design.")
        return designs


def _load(problem: Problem, name: str, data: Any) -> Surrogate:
    """One prediction shows whether a model is whole and suits the problem."""
    try:
        model = load_model(data)
        model.predict(np.full((1, problem.space.dimension), 0.5), return_std=True)
    except (*UNREADABLE, ArithmeticError) as error:
        fault = error.problem if isinstance(error, InputError) else repr(error)
        raise InputError(f"models.{name}", f"it is damaged: {fault}", "Export the models again.") from None
    return model


def as_posterior(models: Models, history: History) -> Posterior:
    """The models that a study hands out, as the posterior of the history that they were fitted to."""
    outputs = {o.name: Marginal(o, models.by_output[o.name], Transform()) for o in models.problem.outputs}
    return Posterior(models.problem, history, np.flatnonzero(history.done), outputs)
