"""A study's fitted models, which predict in the user's units."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from ..base.arrays import Floats, Mask, named_columns
from ..base.curve import numbers
from ..base.errors import UNREADABLE, InputError, one_of, table
from ..base.layout import listed
from ..base.threads import threads_for
from ..data.history import History
from ..data.penalties import informing, modellable, penalties
from ..spec.outputs import Output
from ..spec.problem import Problem
from .checked import Checked
from .composite import Composite, OutputModel
from .curves.fit import Curves
from .curves.model import CurveModel
from .curves.roughness import rough_reductions
from .fit import fit
from .posterior import Marginal, Posterior
from .protocol import Surrogate
from .recipe import MANY_OUTPUTS, Recipe
from .transforms import Transform

FORMAT = "surrogate-flows models"
VERSION = 2
"""The latest version of what `to_dict` writes. Models that need nothing of it are written as version 1."""
_LISTED = 8
"""Ids that a sentence names."""


class Modeller(Protocol):
    """A strategy, as far as the study's models depend on it."""

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        """The recipe of the models that the study predicts with, and any warm starts in the stored `state`."""


@dataclass(frozen=True, repr=False)
class Models:
    """A study's fitted models, one for each output of its `problem`. `Study.models` and `from_dict` give them."""

    problem: Problem
    by_output: Mapping[str, OutputModel]
    """The models of the numbers. An output that was added, and that no row has a value of yet, has no model."""
    left_out: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The ids of the rows that an output's model leaves out because they hold penalty values, if there are any."""
    curves: Mapping[str, CurveModel] = field(default_factory=dict)
    """The models of the curves that some row has. Each is fitted when it is first used."""

    @classmethod
    def fit(cls, problem: Problem, history: History, strategy: Modeller | None, state: Mapping[str, Any]) -> Self:
        """The strategy's own models where it has some, and the usual ones for the other outputs."""
        if not (results := int(history.finest.succeeded.sum())):
            which = " of the last level" * bool(history.lower)
            raise InputError(
                "study", f"no evaluation{which} is done, so there is nothing to model", "Run or import some."
            )
        off, history, names = penalties(problem, history), modellable(problem, history), problem.output_names
        fitted = {name: rows for j, name in enumerate(names) if (rows := fitted_rows(problem, history, j)).any()}
        own, checked = dict[str, Surrogate](), dict[str, Checked]()
        with threads_for(results):
            scattering = rough_reductions(problem, history)
            if strategy is not None and history.done.any():
                recipe, start = strategy.modelling(problem, history, state)
                own = fit(problem, history, replace(recipe, hurried=False, scattering=scattering), start).models
            for name in (name for name in fitted if name not in problem.composed):
                others = None if (fitted[name] == history.done).all() else np.flatnonzero(fitted[name])
                if name not in own or others is not None:
                    recipe = replace(_recipe(problem, names.index(name)), scattering=scattering)
                    own |= fit(problem, history, recipe, rows=others).models
                checked[name] = Checked.of(problem, history, own[name])
        models: dict[str, OutputModel] = {
            name: checked.get(name) or Composite.of(problem, name, checked, history, rows)
            for name, rows in fitted.items()
        }
        ids = {name: np.flatnonzero(rows).tolist() for name, rows in zip(names, off.T, strict=True) if rows.any()}
        return cls(problem, models, ids, Curves(problem, history))

    @property
    def abscissae(self) -> dict[str, Floats]:
        """For each curve, the points at which `predict` gives it.

        They are the runs' own if all share them. Otherwise they are those of the curve's data, or without data a grid
        of at most 2,000 points that is dense where the runs are. A curve that no row has yet has none.
        """
        return {
            name: self.curves[name].abscissae if name in self.curves else np.empty(0) for name in self.problem.curves
        }

    @property
    def noise(self) -> dict[str, float]:
        """For each number, the standard deviation of its noise or roughness in its units, or 0.0 if it is exact.

        That of a curve is the `noise` of its model in `curves`.
        """
        models, outputs = self.by_output, (output for output in self.problem.outputs if not output.over)
        return {o.name: scatter(o, models[o.name]) if o.name in models else 0.0 for o in outputs}

    @property
    def caveats(self) -> list[str]:
        """Sentences on the rows that were left out, and on why the models' error cannot be known."""
        groups: dict[tuple[int, ...], list[str]] = {}
        for name, ids in self.left_out.items():
            groups.setdefault(tuple(ids), []).append(name)
        doubts = [
            *(model.blind.unknown for model in self.by_output.values()),
            *(c.unknown for c in self.curves.values()),
        ]
        reasons = dict.fromkeys(filter(None, doubts))
        lines = [self._without(ids, names) for ids, names in groups.items()]
        lines += [line for model in self.curves.values() for line in model.caveats]
        if unknown := [name for name in self.problem.output_names if name not in self._names]:
            lines.append(f"No evaluation has a value of {', '.join(unknown)} yet, so there is no prediction of that.")
        return lines + [f"The models' error cannot be known, and their intervals are a guess: {r}." for r in reasons]

    def predict(
        self, designs: Sequence[Mapping[str, Any]], of: Literal["mean", "run"] = "mean", at: Any = None
    ) -> dict[str, tuple[Floats, Floats]]:
        """Predict every output, with a warning for designs outside the bounds.

        Args:
            designs: A list of dicts, or a pandas DataFrame with a column for each variable.
            of: Whose standard deviation to give: that of the "mean" response, or that of a new "run", which adds the
                output's noise or roughness. For an exact output they are the same.
            at: Places at which to give the curves, in place of `abscissae`: one list for all, or a dict of lists by
                the curve's name. A place beyond a model's range is refused.

        Returns:
            For each output, an array of means and an array of standard deviations, in the output's units. A formula is
            computed from the means of its parts. Both are NaN where that is undefined, and for an output that no row
            has a value of. A curve's arrays have a row for each design and a column for each point.
        """
        one_of(of, "of", ("mean", "run"))
        space = self.problem.space
        read = [space.read(x, f"designs[{i}]") for i, x in enumerate(self._listed(designs))]
        if outside := sum(not space.holds(x) for x in read):
            warnings.warn(
                f"{outside} of {len(read)} designs are outside the bounds, where the models cannot be trusted.",
                stacklevel=2,
            )
        if (levels := space.fidelity) and any(x[levels.name] != levels.constant for x in read):
            warnings.warn(f"All predictions are of the last level, {levels.name} = {levels.constant}.", stacklevel=2)
        u, places = np.array([space.encode(x) for x in read]).reshape(len(read), space.dimension), self._places(at)
        shapes = {name: (len(u), 0) if name in self.problem.curves else (len(u),) for name in self.problem.output_names}
        moments = {name: (np.full(shape, np.nan), np.full(shape, np.nan)) for name, shape in shapes.items()}
        moments |= {name: model.predict(u, True, at=places.get(name), of=of) for name, model in self.curves.items()}
        if not read:
            return moments
        moments |= {name: model.predict(u, return_std=True) for name, model in self.by_output.items()}
        for name in [name for name, size in self.noise.items() if size] if of == "run" else ():
            moments[name] = moments[name][0], np.hypot(moments[name][1], self.by_output[name].noise_at(u))
        return moments

    def to_dict(self) -> dict[str, Any]:
        """The problem and the models as plain data, fit for JSON."""
        models: dict[str, Any] = {name: model.to_dict() for name, model in self.by_output.items()}
        models |= {name: model.to_dict() for name, model in self.curves.items()}
        version = self.problem.format_version if len(models) == len(self.problem.outputs) else VERSION
        heading = {"format": FORMAT, "format_version": version, "problem": self.problem.to_dict()}
        left_out = {name: list(ids) for name, ids in self.left_out.items()}
        models = dict.fromkeys(self.problem.output_names) | models
        return heading | {"noise": self.noise, "left_out": left_out, "models": models}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The models that `to_dict` described. Nothing is fitted again, and nothing in `data` is run."""
        if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
            raise InputError("models", "got text or a path, not a dict", "Read the file with json.load() first.")
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise InputError("models", "these are not a study's models", "Write them with `surrogate export --models`.")
        if (version := data.get("format_version")) not in range(1, VERSION + 1):
            fault = f"they have format version {version!r:.40}, and this release reads version {VERSION}"
            raise InputError("models", fault, "Upgrade surrogate-flows to a newer release.")
        problem = Problem.from_dict(table(data.get("problem"), "problem"))
        given = table(data.get("models"), "models", problem.output_names)
        left_out = table(data.get("left_out", {}), "left_out", problem.output_names)
        if not all(isinstance(ids, list) and all(isinstance(id, int) for id in ids) for ids in left_out.values()):
            raise InputError("left_out", "it is damaged: these are no lists of ids", "Export the models again.")
        names = [name for name in problem.output_names if version == 1 or given.get(name, {}) is not None]
        loaded: dict[str, Any] = {}
        for name in sorted(names, key=lambda name: name in problem.composed):
            loaded[name] = _load(problem, name, given.get(name), loaded)
        curves = {name: loaded[name] for name in names if name in problem.curves}
        return cls(problem, {name: loaded[name] for name in names if name not in curves}, left_out, curves)

    def __repr__(self) -> str:
        heading = f"Models of {self._names} over {[v.name for v in self.problem.space.chosen]}"
        return "\n".join([heading, *self.caveats])

    @property
    def _names(self) -> list[str]:
        return [name for name in self.problem.output_names if name in self.by_output or name in self.curves]

    def _places(self, at: Any) -> dict[str, Floats]:
        if at is None:
            return {}
        if not self.problem.curves:
            raise InputError("at", "no output is a curve", "Leave it out.")
        given = table(at, "at", self.problem.curves) if isinstance(at, Mapping) else dict.fromkeys(self.curves, at)
        return {name: self._within(name, each) for name, each in given.items() if name in self.curves}

    def _within(self, name: str, at: Any) -> Floats:
        try:
            places = numbers([at] if np.isscalar(at) else at, "it is")
        except ValueError as error:
            raise InputError("at", str(error), "Give the places like [0.0, 0.5, 1.0].") from None
        model, over = self.curves[name], self.problem.curves[name]
        if len(beyond := places[~model.covers(places)]):
            fault = (
                f"the model of {name} covers {over} = {model.places[0]:g} to {model.places[-1]:g}, not {beyond[0]:g}"
            )
            raise InputError("at", fault, "Give places in that range, or simulate a wider one.")
        return places

    def _without(self, ids: Sequence[int], names: Sequence[str]) -> str:
        which = listed(ids, _LISTED)
        some = f"model{'s' * (len(names) > 1)} of {', '.join(names)}"
        whose = "models" if len(names) == len(self._names) else some
        if len(ids) == 1:
            return f"Evaluation {which} holds a penalty value and is left out of the {whose}."
        return f"Evaluations {which} hold penalty values and are left out of the {whose}."

    def _listed(self, designs: Any) -> Iterable[Any]:
        series = hasattr(designs, "name") and getattr(designs, "ndim", None) == 1
        one = series and any(name in getattr(designs, "index", ()) for name in self.problem.space.names)
        if one or isinstance(designs, Mapping | str) or not isinstance(designs, Iterable):
            raise InputError("designs", f"got a {type(designs).__name__}", "Pass a list of dicts, even for one design.")
        if series or (found := named_columns(designs, "designs", self.problem.space.names)) is None:
            return designs
        if missing := [v.name for v in self.problem.space.chosen if v.name not in found]:
            raise InputError("designs", f"{missing[0]!r} is missing", "Give a column for every variable.")
        return [dict(zip(found, cells, strict=True)) for cells in zip(*found.values(), strict=True)]


def fitted_rows(problem: Problem, history: History, j: int) -> Mask:
    """The rows that the model of output j has, in their order. A formula's are those that all its parts have too."""
    return np.asarray(np.all([informing(problem, history, i) for i in (j, *problem.sources([j]))], axis=0))


def scatter(output: Output, model: Surrogate) -> float:
    """The standard deviation of the output's noise or roughness, or 0.0 if it is exact."""
    return model.noise if output.noisy or model.rough else 0.0


def _recipe(problem: Problem, j: int) -> Recipe:
    """Of many outputs, the last ones without a goal or a limit get kriging, which takes a tenth of the time."""
    wanted = problem.sources(i for i, output in enumerate(problem.outputs) if output.goal or output.limited)
    first = list(dict.fromkeys([*wanted, *problem.sources(range(len(problem.outputs)))]))[
        : max(MANY_OUTPUTS, len(wanted))
    ]
    return Recipe.for_user([j]) if j in first else Recipe((j,), "hedged", rough=True, gradients=True)


def _load(problem: Problem, name: str, data: Any, parts: Mapping[str, Checked]) -> OutputModel | CurveModel:
    """One prediction shows whether a model is whole and suits the problem."""
    model: OutputModel | CurveModel
    try:
        if name in problem.composed:
            model = Composite.from_dict(data, problem, name, parts)
        else:
            model = CurveModel.from_dict(data) if name in problem.curves else Checked.from_dict(data)
        model.predict(np.full((1, problem.space.dimension), 0.5), return_std=True)
    except (*UNREADABLE, ArithmeticError) as error:
        fault = error.problem if isinstance(error, InputError) else repr(error)
        raise InputError(f"models.{name}", f"it is damaged: {fault}", "Export the models again.") from None
    return model


def as_posterior(models: Models, history: History) -> Posterior:
    """The models that a study hands out, as the posterior of the history that they were fitted to."""
    known = (output for output in models.problem.outputs if output.name in models.by_output)
    outputs = {output.name: Marginal(output, models.by_output[output.name], Transform()) for output in known}
    if not history.done.any():
        raise InputError("study", "no evaluation has every output with a goal or a limit yet", "Run or import some.")
    history = modellable(models.problem, history)
    return Posterior(models.problem, history, np.flatnonzero(history.done), outputs)
