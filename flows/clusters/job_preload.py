"""What a batch job's worker loads before it joins."""

from typing import Any


def dask_setup(worker: Any) -> None:
    """Close the web server that every Dask worker opens, since other accounts share the node."""
    worker.services.pop("dashboard").stop()
