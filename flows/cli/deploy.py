"""`deploy`."""

import shlex
from collections.abc import Callable
from typing import Annotated

import typer

from ..system.terminal import printable, say
from .places import StudyPath


def deploy(
    study: StudyPath,
    pool: Annotated[str, typer.Option(help="The Prefect work pool that runs it.")],
    cron: Annotated[str | None, typer.Option(help='When to run, such as "0 20 * * *". Default: by hand.')] = None,
    timezone: Annotated[str, typer.Option(help="Of --cron, such as Europe/Berlin.")] = "UTC",
    name: Annotated[str | None, typer.Option(help="The deployment's name. Default: the study's.")] = None,
    store: Annotated[str | None, typer.Option(help="A path or URL. Default: NAME.zarr beside the file.")] = None,
    budget: Annotated[int | None, typer.Option(help="Evaluations in all, in place of the file's.")] = None,
    workers: Annotated[int | None, typer.Option(help="Workers, in place of the file's.")] = None,
    max_evaluations: Annotated[int | None, typer.Option(help="Evaluations in each run.")] = None,
    max_time: Annotated[str | None, typer.Option(help="Time for each run, such as 8h.")] = None,
) -> None:
    """Register a study with Prefect. Each run continues its store."""
    from ..deployment import deploy as register

    limits = {"budget": budget, "workers": workers, "max_evaluations": max_evaluations, "max_time": max_time}
    deployed = register(study, pool, name, cron, timezone, store, **limits)
    say(
        f"Prefect UI: {deployed.link}\n"
        f"Store:      {deployed.store}\n"
        f"Schedule:   {f'{cron} ({timezone})' if cron else 'none'}\n"
        f"It needs a worker that sees the study's folder: prefect worker start --pool {shlex.quote(pool)}\n"
        f"To run it now: prefect deployment run {shlex.quote(deployed.name)}"
    )
    print(printable(deployed.name))


COMMANDS: dict[str, Callable[..., None]] = {"deploy": deploy}
