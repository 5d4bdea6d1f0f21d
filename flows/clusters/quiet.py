"""Keep a scheduler that runs inside the driver off the terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

LOGGERS = ("distributed", "bokeh", "tornado", "dask_jobqueue")


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's logs for a while: a lost worker is routine here, and the study reports what matters."""
    import distributed  # noqa: F401  (its first import sets these levels)

    loggers = [logging.getLogger(name) for name in (*LOGGERS, "distributed.client")]
    levels = {logger: logger.level for logger in loggers if logger.level != logging.DEBUG}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            if level != logging.CRITICAL:
                logger.setLevel(level)
