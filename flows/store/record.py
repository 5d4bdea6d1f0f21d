"""All that a store holds, and how a commit changes it."""

from dataclasses import dataclass, field
from typing import Any

from surrogate_core.history import Iteration, Row

from .journal import Commit

FORMAT_VERSION = 1


@dataclass
class Record:
    id: str = ""
    """Tells this study from an earlier one in the same place."""
    number: int = 0
    """The last commit."""
    settings: dict[str, Any] = field(default_factory=dict)
    """`name`, `problem`, `budget`, `seed`, `strategy`, `mode` and `stop`, as last used."""
    rows: list[Row] = field(default_factory=list)
    iterations: list[Iteration] = field(default_factory=list)
    runs: list[dict[str, Any]] = field(default_factory=list)
    """Each start of the driver: `number`, `started`, `seconds` and, unless it was killed, `outcome` and `reason`."""
    changes: list[dict[str, Any]] = field(default_factory=list)
    """Each edit of the study: its `time`, the `rows` and `iterations` before it, `what` changed, and ids `retried`."""

    def apply(self, commit: Commit) -> None:
        """Apply a commit. Applying one twice does no harm."""
        if commit.get("whole"):
            self.rows, self.iterations, self.runs, self.changes = [], [], [], []
        self.id = commit.get("id", self.id)
        self.settings = commit.get("settings", self.settings)
        for row in commit.get("rows", ()):
            _put(self.rows, row["id"], Row(**row))
        for iteration in commit.get("iterations", ()):
            _put(self.iterations, iteration["number"] - 1, Iteration(**iteration))
        for run in commit.get("runs", ()):
            _put(self.runs, run["number"] - 1, run)
        self.changes += [change for change in commit.get("changes", ()) if change not in self.changes]
        self.number = commit["number"]

    def header(self) -> Commit:
        """All but the rows and iterations."""
        kept = {key: getattr(self, key) for key in ("number", "id", "settings", "runs", "changes")}
        return {"format_version": FORMAT_VERSION, **kept}

    def whole(self) -> Commit:
        """One commit that stands for all before it."""
        rows, iterations = [vars(row) for row in self.rows], [vars(iteration) for iteration in self.iterations]
        return self.header() | {"whole": True, "rows": rows, "iterations": iterations}


def _put(items: list[Any], index: int, item: Any) -> None:
    if not 0 <= index <= len(items):
        raise ValueError(f"entry {index} follows {len(items)} entries")
    items[index : index + 1] = [item]
