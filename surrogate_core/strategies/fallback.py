"""Get a usable proposal out of any strategy: through the gate, with space filling where it falls short."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from .protocol import CONFIRMATION, Context, Proposal, Strategy

EXHAUSTED = "the space is exhausted: every allowed design has been evaluated"
FILLED = "fill"

logger = logging.getLogger(__name__)


def propose(strategy: Strategy[Any], context: Context[Any], stored: Mapping[str, Any], count: int) -> Proposal:
    """The strategy's proposal, with points that all pass the gate and an origin for each.

    `context` has the strategy's first state, and `stored` the one that its last proposal left, if any.
    """
    context = replace(context, history=strategy.screened(context.problem, context.history))
    proposal = _attempt(strategy, context, stored, min(count, strategy.largest_batch))
    if proposal.stop is not None:
        return replace(proposal, points=context.history.u[:0], origins=[])
    if proposal.levels:
        return proposal
    points = context.gate.prepare(proposal.points)[:count]
    if not len(points) and not context.history.pending.any():
        return _fill(context, count, proposal)
    origins = [proposal.origins] * len(points) if isinstance(proposal.origins, str) else list(proposal.origins)
    passing = context.gate.opens(points)
    for i, origin in enumerate(origins[: len(points)]):
        if origin == CONFIRMATION and (row := context.gate.rows_of(points[[i]])[0]) >= 0:
            points[i], passing[i] = context.history.u[row], context.history.allowed[row]
    substitutes = context.spread(int((~passing).sum()), points[passing])
    for i, substitute in zip(np.flatnonzero(~passing).tolist(), substitutes, strict=False):
        points[i], origins[i], passing[i] = substitute, FILLED, True
    kept = np.flatnonzero(passing)
    stop = EXHAUSTED if len(points) and not len(kept) else None
    return replace(proposal, points=points[kept], origins=[origins[i] for i in kept], stop=stop)


def _attempt(strategy: Strategy[Any], context: Context[Any], stored: Mapping[str, Any], count: int) -> Proposal:
    """A strategy that fails with its state is tried without it. If that works, the state was to blame and is gone."""
    try:
        return strategy.propose(replace(context, state=strategy.state_type.read(stored)), count)
    except Exception as error:
        fault = error
    reason = f"{type(fault).__name__}: {fault}"
    if stored:
        try:
            proposal = strategy.propose(context, count)
        except Exception as error:
            fault = error
        else:
            logger.warning("The strategy's stored state is unusable (%s), so it starts afresh from the rows.", reason)
            state = proposal.state or strategy.state_type()
            return replace(proposal, state=state, info={**proposal.info, "restarted": reason})
    if isinstance(fault, InputError):
        raise fault
    logger.warning("The strategy failed (%s), so this iteration fills the space.", reason)
    logger.debug("The failure in full:", exc_info=fault)
    return _fill(context, count, Proposal(context.history.u[:0], info={"fallback": reason}))


def _fill(context: Context[Any], count: int, proposal: Proposal) -> Proposal:
    points = context.spread(min(count, context.remaining))
    return replace(proposal, points=points, origins=[FILLED] * len(points), stop=None if len(points) else EXHAUSTED)
