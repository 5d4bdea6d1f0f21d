"""The ends of logs that may be huge, and need not be text."""

import os
import re
from pathlib import Path

LINES = 12
LINE_LENGTH = 200
COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def tail(path: Path, size: int) -> bytes:
    """The last `size` bytes of a file; none if it cannot be read."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - size))
            return file.read(size)
    except OSError:
        return b""


def last_lines(data: bytes, count: int = LINES) -> str:
    """The last lines that are not blank, shortened and without control characters."""
    text = COLOURS.sub("", data.replace(b"\0", b"").decode(errors="replace"))
    lines = [line.rstrip() for line in text.splitlines() if line.strip()]
    return "\n".join(one_line(line) for line in lines[-count:])


def one_line(text: str, length: int = LINE_LENGTH) -> str:
    """`text` as a printable line of at most `length` characters."""
    short = text if len(text) <= length else f"{text[: length - 3]}..."
    return "".join(c if c.isprintable() else " " for c in short)
