"""`auto` for uncertain inputs: runs where the probability lies, and then where the answer is most in doubt."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Floats
from ..data.history import History
from ..goals import RobustDesign
from ..sampling.greedy import greedy
from ..sampling.latin import latin_hypercube
from ..sampling.repair import sample
from ..sampling.space_filling import Spacing
from ..spec.problem import Problem
from ..surrogates.failure import fit_failure
from ..uncertainty.assessment import Assessment
from ..uncertainty.design import Search
from ..uncertainty.inputs import Inputs
from ..uncertainty.learning import Doubt, DoubtReduction, about_risks, about_statistics
from ..uncertainty.responses import LEAST_ROWS, Responses
from ..uncertainty.risk import PRECISION, Risks
from .protocol import Context, Proposal, State, Strategy

SETTLED = "the answer is settled"
_FAR, _NEAR = 12.0, 1.5
"""What the first runs add to the squared distance of a usual part from the middle: with limits, and without."""
_LEAST_START = 6
"""A first design has two runs more than there are variables, one more for each chosen one, and at least this many."""
_SCOUTS = 4
"""Runs that look for other failure regions."""
_BOUND_CHECKS = 5
"""Runs that must leave an answer settled if it is that nothing fails, since it then rests on extrapolation alone."""
_TWIN, _TELLING = 0.1, 30
"""The share of the way from a row to the next run at which a twin lies, and the rows beyond the number of variables
from which roughness shows without one."""
_POOL = 400
"""Candidates, besides four for each point that is asked for."""
_PENDING = 100
"""The latest pending runs that are allowed for. More would use up the versions."""
_CAUTIONS = (-3.0, 0.0, -1.5, 0.0)
"""In turn, the deviations by which a search for the design doubts the models. A hopeful one explores."""
_POINTS = 2048
"""Of the sample of a design that is only a guess so far."""
_WORTH = 0.03
"""A doubt of this share of an objective's range counts as much as one of the whole risk."""
_SLIGHT = 0.02
"""A doubt under this share of the largest is not worth its time."""
_BATCH = 8
"""Runs that one design gets at a time, unless that would take more than `_SEARCHES`."""
_SEARCHES = 2
"""The most searches for a design in one proposal."""


@dataclass
class Settling(State):
    since: int = 0
    """The number of results from which the answer has been settled, or 0 while it is not."""
    twinned: bool = False
    """Whether a run has looked for roughness."""


@dataclass(frozen=True)
class AutoUncertain(Strategy[Settling]):
    state_type = Settling

    def screened(self, problem: Problem, history: History) -> History:
        return Responses.of(problem, history).history

    def propose(self, context: Context[Settling], count: int) -> Proposal:
        problem, history, size = context.problem, context.history, _start_size(context)
        responses, done = Responses.of(problem, history), int(history.done.sum())
        if responses.inputs.varied(history.u[~history.failed]) < size or done < max(size // 2, LEAST_ROWS):
            return Proposal(_start(context, responses.inputs, count), "start")
        if isinstance(context.goal, RobustDesign):
            return Proposal(_for_design(context, responses, count), "design")
        if problem.space.decided:
            return Proposal(_for_all_designs(context, responses, count), "accuracy")
        return _for_answer(context, Assessment.of(problem, history), count)


def _for_answer(context: Context[Settling], found: Assessment, count: int) -> Proposal:
    """A settled answer must also outlast a twin and a scout."""
    state, done = context.state, int(context.history.done.sum())
    twins = _twin(context, found)
    since = (state.since or done) if found.settled and len(twins) < count else 0
    scouts = _scouts(context, found, count, checking=since == done and not state.since)
    probes = np.vstack([twins, scouts, _crash_probe(context, found)])[:count]
    checks = _BOUND_CHECKS if found.overall and found.overall.bound else 1
    if context.stop.converged and not context.problem.modelled and 0 < since <= done - checks and not len(probes):
        return Proposal(probes, stop=SETTLED)
    rest = _learn(context, found.responses, _doubts(context, found), count - len(probes), probes)
    origins = ["twin"] * len(twins) + ["scout"] * (len(probes) - len(twins))
    origins += ["risk" if found.limited else "accuracy"] * len(rest)
    return Proposal(np.vstack([probes, rest]), origins, Settling(since, state.twinned or bool(len(twins))))


def _start_size(context: Context[Settling]) -> int:
    d = context.problem.space.dimension
    return max(d + 2 + len(context.problem.space.decided), _LEAST_START)


def _start(context: Context[Settling], inputs: Inputs, count: int) -> Floats:
    """The next points of a design that depends on the seed alone, and past its end, random ones of the same spread.

    A separate failure region shows only in a run that goes near it, so with limits the runs lie far out.
    """
    problem, history, m, size = context.problem, context.history, inputs.count, _start_size(context)
    done = inputs.varied(history.u)
    spare = sample(problem, 4 * count + 20, context.rng)
    cube = np.vstack([latin_hypercube(size, problem.space.dimension, np.random.default_rng(context.seed)), spare])
    z = ndtri(np.clip(cube[:, inputs.columns], 1e-3, 1 - 1e-3))
    z *= math.sqrt((m + (_FAR if problem.constraints else _NEAR)) / np.mean((z[:size] ** 2).sum(axis=1)))
    if problem.constraints and not problem.space.decided:
        z[:size] *= (np.sqrt(m + _FAR) / np.linalg.norm(z[:size], axis=1, keepdims=True).clip(1e-9)) ** 0.5
        z[np.linalg.norm(z[:size], axis=1).argmin()] = 0.0
    designs = inputs.designs(inputs.box.lower + cube * (inputs.box.upper - inputs.box.lower))
    points = inputs.points(designs, z * ~inputs.decided[inputs.columns])
    return context.gate.filter(points[min(done, size) :])[:count]


def _doubts(context: Context[Settling], found: Assessment) -> list[Doubt]:
    names = [context.problem.output_names[j] for j in context.problem.modelled] if found.limited else found.wanted
    doubts = about_risks(found.risks, context.rng) if found.limited else []
    return doubts + [about_statistics(found.statistics[name]) for name in names]


def _scouts(context: Context[Settling], found: Assessment, count: int, checking: bool) -> Floats:
    """Points as rare as a failure and far from all runs: some early on, and one for `checking` a settled answer.

    A model that has seen one way to fail is sure that there is no other, and only a run can show it one.
    """
    inputs, history, m = found.responses.inputs, context.history, found.responses.inputs.count
    past = inputs.varied(history.u[~history.failed]) - _start_size(context) - 1
    if not found.overall or (due := max(min(min(m + 1, _SCOUTS) - max(past, 0), count + min(past, 0)), checking)) <= 0:
        return history.u[:0]
    beta = np.clip(-ndtri(min(0.0 if each.bound else each.probability for each in found.chances.values())), 2.0, 5.5)
    z = context.rng.standard_normal((_POOL, m))
    pool = inputs.points(found.design, z * (math.sqrt(beta**2 + m + 4) / np.linalg.norm(z, axis=1, keepdims=True)))
    pool, scale = context.gate.filter(pool), np.where(pool.std(axis=0) > 0, pool.std(axis=0), np.inf)
    return pool[greedy(Spacing(context.problem.space, pool / scale, history.u / scale), due)[0]]


def _twin(context: Context[Settling], found: Assessment) -> Floats:
    """A point beside a row near the limits, once the probabilities seem known from few rows that show no roughness.

    A smooth model can pass through a few rough rows that lie far apart, and is then far too sure of itself.
    """
    responses, u = found.responses, context.history.u[context.history.done]
    if context.state.twinned or not found.overall or found.overall.bound or len(u) >= u.shape[1] + _TELLING:
        return u[:0]
    if not all(each.settled for each in found.chances.values()) or all(map(responses.is_rough, found.chances)):
        return u[:0]
    aims = _learn(context, responses, about_risks(found.risks, context.rng), 1)
    rows = u[np.linalg.norm((u - aims[:, None]) / (u.std(axis=0) + 1e-9), axis=2).argmin(axis=1)]
    return context.gate.filter(rows + _TWIN * (aims - rows))


def _crash_probe(context: Context[Settling], found: Assessment) -> Floats:
    """A likely part among those that may crash, while they widen the interval. If it works, they are fewer."""
    history = context.history
    if not 0 < history.failed.sum() < 2 * context.problem.space.dimension + 4 or not found.overall:
        return history.u[:0]
    risks = found.risks
    unknown = risks.crashing & ~np.logical_or.reduce([*risks.expected_broken.values()])
    if risks.sample.weights @ unknown <= PRECISION * found.overall.probability * (not found.overall.bound):
        return history.u[:0]
    points = context.gate.filter(risks.u[context.rng.permutation(risks.sample.draw(unknown, 8, context.rng))])
    return points[:1]


def _for_all_designs(context: Context[Settling], responses: Responses, count: int) -> Floats:
    """With nothing to choose a design by, the models are to be good for the parts of any."""
    inputs, rng, names = responses.inputs, context.rng, Assessment(responses, responses.inputs.centre).wanted
    designs = inputs.designs(sample(context.problem, _POOL, rng))
    u = inputs.points(designs, rng.standard_normal((len(designs), inputs.count)))
    return _learn(context, responses, [Doubt(name, u, 1.0, moments=True) for name in names], count)


def _for_design(context: Context[Settling], responses: Responses, count: int) -> Floats:
    problem, rng, points = context.problem, context.rng, context.history.u[:0]
    searches = min(-(-count // _BATCH), _SEARCHES)
    for turn, share in enumerate(np.array_split(np.arange(count), searches)):
        caution = _CAUTIONS[(len(context.history) // min(count, _BATCH) + turn) % len(_CAUTIONS)]
        weights = rng.dirichlet(np.full(len(problem.objectives), 0.6)) if context.goal.several else None
        design, far = Search(responses, caution).best(2, rng, weights)
        found = Assessment(responses, design)
        near = [output for output in found.limited if output.name not in far]
        doubts = about_risks(Risks(responses, design, near, _POINTS), rng) if near else []
        for name in (problem.output_names[j] for j in problem.objectives):
            doubts.append(about_statistics(found.statistics[name], _WORTH * responses.unit(name)))
        points = np.vstack([points, probe := _crash_probe(context, found)])
        points = np.vstack([points, _learn(context, responses, doubts, len(share) - len(probe), points)])
    return points


def _learn(
    context: Context[Settling], responses: Responses, doubts: list[Doubt], count: int, beside: Floats | None = None
) -> Floats:
    """The `count` points that remove the most doubt, after the pending ones and those `beside`."""
    history, rng = context.history, context.rng
    if not count:
        return history.u[:0]
    waiting = np.vstack([history.u[history.pending][-_PENDING:], *([] if beside is None else [beside])])
    largest = max(doubt.size for doubt in doubts)
    doubts = [doubt for doubt in doubts if doubt.size >= _SLIGHT * largest]
    pool = np.vstack([_candidates(doubt, (_POOL + 4 * count) // len(doubts) + 1, rng) for doubt in doubts])
    pool = np.vstack([waiting, context.gate.filter(pool, beside)])
    if len(pool) == len(waiting):
        return history.u[:0]
    failure = fit_failure(context.problem, history)
    weights = np.exp(2 * failure.log_probability(pool)) + 1e-12 if failure else np.ones(len(pool))
    criterion = DoubtReduction(responses, doubts, pool, weights)
    for i in range(len(waiting)):
        criterion.pick(i)
    return pool[[i for i in greedy(criterion, count)[0] if i >= len(waiting)]]


def _candidates(doubt: Doubt, count: int, rng: np.random.Generator) -> Floats:
    """The doubtful points themselves. Moments gain from runs a little farther out, and a large batch needs more."""
    u = doubt.u[np.resize(rng.permutation(len(doubt.u)), count)]
    centre, again = doubt.u.mean(axis=0), (np.arange(count) >= len(doubt.u))[:, None]
    stretched = centre + (u - centre) * (rng.uniform(1.0, 1.4, (count, 1)) if doubt.moments else 1.0)
    return np.asarray(stretched + 0.1 * again * doubt.u.std(axis=0) * rng.standard_normal(u.shape))
