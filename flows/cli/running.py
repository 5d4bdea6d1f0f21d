"""`check`, `run` and `ui`."""

import time
from collections.abc import Callable
from typing import Annotated

import typer

from surrogate_core.base.errors import InputError

from ..system.terminal import printable, say
from .places import StudyPath


def check(
    study: StudyPath,
    quick: Annotated[bool, typer.Option("--quick", help="One run only, also with levels or gradients.")] = False,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Name a wrong gradient's variables at any cost.")
    ] = False,
) -> None:
    """Validate a study, and try its simulator on a worker."""
    from ..checking import check as check_study
    from ..studyfile import load

    if quick and thorough:
        raise InputError("--quick", "it does not go with --thorough", "Leave out one of them.")
    check_study(load(study), quick, thorough)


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
