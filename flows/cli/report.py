"""`report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from ..system.terminal import printable
from .places import StorePath, store_of


def report(
    store: StorePath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Default: NAME.html beside the store.")
    ] = None,
) -> None:
    """Write a study's report as one HTML file, and print its path."""
    from ..report import render
    from ..store import read_store
    from ..store.files import is_url
    from ..tables.overwriting import check_target
    from ..tables.writer import deliver

    stored = read_store(store_of(store))
    if output is not None:
        check_target(output, stored.study())
    else:
        local = Path(stored.location)
        name = f"{local.name.removesuffix('.zarr')}.html"
        output = Path(name) if is_url(stored.location) else local.with_name(name)
    deliver(render(stored).encode(errors="backslashreplace"), output)
    print(printable(str(output)))


COMMANDS: dict[str, Callable[..., None]] = {"report": report}
