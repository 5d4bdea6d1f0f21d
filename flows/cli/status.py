"""`status`."""

from collections.abc import Callable
from typing import Annotated

import typer

from ..system.terminal import printable
from .places import StorePath, store_of


def status(
    store: StorePath,
    as_json: Annotated[bool, typer.Option("--json", help="Print it all as JSON.")] = False,
) -> None:
    """Show a study's state, counts, best design or front, and failures."""
    import json

    from ..console.status import status_lines
    from ..store import read_store
    from ..store.summary import summarise

    stored = read_store(store_of(store))
    study = stored.study()
    summary = summarise(stored, study)
    print(json.dumps(summary, indent=2) if as_json else printable("\n".join(status_lines(summary, study))))


COMMANDS: dict[str, Callable[..., None]] = {"status": status}
