"""Users' text files and numbers, as editors, spreadsheets and Fortran programs really write them."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from surrogate_core.base.errors import InputError

FILE_BYTES = 200 * 2**20

# The UTF-32 marks come first, because the little-endian one begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp932", "gbk", "cp949")
_CODE_PAGES = (*_WINDOWS, "cp950", "mac-roman", "cp850")
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.+-eE"}
_TO_ASCII = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--") | _FULL_WIDTH
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[edq]([+-]?[0-9]+))?", re.IGNORECASE)
# Fortran drops the letter when the exponent needs three digits.
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})")
_NOT_FINITE = re.compile(r"([+-]?)(?:(inf|infinity|∞|1\.#inf0*)|[qs]?nan(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)")


def decode(data: bytes, place: str, words: Iterable[str] = ()) -> str:
    """`data` as text with plain line ends.

    A file does not say which legacy code page it is in. The one that spells most of the expected `words` is taken,
    and Windows-1252 among equals.
    """
    if encoding := _wide_or_marked(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            problem = f"starts as {encoding.removesuffix('-sig').upper()} text, but byte {error.start} is not"
            raise InputError(place, problem, "Save it again as UTF-8.") from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = _legacy(data, [word.casefold() for word in words if not word.isascii()])
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path) -> bytes:
    """The content of a user's file, of at most `FILE_BYTES`."""
    try:
        with path.open("rb") as file:
            data = b"" if (large := path.stat().st_size > FILE_BYTES) else file.read(FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(str(path), "there is no such file", "Check the path.") from None
    except IsADirectoryError:
        raise InputError(str(path), "this is a folder", "Give the path of a file.") from None
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check the path and its rights.") from None
    if large or len(data) > FILE_BYTES:
        raise InputError(str(path), f"is larger than {FILE_BYTES // 2**20} MB", "Check the path, or split the file.")
    return data


def read_text(path: Path) -> str:
    """The text of a user's file, in whichever encoding it was saved."""
    return decode(read_bytes(path), str(path))


def parse_number(text: str) -> float | None:
    """The number that `text` spells with a decimal point, NaN and infinity included, or None."""
    text = text.strip().translate(_TO_ASCII)
    if match := _NUMBER.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}")
    if match := _NOT_FINITE.fullmatch(text.lower()):
        return float(match[1] + ("inf" if match[2] else "nan"))
    return None


def _wide_or_marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and Latin letter.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if len(data) % 2 == 0 and max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, words: list[str]) -> str:
    """UTF-8 with a few stray bytes stays UTF-8."""
    damaged = data.decode(errors="replace")
    stray, unusual = damaged.count("\ufffd"), len(damaged) - len(damaged.encode("ascii", errors="ignore"))
    best, most = "", -1
    for page in (*(["utf-8"] if 2 * stray <= unusual else []), *(_CODE_PAGES if words else _CODE_PAGES[:1])):
        text = data.decode(page, errors="replace")
        folded = text.casefold()
        if (found := sum(word in folded for word in words)) > most:
            best, most = text, found
    return best
