"""What a strategy is: a frozen dataclass whose fields are its options, with one method that proposes points.

`propose` is a function of its context alone, so a resumed study is the same study and a retry is harmless.
Options are checked against their annotations (int, float, bool, str, Literal, tuple, dict, None); anything finer
raises `InputError` from `__post_init__`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..base import limits
from ..base.arrays import Floats
from ..base.errors import UNREADABLE, InputError
from ..base.options import build
from ..data.history import History
from ..goals import Front, Goal
from ..sampling.gate import Gate
from ..sampling.latin import latin_hypercube
from ..sampling.space_filling import spread
from ..spec.problem import Problem
from ..surrogates.recipe import Recipe
from .stopping import Stop

CONFIRMATION = "confirmation"
"""The origin of a point that repeats a row on purpose, to average out noise. Only such a point may repeat one."""


@dataclass
class State:
    """What a strategy carries from one call to the next. It is stored with every iteration, so it stays small.

    Each field has a default, which is its value at the start. The fields' names are stored words: never rename one.
    """

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        """The state that `write` gave, checked against the annotations. Keys that it does not know are dropped."""
        return build(cls, {f.name: stored[f.name] for f in fields(cls) if f.name in stored}, "state")

    def write(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def read_or_first(cls, stored: Mapping[str, Any]) -> Self:
        """For readers that only look at the state: the first one, if the stored one cannot be read."""
        try:
            return cls.read(stored)
        except UNREADABLE:
            return cls()


@dataclass
class WarmStarts(State):
    models: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The `hyperparameters` of the last posterior."""


S = TypeVar("S", bound=State, covariant=True)


@dataclass(frozen=True)
class Context(Generic[S]):
    """All that a strategy may know."""

    goal: Goal
    history: History
    state: S
    """The state of this strategy's last proposal. It has its defaults at first, and after the problem was edited."""
    budget: int
    """Evaluations in all; imported rows are not counted."""
    seed: int
    rng: np.random.Generator
    """Seeded by `seed` and the number of rows."""
    gate: Gate
    stop: Stop
    primed: bool = False
    """Whether a coarse level informs the models, so that they need no first design."""

    @property
    def problem(self) -> Problem:
        return self.goal.problem

    @property
    def remaining(self) -> int:
        """How many more points the budget allows, at the last level."""
        return math.floor(self.budget - self.history.spent)

    def spread(self, count: int, beside: Floats | None = None) -> Floats:
        """`count` new points, far from the rows, from `beside` and from each other; fewer if the space runs out."""
        return spread(self.gate, self.history.u, count, self.rng, self.history.u[:0] if beside is None else beside)

    def first_design(self, size: int, count: int) -> Floats:
        """The next `count` points of a first design of `size` points; fewer only if the space runs out.

        The design is an optimised Latin hypercube that depends on the seed alone, so it does not matter how it is
        asked for. Where rules, repeats or imported rows spoil it, or past its end, the points are spread out instead.
        """
        problem, history, points = self.problem, self.history, self.history.u[:0]
        if len(history) < size and not history.imported.any():
            design = problem.space.snap(latin_hypercube(size, points.shape[1], np.random.default_rng(self.seed)))
            if problem.obeys(design).all():
                points = self.gate.filter(design[len(history) : len(history) + count])
        return np.vstack([points, self.spread(count - len(points), points)])

    def starting(self, size: int, results: float = 3) -> bool:
        """Whether a first design of `size` points is still under way, or has given too few `results` for a model."""
        return not self.primed and bool(len(self.history) < size or self.history.done.sum() < min(size, results))


@dataclass(frozen=True)
class Proposal:
    """A strategy's answer.

    Point i becomes row `len(history) + i`; one that the gate rejects is replaced, in place, by a space-filling one.
    A point whose origin is `CONFIRMATION` may be that of a row, and then gets exactly that row's design.
    Fewer points than asked for means "wait for the pending rows". With no points and none pending, the study fills
    the space instead, unless `stop` is given. A proposal without points changes no state.
    """

    points: Floats
    """(k, d) in the unit cube, with k at most the count asked for."""
    origins: Sequence[str] | str = "proposed"
    """A word for each point, or one for all, that says why it was chosen, such as "start" or "validation"."""
    state: State | None = None
    """The state for the next call, or None to leave it as it is."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """Plain data for the record: `hyperparameters`, the `criterion` value, a `fallback` that was needed."""
    stop: str | None = None
    """Why the strategy's own rule ends the study, if it does; then there are no points."""
    levels: Sequence[int] = ()
    """The level of each point, if not all are of the last. A strategy that gives these has gated every point itself."""


class Strategy(ABC, Generic[S]):
    state_type: ClassVar[type[State]] = State
    largest_batch: ClassVar[int] = limits.ROWS
    """The study asks for no more points at a time."""

    @abstractmethod
    def propose(self, context: Context[S], count: int) -> Proposal:
        """Up to `count` new points."""

    def check(self, goal: Goal) -> None:
        """Raise `InputError` for a problem that this strategy cannot serve."""

    def screened(self, problem: Problem, history: History) -> History:
        """The history that `propose` is to see."""
        return history

    def modelling(self, problem: Problem, history: History, state: Mapping[str, Any]) -> tuple[Recipe, dict[str, Any]]:
        """The recipe of the models that the study predicts with, and any warm starts in the stored `state`."""
        return Recipe.for_models(problem.sources(problem.modelled)), {}


def need_front(goal: Goal) -> None:
    """Raise `InputError` unless there is a front to look for."""
    if not isinstance(goal, Front):
        remedy = 'Give two or more outputs a goal of "minimize" or "maximize", or use the strategy "auto".'
        raise InputError("strategy.name", "this strategy looks for a Pareto front", remedy)


def check_initial(initial: int | None) -> None:
    """Raise `InputError` for a first design that is too small."""
    if initial is not None and initial < 2:
        raise InputError("strategy.initial", f"got {initial}", "Give 2 or more.")
