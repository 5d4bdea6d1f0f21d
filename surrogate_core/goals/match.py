"""Measurements to meet: the design whose outputs fit them best."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..calibration.residuals import ranking
from ..data.history import History
from ..data.misfit import Misfit
from ..sampling.space_filling import Spacing
from ..spec.units import with_unit
from ..surrogates.posterior import Posterior
from .optimum import RUNNERS_UP
from .protocol import Answer, Goal

_NAMED = 3
"""Outputs whose misfit fits in a line of progress."""


class Match(Goal):
    default_strategy = "auto_match.AutoMatch"
    title = "Best fit"
    listing = "The best fits"

    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Spacing:
        """Models of single numbers say nothing of the residuals, so with them a point is worth its distance."""
        return Spacing(self.problem.space, pool, posterior.history.u)

    def answer(self, history: History) -> Answer:
        """Its figure is the best row's `misfit`: by output, the root mean square of the residuals."""
        order = ranking(self.problem, history)
        ids = order[history.feasible[order]][:RUNNERS_UP].tolist()
        return Answer(ids[:1], ids, {"misfit": self.problem.misfits(history.outputs[ids[0]])} if ids else {})

    def describe(self, progress: Mapping[str, Any]) -> str:
        if "misfit" not in progress:
            return "no feasible design yet" if self.problem.constraints else ""
        units, misfits = self.problem.units, list(progress["misfit"].items())
        sizes = [f"{with_unit(f'{size:.4g}', units.get(name, ''))} in {name}" for name, size in misfits[:_NAMED]]
        return f"misfit {', '.join(sizes)}" + ", ..." * (len(misfits) > _NAMED)

    def _as_good(self, history: History, earlier: Ints, tolerance: float) -> bool:
        """The tolerance is a share of the sum of squares."""
        misfit = Misfit.of(self.problem)
        then, now = (history.squares[rows] for rows in (earlier, history.feasible))
        best = now[misfit.deviance(now).argmin()]
        gain = misfit.deviance(then).min() - misfit.deviance(best)
        return bool(gain <= tolerance * (best / misfit.noise(best) ** 2).sum())
