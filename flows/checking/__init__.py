"""Validate a study and try its simulator on a worker, without a store and without Prefect."""

from dataclasses import replace

import numpy as np

from surrogate_core.base.arrays import Value
from surrogate_core.base.layout import listed
from surrogate_core.data.history import Row
from surrogate_core.data.initial import Initial
from surrogate_core.sampling.repair import sample
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import with_unit
from surrogate_core.spec.variables import middle

from .. import simulators
from ..running import prepare
from ..store import foresee
from ..store.brief import in_words
from ..store.summary import duration
from ..studyfile import StudyFile
from ..system.errors import StudyError
from ..system.terminal import printable, say
from .gradients import check_gradients
from .levels import compare_levels
from .trials import Trials, open_trials


def check(studyfile: StudyFile, quick: bool = False, thorough: bool = False) -> None:
    """Run the baseline, or else the middle of the box, on each level, and compare its gradients with differences.

    A `quick` check makes one run, of the coarsest level. A `thorough` one looks for the variables of a wrong gradient
    however many runs that takes. The files are kept in NAME.runs/check.
    """
    edit, problem = foresee(studyfile.store(), studyfile), studyfile.problem
    simulator, cluster, local = prepare(studyfile, None)
    simulator = replace(simulator, explains=True, keep="all")
    for line in (*(f"The next run records this edit: {what}" for what in edit.what), *edit.notices):
        say(line)
    for warning in simulators.unreached(simulator, problem):
        say(warning)
    initial = [x for x in Initial.parse(edit.problem, studyfile.initial).designs if problem.admits(x)]
    x, levels = initial[0] if initial else _middle(problem), problem.space.fidelity
    designs = [x | {levels.name: level} for level in levels.values] if levels else [x]
    with open_trials(
        problem, simulator, cluster, studyfile.folder / f"{studyfile.name}.runs" / "check", local
    ) as trials:
        rows = [_run(problem, trials, design, i == 0) for i, design in enumerate(designs[: 1 if quick else None])]
        _show(problem, rows[-1])
        if levels and not quick:
            for line in compare_levels(problem, levels, rows):
                say(line)
        check_gradients(problem, rows[-1], None if quick else trials.run, thorough)


def _run(problem: Problem, trials: Trials, x: dict[str, Value], first: bool) -> Row:
    if (row := trials.explained(x, only_if_faulty=not first)).status != "done":
        which = f" with {levels.name} = {x[levels.name]}" if (levels := problem.space.fidelity) else ""
        raise StudyError(f"The evaluation{which} failed: {row.message}")
    say(f"The evaluation took {duration(row.seconds or 0.0)}.")
    return row


def _show(problem: Problem, row: Row) -> None:
    units = problem.units
    for name, value in row.outputs.items():
        text = in_words(value, units[name]) if name in problem.curves else with_unit(repr(value), units[name])
        print(printable(f"{name} = {text}"), flush=True)
    for name, size in problem.misfits(row.outputs).items():
        say(f"With this design, {name} misses its data by {with_unit(f'{size:.3g}', units[name])}.")
    for name in (name for name in problem.formulas if name not in row.outputs):
        say(f"Warning: the formula of {name} has no finite value for this design.")
    if inactive := problem.space.inactive(row.x):
        say(f"Inactive in this design: {listed(inactive, 8)}. To check another design, put it first in `initial`.")


def _middle(problem: Problem) -> dict[str, Value]:
    """The design nearest to the middle that keeps the rules."""
    space = problem.space
    centre = space.snap(np.array([[v.coordinate(middle(v)) if v in space.uncertain else 0.5 for v in space.free]]))
    points = centre if problem.obeys(centre)[0] else sample(problem, 2000, np.random.default_rng(0))
    return problem.space.decode(points[np.linalg.norm(points - centre, axis=1).argmin()])
