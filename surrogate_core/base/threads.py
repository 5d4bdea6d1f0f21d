"""Keep BLAS to one thread where more would be slower, and leave the caller's settings as they were."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

THREADS_PAY_FROM = 1500
"""Rows from which a factorisation gains more from threads than it loses in starting them."""


@cache
def _controller() -> Any:
    return ThreadpoolController()


def threads_for(rows: int) -> AbstractContextManager[Any]:
    """The thread limit for linear algebra on matrices of this many rows."""
    if rows >= THREADS_PAY_FROM:
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit
