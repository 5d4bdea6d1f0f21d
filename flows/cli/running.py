"""`check`, `run` and `ui`."""

import time
from collections.abc import Callable
from typing import Annotated

import typer

from ..system.errors import StudyError
from ..system.terminal import printable, say
from .places import StudyPath


def check(study: StudyPath) -> None:
    """Validate a study, and run one evaluation on a worker."""
    from surrogate_core.spec.units import with_unit

    from ..checking import check as check_study
    from ..store.brief import in_words
    from ..store.summary import duration
    from ..studyfile import load

    row = check_study(studyfile := load(study))
    if row.status != "done":
        raise StudyError(f"The evaluation failed: {row.message}")
    say(f"The evaluation took {duration(row.seconds or 0.0)}.")
    problem, units = studyfile.problem, studyfile.problem.units
    for name, value in row.outputs.items():
        text = in_words(value, units[name]) if name in problem.curves else with_unit(repr(value), units[name])
        print(printable(f"{name} = {text}"))
    for name, size in problem.misfits(row.outputs).items():
        say(f"With this design, {name} misses its data by {with_unit(f'{size:.3g}', units[name])}.")
    for name in (name for name in problem.formulas if name not in row.outputs):
        say(f"Warning: the formula of {name} has no finite value for this design.")


def run(
    study: StudyPath,
    store: Annotated[str | None, typer.Option(help="A path or URL. Default: NAME.zarr beside the file.")] = None,
    budget: Annotated[int | None, typer.Option(help="Evaluations in all, in place of the file's.")] = None,
    workers: Annotated[int | None, typer.Option(help="Workers, in place of the file's.")] = None,
    max_evaluations: Annotated[int | None, typer.Option(help="Pause after this many evaluations.")] = None,
    max_time: Annotated[str | None, typer.Option(help="Start no evaluation after this long, such as 8h.")] = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Evaluate the failed designs again.")] = False,
) -> None:
    """Start a study, or continue it."""
    from ..console.status import result_lines
    from ..running import run as run_study

    result = run_study(
        study,
        store,
        budget=budget,
        workers=workers,
        max_evaluations=max_evaluations,
        max_time=max_time,
        retry_failed=retry_failed,
    )
    for line in result_lines(result):
        print(printable(line))


def ui() -> None:
    """Show the Prefect UI over past and running studies."""
    from ..orchestration.server import prefect_server

    with prefect_server() as server:
        if server.starting:
            say("Starting the Prefect server...")
        server.wait()
        say(f"Prefect UI: {server.ui}" + ("\nCtrl-C ends it." if server.ours else ""))
        while server.ours:
            time.sleep(2)
            server.revive()


COMMANDS: dict[str, Callable[..., None]] = {"check": check, "run": run, "ui": ui}
