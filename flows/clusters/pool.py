"""A connected cluster, as the dispatcher sees it."""

import time
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from ..system.errors import StudyError

if TYPE_CHECKING:
    from distributed import Client

ANSWER_SECONDS = 60.0
KEPT = "Finished results are kept: run the study again to continue."


class Pool:
    """The workers behind one Dask client.

    `cores` is what one evaluation gets, `planned` the slots expected once all workers are up (0 if unknown), and
    `outlives` says that the scheduler survives the driver. `resources` goes to `Client.submit` with each evaluation.
    """

    answer_seconds = ANSWER_SECONDS

    def __init__(self, client: "Client", *, cores: int = 1, planned: int = 0, outlives: bool = False) -> None:
        self.client, self.cores, self.planned, self.outlives = client, cores, planned, outlives
        self.resources: dict[str, float] | None = None

    @property
    def dashboard(self) -> str | None:
        """The link to Dask's dashboard, if the scheduler has one."""
        try:
            return self.client.dashboard_link or None
        except (KeyError, OSError):
            return None

    def slots(self, seconds: float) -> dict[str, int]:
        """Each live worker's address with its slots, which are 0 if it should not start `seconds` of work."""
        threads, running = self.ask("ncores"), self.ask("ncores_running")
        return {address: count if address in running else 0 for address, count in threads.items()}

    def neighbours(self, worker: str) -> int:
        """How many other slots share the CPUs of a slot on this worker."""
        return max(self.planned - 1, 0)

    def want(self, evaluations: int, busy: Collection[str]) -> None:
        """Hear how many evaluations could be running now, and which workers are running one."""

    def reconnect(self) -> None:
        """Make `client` work again after the scheduler was lost. Here that is left to the client itself."""
        deadline = time.monotonic() + ANSWER_SECONDS
        while self.client.status == "connecting" and time.monotonic() < deadline:
            time.sleep(0.1)
        try:
            self.ask("ncores")
        except OSError as error:
            raise StudyError(f"The Dask scheduler is gone. {KEPT}") from error

    def ask(self, question: str, **arguments: Any) -> Any:
        """Call one of the scheduler's handlers. Raises OSError unless it answers in time."""
        client: Any = self.client
        if client.status != "running" or client.scheduler is None:
            raise OSError("the connection to the Dask scheduler is closed")
        try:
            return client.sync(getattr(client.scheduler, question), callback_timeout=self.answer_seconds, **arguments)
        except TimeoutError:
            raise OSError(f"the Dask scheduler did not answer within {self.answer_seconds:g} s") from None
        except RuntimeError as error:
            raise OSError(f"the connection to the Dask scheduler is closed: {error}") from error
