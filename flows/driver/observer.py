"""What the driver tells those who show it."""

from surrogate_core.data.history import Iteration, Row


class Observer:
    """The methods are called from the driver's threads, and must return at once."""

    def proposed(self, iteration: Iteration, rows: list[Row]) -> None:
        """An iteration has chosen these rows."""

    def started(self, row: Row, worker: str) -> None:
        """An evaluation has been given to a worker."""

    def finished(self, row: Row) -> None:
        """An evaluation is done or has failed."""

    def returned(self, row: Row, reason: str) -> None:
        """An evaluation was cut short through no fault of its design, and is pending again."""

    def tell(self, news: str) -> None:
        """Something has happened that the user should know."""
