"""The study's progress, best designs, recommendation and other answers as Prefect artifacts, updated in place."""

import json
import re
from collections.abc import Mapping
from typing import Any

from prefect.client.orchestration import SyncPrefectClient

from surrogate_core.analysis.wording import level_caption, level_notes, level_table
from surrogate_core.calibration.answer import Calibration
from surrogate_core.data.history import Row
from surrogate_core.spec.inactive import marked
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.units import titled

from ..console.live import used
from ..driver.driver import Driver
from ..store.baseline import Comparison
from ..store.summary import correlation_table, shown, standing

_ROWS = 100
_BYTES = 1 << 20
"""The most in one table: well under the 5 MiB that Prefect Cloud takes in one request."""
_MARKUP = re.compile(r"[][\\`*~<>&|#$!]|_(?![^\W_])|(?<![^\W_])_")
_LINK = re.compile(r"(?<=www)(?=\.)|(?<=:)(?=//)|(?=@)", re.IGNORECASE)
"""Addresses become links even when they are escaped, unless an invisible character parts them."""
_PLAIN = re.compile(r"|[-+]?\d[\d.]*\d(e[-+]\d+)?|-?[^\W_]+([ _-][^\W_]+)*|-?\de[-+]\d+")
"""Numbers and words, which are the same as text and as Markdown."""


class Artifacts:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._ids: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._sent: dict[str, dict[str, Any]] = {}
        self._prefix = re.sub(r"[^a-z0-9]+", "-", driver.stored.name.lower()).strip("-") or "study"

    def publish(self, client: SyncPrefectClient, flow_run: str) -> None:
        contents = self._contents()
        for key in [key for key in self._ids if key not in contents or contents[key][0] != self._kinds[key]]:
            client.request("DELETE", "/artifacts/{id}", path_params={"id": self._ids[key]})
            del self._ids[key]
        for key, (kind, data, description) in contents.items():
            body = {"data": data, "description": description}
            if key not in self._ids:
                created = body | {"key": f"{self._prefix}-{key}", "type": kind, "flow_run_id": flow_run}
                self._ids[key] = client.request("POST", "/artifacts/", json=created).json()["id"]
            elif body != self._sent[key]:
                client.request("PATCH", "/artifacts/{id}", path_params={"id": self._ids[key]}, json=body)
            self._sent[key], self._kinds[key] = body, kind

    def _contents(self) -> dict[str, tuple[str, Any, str]]:
        driver, view = self._driver, self._driver.coordinator.view
        study, done, failed = driver.study, driver.counts["done"], driver.counts["failed"]
        finished = driver.ending is not None and driver.ending.outcome == "finished"
        share = 1.0 if finished else used(driver) / study.budget
        advice, result = driver.coordinator.advice, standing(study, view.progress)
        result += f". {advice.note}" if advice.note else ""
        line = markdown(f"{done} done, {failed} failed, budget {study.budget}. {result}")
        contents: dict[str, tuple[str, Any, str]] = {"progress": ("progress", round(100 * min(share, 1.0), 1), line)}
        if study.goal.listing:
            rows = [_listed(study.problem, row) for row in view.leaders[:_ROWS]]
            leaders, baseline = view.leaders if study.goal.several else view.leaders[:1], study.baseline()
            compared = Comparison(study.problem, baseline, leaders).words if baseline else ""
            about = ". ".join(filter(None, (study.goal.listing, compared)))
            contents["best-designs"] = (*table(rows), markdown(about))
        if advice.design:
            about = markdown(f"The design to build ({advice.source}). {advice.promise} {advice.scatter}")
            design = _titled(study.problem, advice.estimates | marked(study.problem, advice.settings))
            contents["recommended-design"] = (*table([design]), about)
        if advice.calibration is not None:
            about = f"The calibrated parameters. Evaluation {advice.calibration.id} fits best."
            contents["calibration"] = ("markdown", calibration_page(advice.calibration), about)
        if paragraphs := advice.paragraphs:
            blocks = (
                block for words, rows in paragraphs for block in (markdown(words), rows and _markdown_table(rows))
            )
            contents["uncertainty"] = (
                "markdown",
                "\n\n".join(b for b in blocks if b),
                "The outputs' scatter and risks",
            )
        if (variable := study.problem.space.fidelity) and (levels := driver.coordinator.levels):
            about = markdown(f"{level_caption(variable)}. {level_notes(levels)}".strip())
            contents["levels"] = ("markdown", _markdown_table(level_table(variable, levels)), about)
        newest = [{"iteration": i.number, **_flat(i.progress)} for i in study.iterations[: -_ROWS - 1 : -1]]
        contents["iterations"] = (*table(newest), "Where the study stood at each iteration, newest first")
        return contents


def markdown(text: str) -> str:
    """`text` as Markdown that shows just that text. Prefect's older UI would spell out HTML entities."""
    return _MARKUP.sub(r"\\\g<0>", _LINK.sub("\N{WORD JOINER}", text))


def calibration_page(found: Calibration) -> str:
    """The warnings, the parameters, the misfits and the correlations, as Markdown."""
    warnings = [f"**Warning:** {markdown(note)}" for note in found.notes]
    sentences = [f"The output {markdown(sentence)}" for sentence in found.summary]
    correlations = [_markdown_table(rows)] if (rows := correlation_table(found)) else []
    return "\n\n".join([*warnings, _markdown_table(found.table), *sentences, *correlations])


def _listed(problem: Problem, row: Row) -> dict[str, Any]:
    """A row's cells, with the misfit of each matched curve."""
    sizes = problem.misfits(row.outputs).items()
    fits = {titled(f"{name} misfit", problem.units[name]): size for name, size in sizes if name in problem.curves}
    return {
        "eval_id": row.id,
        **fits,
        **_titled(problem, dict.fromkeys(problem.output_names, "") | row.outputs | marked(problem, row.x)),
    }


def _titled(problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """All but the curves, under their headings."""
    return {titled(name, problem.units[name]): v for name, v in values.items() if name not in problem.curves}


def _flat(progress: dict[str, Any]) -> dict[str, Any]:
    keys = ("done", "failed", "cost", "best", "front", "hypervolume", "probability")
    figures = {key: progress[key] for key in keys if key in progress}
    fits = {f"{name} misfit": size for name, size in progress.get("misfit", {}).items()}
    models = (progress.get("models", {}) | progress.get("statistics", {})).items()
    return figures | fits | {f"{name} {key}": v for name, model in models for key, v in model.items() if v is not None}


def table(rows: list[dict[str, Any]]) -> tuple[str, str]:
    """The type and data of an artifact that shows `rows` as text.

    One of Prefect's two UIs reads a table's cells as Markdown, and the other would show the escapes. So a table with
    more than numbers and words is written as Markdown, which both read alike.
    """
    texts = [{key: shown(value) for key, value in row.items()} for row in rows]
    if all(_PLAIN.fullmatch(text) for row in texts for pair in row.items() for text in pair):
        kind, data = "table", json.dumps(texts)
    else:
        names = list(dict.fromkeys(key for row in texts for key in row))
        kind, data = "markdown", _markdown_table([names, *([row.get(name, "") for name in names] for row in texts)])
    return table(rows[: len(rows) // 2]) if len(json.dumps(data)) > _BYTES else (kind, data)


def _markdown_table(rows: list[list[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    cells = ("|".join(" ".join(markdown(text).split()) for text in line) for line in lines)
    return "\n".join(f"|{line}|" for line in cells)
