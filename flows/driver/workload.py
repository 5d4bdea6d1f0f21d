"""A study's evaluations as jobs for workers, and their receipts on the driver's side."""

import contextlib
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from surrogate_core.data.history import Row

from .. import simulators
from ..simulators import Job, Outcome, Simulator
from ..system.home import home
from ..system.node import Needs


@dataclass(frozen=True)
class Workload:
    """`token` marks the receipts that count: those of this study, since its set-up last proved broken."""

    simulator: Simulator
    study_id: str
    token: str
    runs: Path
    cores: int
    needs: Needs
    own_tokens: Mapping[int, str] = field(default_factory=dict)
    """By id, the tokens of rows that are tried again, whose earlier receipts no longer count."""

    def job(self, row: Row, handle: str = "", neighbours: int = 0) -> Job:
        token = self.own_tokens.get(row.id, self.token)
        return Job(handle, self.study_id, token, row.id, row.x, str(self.runs), self.cores, self.needs, neighbours)

    def saved(self, row: Row) -> Outcome | None:
        """The row's result, if one has been saved where the driver can read it."""
        token = self.job(row).token
        found = (simulators.saved(folder, token, row.id, row.x) for folder in (self.runs, self.refuge))
        return next(filter(None, found), None)

    def last_attempt(self, row: Row) -> int:
        """The number of the row's latest launch that the driver can see, or 0."""
        try:
            return simulators.last_attempt(simulators.run_folder(self.runs, row.id))
        except OSError:
            return 0

    def keep_log(self, row: Row, outcome: Outcome) -> None:
        """Keep the log that a worker without the shared disk sent back."""
        if outcome.log:
            with contextlib.suppress(OSError):
                simulators.save(self.runs, self.job(row), outcome)

    def committed(self, row: Row) -> None:
        """Drop the files that are not to be kept of a finished row."""
        with contextlib.suppress(OSError):
            simulators.forget(self.runs, row.id, self.simulator.keep, row.status == "failed")

    def rescue(self, row: Row, outcome: Outcome) -> bool:
        """Save a result that the store could not take, beside the others or else in the user's home."""
        for folder in (self.runs, self.refuge):
            if not self.saved(row):
                with contextlib.suppress(OSError):
                    folder.mkdir(parents=True, exist_ok=True)
                    simulators.save(folder, self.job(row), outcome)
        return self.saved(row) is not None

    def clear_refuge(self) -> None:
        shutil.rmtree(self.refuge, ignore_errors=True)

    @property
    def refuge(self) -> Path:
        return home() / "rescued" / self.study_id
