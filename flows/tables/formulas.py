"""Keep text from being taken for a formula when a spreadsheet opens a CSV file.

An apostrophe goes before what would start a formula: at the start of the cell, and after each semicolon, tab or line
end in it, where a spreadsheet with other regional settings would start a new cell. Text that has apostrophes there
already gets one more, so `unguard` gives back exactly what `guard` took.
"""

import re

_BOUNDARY = r"(^|[;\t\r\n])"
_FORMULA = "(?=[ '\"]*[=+\\-@\uff1d\uff0b\uff0d\uff20])"
_OPEN = re.compile(_BOUNDARY + _FORMULA)
_GUARDED = re.compile(f"{_BOUNDARY}'{_FORMULA}")


def guard(text: str) -> str:
    return _OPEN.sub(r"\1'", text)


def unguard(text: str) -> str:
    return _GUARDED.sub(r"\1", text)
