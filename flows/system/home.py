"""The folder for what belongs to the user and not to one study."""

import os
from pathlib import Path


def home() -> Path:
    """A folder inside Prefect's own, so that PREFECT_HOME moves it too."""
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute() / "surrogate-flows"
