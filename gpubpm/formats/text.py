"""Text as people save it, and the numbers in it."""

import codecs
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, warn

MAX_BYTES = 4 << 30
MAX_NESTING = 200

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?|[+-]?(?:nan|inf|infinity)", re.IGNORECASE
)
# The mark, the decimal point that goes with it, and whether the mark may also part values.
_THOUSANDS = [
    (",", r"\.", True),
    ("[ \xa0]", "[.,]", True),
    (r"\.", ",", True),
    ("['\u2019\u202f\u2009]", "[.,]", False),
]


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) > 0:
            return encoding
    return None


def decode(data: bytes, declared: str = "cp1252") -> str:
    if encoding := wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"the file starts as {encoding.upper()} text, but is cut off or damaged") from None
    for encoding in ("utf-8-sig", declared):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")


def read_text(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a text file may have at most {MAX_BYTES >> 30} GB")
    data = path.read_bytes()
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data[:200])
    text = decode(data, declared[1].decode() if declared else "cp1252")
    if not (declared or wide_encoding(data) or data.isascii() or text.encode() == data.removeprefix(codecs.BOM_UTF8)):
        warn(f"{path.name} is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8")
    text = re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("the file is not text: it holds NUL bytes")
    if not text.strip():
        raise InputError("the file is empty")
    return text


def check_nesting(text: str) -> None:
    import numpy as np

    codes = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+(?:"|\Z)', "", text).encode(errors="replace"), np.uint8)
    brackets = codes[np.isin(codes, list(b"([{}])"))]
    if np.cumsum(np.where(np.isin(brackets, list(b"([{")), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"brackets are nested more than {MAX_NESTING} deep, which is the limit")


def number(token: str) -> float | None:
    """A number, with a decimal point or comma, and a C or Fortran exponent."""
    match = _NUMBER.fullmatch(token.replace(",", ".").replace("\u2212", "-"))
    return match and float(f"{match[1]}e{match[2] or match[3] or 0}" if match[1] else match[0])


def without_thousands(text: str) -> str:
    """Take out the marks between thousands, if some number shows beyond doubt which mark that is."""
    for mark, point, parts_values in _THOUSANDS:
        # A mark that may also part values needs a stronger separator beside its number.
        before = r'(?:(?<=[;\t"])|^(?=.*[;\t]))' if parts_values else r"(?<![\d.,])"
        after = r' *(?:[;\t"]|$)' if parts_values else r"(?![\d.,])"
        grouped = rf"(?m){before} *[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
        if re.search(rf"{grouped}(?:{point}\d+|{mark}\d{{3}}){after}", text):
            without_marks = functools.partial(re.sub, rf"(?<=\d){mark}", "")
            break
    else:
        return text
    return re.sub(rf"{grouped}(?=(?:{point}\d*)?{after})", lambda match: without_marks(match[0]), text)


def fields(line: str) -> list[str]:
    """Split at semicolons, tabs, spaces or commas.

    A comma between digits is a decimal one if anything else separates.
    """
    line = line.strip().strip(";,")
    if '"' in line:
        return [quoted.strip() or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,;"]+)', line)]
    parts = [part for part in re.split(r"\s*;\s*|\s*,\s+|\s+,?", line) if part]
    if len(parts) == 1 or any("." in part and "," in part for part in parts):
        return [piece for part in parts for piece in part.split(",") if piece]
    return parts


def rows(text: str, comments: str = r"#|%|!|//") -> Iterator[tuple[int, list[str]]]:
    """The fields of each line that has any, with its line number."""
    comment = re.compile(comments)
    for index, line in enumerate(text.split("\n"), 1):
        if found := fields(comment.split(line, 1)[0]):
            yield index, found


def numbers(line: int, tokens: list[str]) -> list[float]:
    values = []
    for token in tokens:
        if (value := number(token)) is None or not math.isfinite(value):
            raise InputError(f"line {line}: expected a finite number, not {token[:40]!r}")
        values.append(value)
    return values
