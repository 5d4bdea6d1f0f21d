"""Put the sections, the rows, the styles and the scripts into one file."""

import base64
import hashlib
import json
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from surrogate_core.analysis.wording import cost_words, gradient_words, level_notes
from surrogate_core.base.threads import threads_for
from surrogate_core.data.columns import columns
from surrogate_core.spec.inactive import INACTIVE, marked
from surrogate_core.spec.outputs import Output

from ..store import Stored
from ..store.brief import for_json
from ..store.summary import counts, dropped_words, duration, lacking_words, seconds_run, state_of
from ..system.terminal import printable
from .answer import answer, demand, recommendation, span
from .calibration import best_fit, parameter_data, parameters, residuals
from .curves import simulated
from .explorer import explorer, explorer_data
from .failures import failure_section
from .figures import Section
from .levels import levels
from .parallel import parallel
from .progress import convergence, front
from .prospects import prospects
from .responses import sensitivity, slices, validation
from .timeline import timeline
from .uncertainty import distributions, drivers, failing_points, opening, robust_front, settling
from .view import View

_SECTIONS = (
    *(robust_front, distributions, failing_points, drivers, settling),
    *(best_fit, residuals, parameters, front, simulated, convergence, levels, parallel),
    *(explorer, slices, validation, sensitivity, failure_section, timeline),
)
_SCRIPTS = ("common.js", "page.js", "models.js", "explorer.js")
_MESSAGE_LENGTH = 1000


def render(stored: Stored) -> str:
    """The report on a store, as HTML."""
    view = View(stored, stored.study())
    with threads_for(int(view.history.done.sum())):
        card = opening(view) if view.problem.space.uncertain and view.history.done.any() else answer(view)
        cards = {"answer": card, "recommendation": recommendation(view), "prospects": prospects(view)}
        notes = [lacking_words(view.study), dropped_words(view.study), view.advice.note, *view.caveats]
        notes += [level_notes(view.levels), gradient_words(view.study.gradients())]
        sections = [section for build in _SECTIONS if (section := build(view))]
        data = {"figures": _figures(sections), "table": _table(view), "explorer": explorer_data(view)}
    scripts = [_asset("plotly", "package_data/plotly.min.js"), *(_asset(__package__, name) for name in _SCRIPTS)]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(_asset(__package__, "page.html")).render(
        **cards,
        **_facts(view),
        notes=" ".join(filter(None, notes)),
        against_baseline=view.comparison.words if view.comparison else "",
        sections=sections,
        parameters=parameter_data(view),
        style=_asset(__package__, "page.css"),
        data=_json(data),
        scripts=scripts,
        hashes=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
    )


def _asset(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def _facts(view: View) -> dict[str, Any]:
    stored, study, problem = view.stored, view.study, view.problem
    state, reason = state_of(stored, study)
    return {
        "name": stored.name,
        "state": state,
        "reason": "" if state == "running" else reason,
        "made": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "counts": counts(study.rows),
        "cost": cost_words(study.progress()["cost"]) if view.levels else "",
        "shown": int(view.shown.sum()),
        "study": study,
        "elapsed": duration(seconds) if (seconds := seconds_run(stored)) else "",
        "variables": [(variable.name, span(variable)) for variable in problem.space.variables],
        "outputs": [(output.name, _definition(output)) for output in problem.outputs],
        "rules": problem.to_dict()["rules"],
        "correlations": problem.correlations,
        "changes": [f"After {change['rows']} rows: {'; '.join(change['what'])}" for change in stored.changes],
    }


def _definition(output: Output) -> str:
    unit = f"in {output.unit}" if output.unit and not output.limited else ""
    unit = "" if output.data is not None and not output.over else unit
    curve = f"curve over {output.over}" if output.over else ""
    parts = [output.formula and f"= {output.formula}", curve, demand(output), unit, "with gradients" * output.gradient]
    return ", ".join(filter(None, parts))


def _figures(sections: list[Section]) -> dict[str, Any]:
    return {
        f"{section.id}-{i}": {"data": figure.data, "layout": figure.layout | {"height": figure.height}}
        for section in sections
        for i, figure in enumerate(section.figures)
    }


def _table(view: View) -> dict[str, Any]:
    """The rows, with the outputs first: on a narrow screen they matter most. Of a curve it has any misfit.

    The cell of an inactive variable is a list of that word, which no value can be taken for.
    """
    problem, history, ids = view.problem, view.history, np.flatnonzero(view.shown).tolist()
    table = columns(problem, [view.study.rows[i] for i in ids])
    designs = [marked(problem, view.study.rows[i].x, [INACTIVE]) for i in ids] if problem.space.conditions else []
    table |= {name: [x[name] for x in designs] for name in problem.space.conditions}
    top, best = {row.id for row in view.leaders}, "front" if view.goal.several else "best"
    cases = [view.coarse, ~history.done, ~history.allowed, ~history.feasible]
    kinds = np.select(cases, ["coarse", "", "outside", "infeasible"], "")
    table["eval_status"] = [best if i in top else str(kinds[i]) or view.study.rows[i].status for i in ids]
    table["eval_message"] = [printable(message[:_MESSAGE_LENGTH]) for message in table["eval_message"]]
    matched = {f"eval_misfit_{name}": name for name in problem.measured if name in problem.curves}
    sizes = [problem.misfits(history.outputs[i]) if history.done[i] else {} for i in ids] if matched else []
    table |= {column: [each.get(name) for each in sizes] for column, name in matched.items()}
    variables = (*filter(None, [problem.space.fidelity]), *problem.space.free)
    values = [*matched, *problem.number_names, *(variable.name for variable in variables)]
    names = ["eval_id", "eval_status", *values, "eval_seconds", "eval_origin", "eval_message"]
    rows = list(zip(*(table[name] for name in names), strict=True))
    return {
        "names": [f"{matched[name]} misfit" if name in matched else name for name in names],
        "units": [problem.units.get(matched.get(name, name), "") for name in names],
        "values": len(values),
        "rows": rows,
    }


def _json(data: Any) -> str:
    """Without a "<", no text in it can end the script element."""
    return json.dumps(for_json(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
