"""Users' text on a terminal."""

import contextlib
import sys


def printable(text: str) -> str:
    """`text` with control characters, other than line ends and tabs, spelled out so that no terminal obeys them."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    """Write a message to standard error. A terminal that has gone away does not end the study."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
