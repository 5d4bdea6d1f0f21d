"""What every goal provides: its answer, its progress, and the acquisition function that `auto` pursues it with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..acquisition.protocol import Acquisition
from ..base.arrays import Floats, Ints
from ..data.history import History
from ..sampling.greedy import PoolCriterion
from ..spec.problem import Problem
from ..surrogates.posterior import Posterior


@dataclass(frozen=True)
class Answer:
    """What a study has found so far, in a form that can be shown without knowing its goal."""

    ids: list[int]
    """The rows that are the answer: the best one, the front, or a feasible one. There are none until one is found."""
    ranking: list[int]
    """The rows worth listing, which may also have the runners-up."""
    figures: dict[str, Any]
    """Those figures of the progress that need no model and little time."""
    caveat: str = ""
    """A clause on why the answer may mislead."""


@dataclass(frozen=True)
class Goal(ABC):
    problem: Problem

    default_strategy: ClassVar[str]
    """The module and the class that `auto` stands for."""
    title: ClassVar[str] = "Best design"
    """What the rows of its answer are called..."""
    listing: ClassVar[str] = ""
    """...and its ranking, if that is worth a table."""
    several: ClassVar[bool] = False
    """Whether the answer is a set of designs, and not one."""

    @abstractmethod
    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Acquisition | PoolCriterion:
        """What a further point is worth. `pool` has the candidates from which it will be sought."""

    def answer(self, history: History) -> Answer:
        """With nothing to rank by, it is the first row that keeps the limits, if there are limits."""
        ids = np.flatnonzero(history.feasible)[:1].tolist() if self.problem.constraints else []
        return Answer(ids, ids, {})

    def progress(self, history: History, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """Plain data for the record. `earlier` is the last progress that was measured."""
        return self.answer(history).figures

    def describe(self, progress: Mapping[str, Any]) -> str:
        """A progress in a few words, or none."""
        return ""

    def stalled(self, history: History, window: int, tolerance: float) -> bool:
        """Whether the last `window` finished evaluations improved on the earlier ones by no more than `tolerance`."""
        earlier = np.flatnonzero(~history.pending)[:-window]
        earlier = earlier[history.feasible[earlier]]
        return len(earlier) > 0 and self._as_good(history, earlier, tolerance)

    def _as_good(self, history: History, earlier: Ints, tolerance: float) -> bool:
        """Whether the feasible rows `earlier` are within `tolerance` of all rows together."""
        return False
