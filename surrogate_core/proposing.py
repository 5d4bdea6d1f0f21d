"""Get a usable proposal out of any strategy: through the gate, with space filling where it falls short."""

import logging
from dataclasses import replace

import numpy as np

from .designs.spread import spread
from .errors import InputError
from .strategy import Context, Proposal, Strategy

EXHAUSTED = "the space is exhausted: every allowed design has been evaluated"
FILLED = "fill"

logger = logging.getLogger(__name__)


def propose(strategy: Strategy, context: Context, count: int) -> Proposal:
    """The strategy's proposal, with points that all pass the gate and an origin for each."""
    proposal = _attempt(strategy, context, count)
    if proposal.stop is not None:
        return replace(proposal, points=context.history.u[:0], origins=[])
    points = context.gate.prepare(proposal.points)[:count]
    if not len(points) and not context.history.pending.any():
        return _fill(context, count, proposal)
    origins = [proposal.origins] * len(points) if isinstance(proposal.origins, str) else list(proposal.origins)
    passing = context.gate.opens(points)
    substitutes = spread(context, int((~passing).sum()), points[passing])
    for i, substitute in zip(np.flatnonzero(~passing), substitutes, strict=False):
        points[i], origins[i], passing[i] = substitute, FILLED, True
    kept = np.flatnonzero(passing)
    stop = EXHAUSTED if len(points) and not len(kept) else None
    return replace(proposal, points=points[kept], origins=[origins[i] for i in kept], stop=stop)


def _attempt(strategy: Strategy, context: Context, count: int) -> Proposal:
    try:
        return strategy.propose(context, count)
    except InputError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        logger.warning("The strategy failed (%s), so this iteration fills the space.", reason)
        logger.debug("The failure in full:", exc_info=True)
        return _fill(context, count, Proposal(context.history.u[:0], state=context.state, info={"fallback": reason}))


def _fill(context: Context, count: int, proposal: Proposal) -> Proposal:
    points = spread(context, count)
    return replace(proposal, points=points, origins=[FILLED] * len(points), stop=None if len(points) else EXHAUSTED)
