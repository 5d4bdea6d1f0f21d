"""Uncertain inputs: what becomes of the outputs, and which design survives the scatter."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..data.history import History
from ..sampling.space_filling import Spacing
from ..spec.units import with_unit
from ..surrogates.posterior import Posterior
from ..uncertainty.assessment import Assessment, has_models
from .protocol import Answer, Goal

_NAMED = 3
"""Outputs whose statistics fit in a line of progress."""

logger = logging.getLogger(__name__)


class UnderUncertainty(Goal):
    """No row is its answer, since each is one part that was lucky or not. The answer comes from the models."""

    default_strategy = "auto_uncertain.AutoUncertain"

    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Spacing:
        """`auto` judges a point by the models' random versions. Without those it is worth its distance."""
        return Spacing(self.problem.space, pool, posterior.history.u)

    def answer(self, history: History) -> Answer:
        return Answer([], [], {})


class Propagation(UnderUncertainty):
    """There is nothing to choose, or nothing to choose by."""

    def progress(self, history: History, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """The `probability` of breaking any limit with its interval or, without limits, some outputs' `statistics`."""
        if self.problem.space.decided or history.done.sum() < self.problem.space.dimension + 2:
            return {}
        try:
            return self._figures(Assessment.of(self.problem, history)) if has_models(self.problem, history) else {}
        except Exception:
            logger.debug("The progress could not be measured:", exc_info=True)
            return {}

    def _figures(self, found: Assessment) -> dict[str, Any]:
        if chance := found.overall:
            return {"probability": chance.probability, "probability_interval": chance.interval}
        moments = {name: found.statistics[name].moments for name in found.wanted[:_NAMED]}
        known = {name: {"mean": mean[0], "std": std[0]} for name, (mean, std) in moments.items()}
        return {"statistics": {name: each for name, each in known.items() if np.isfinite(each["mean"])}}

    def describe(self, progress: Mapping[str, Any]) -> str:
        if "probability" in progress:
            value, (low, high) = progress["probability"], progress["probability_interval"]
            words = f"below {high:.2g}" if value == high and not low else f"{value:.3g} ({low:.3g} to {high:.3g})"
            return f"failure probability {words}"
        units, parts = self.problem.units, []
        for name, each in progress.get("statistics", {}).items():
            mean, std = (with_unit(f"{each[key]:.4g}", units.get(name, "")) for key in ("mean", "std"))
            parts.append(f"{name} has mean {mean} and std {std}")
        return ", ".join(parts)


class RobustDesign(UnderUncertainty):
    """The best design that keeps its risks or, with no objective, the safest."""


class RobustFront(RobustDesign):
    title = "Pareto front"
    several = True
