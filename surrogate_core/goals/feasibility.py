"""Limits and no objective: a design that keeps them all."""

import numpy as np

from ..acquisition.feasibility import log_feasibility
from ..acquisition.protocol import Acquisition, Sum, Term
from ..acquisition.watson_barnes import log_variance
from ..base.arrays import Floats
from ..surrogates.posterior import Posterior
from .protocol import Goal


class Feasibility(Goal):
    default_strategy = "auto_single.strategy.AutoSingle"

    def acquisition(self, posterior: Posterior, pool: Floats, rng: np.random.Generator) -> Acquisition:
        """The probability of feasibility. Alone it would pile points up, so after the first the variance joins it."""
        chance = log_feasibility(posterior)
        if not (posterior.pending or posterior.history.feasible.any()):
            return chance
        return Sum(chance, Term(next(iter(posterior.outputs.values())).differentiable, log_variance))
