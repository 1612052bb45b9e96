# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Splitting lines into cells, reading a cell as a number, and showing a user's text in a message."""

import csv
import ipaddress
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal

from litex_conflation.formats.text.source import MAX_LINE

# A spreadsheet's error values start with "#" too, but must be refused and not skipped as comments.
_ERROR_CELL = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_COMMENT    = re.compile(r'"[^"]*"|(?<=[\s\d"])(#|//)')

PADDING       = "\",;| \t"         # A row with nothing but these characters is empty.
COMMENT_MARKS = ("#", "//", "```") # The last is Markdown's, around text copied from a web page.

# Cells --------------------------------------------------------------------------------------------

def content_lines(number: int, block: str) -> Iterator[tuple[int, str]]:
    """A block's lines with their numbers, without comment lines and empty rows."""
    for offset, line in enumerate(block.split("\n")):
        content = line.strip().lstrip(PADDING)
        if content and (not content.startswith(COMMENT_MARKS) or _ERROR_CELL.match(content)):
            yield number + offset, line


def without_comment(line: str) -> str:
    """Cut a comment off. It must follow a space, a digit or a quote, so "Channel#" and "http://" stay whole."""
    if "#" in line or "//" in line:
        for match in _COMMENT.finditer(line):
            if match[1] and not _ERROR_CELL.match(line, match.start()):
                return line[:match.start()]
    return line


def find_delimiter(line: str) -> str | None:
    """The character between this line's cells, or None for spaces. A comma is tried last: numbers may hold one."""
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    # A tab that only pads a comma, a semicolon or the ends of the line is no delimiter.
    if re.search(r"[,;]\t|\t[,;]", bare) or "\t" not in bare.strip():
        bare = bare.replace("\t", "")
    return next((delimiter for delimiter in "\t;|," if delimiter in bare), None)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, unquoted and trimmed, without the empty ones at its end."""
    if '"' in line:
        if delimiter is None:
            line = line.replace("\t", " ").strip()
        cells = next(csv.reader([line[:MAX_LINE]], delimiter=delimiter or " ", skipinitialspace=True))
    elif delimiter is None and not line.isascii():
        cells = re.split(r"[ \t]+", line.strip()) # Not at a no-break space, which groups the digits of a number.
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def printable(text: str) -> str:
    """A user's text without control characters and colour codes, which a terminal would act on."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", text) # Colours.
    return "".join(c if c.isprintable() or c in "\u200c\u200d" else " " if c.isspace() else "?" for c in text)


def _as_it_looks(text: str) -> str:
    """One spelling for texts that look alike: with plain spaces, and with each accent joined to its letter."""
    return text if text.isascii() else unicodedata.normalize("NFC", re.sub("[\xa0\u2007\u2009\u202f]", " ", text))


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: str) -> str:
    """A user's text in quotes, shortened and escaped for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")

# Numbers ------------------------------------------------------------------------------------------

_HEX       = re.compile(r"(0[xX])?[0-9a-fA-F]+(_[0-9a-fA-F]+)*")
_GROUPED   = re.compile(r"[0-9]+(_[0-9]+)+|[1-9][0-9]{0,2}"
    r"(([ '’\xa0\u202f\u2009][0-9]{3})+|(,[0-9]{3}){2,}|(\.[0-9]{3}){2,})")
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_REAL      = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,4})?")


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, even as an invalid one such as -3 or NaN. If so, it is not a heading."""
    return bool(re.match(r"(?i)[-+−(]?[.,]?\d|[-+]?(nan|inf|infinity|null|none|n/a)$", cell) or _ERROR_CELL.match(cell))


def parse_whole(cell: str, *, hexadecimal: bool = False) -> int:
    """A whole number as programs and spreadsheets write it. The `ValueError` says what is wrong."""
    if len(cell) > 160: # 512 bits have 155 digits.
        raise ValueError("is too long for a number")
    if cell.isascii() and cell.isdigit() and not hexadecimal:
        return int(cell)
    if not cell:
        raise ValueError("is missing")
    if cell[0] in "-−" and looks_numeric(cell):
        if re.fullmatch(r".0+([.,]0*)?", cell):
            return 0
        raise ValueError("is negative")
    cell = cell.removeprefix("+").removesuffix(":") # Tracers write "0x401000: R".
    if (match := _HEX.fullmatch(cell)) and (hexadecimal or match[1]):
        return int(cell, 16)
    if hexadecimal:
        raise ValueError("is not a hexadecimal number")
    if _GROUPED.fullmatch(cell):
        return int(re.sub(r"\D", "", cell))
    if _AMBIGUOUS.fullmatch(cell):
        raise ValueError("is a fraction or has a thousands separator; write whole numbers in plain digits")
    if not (match := _REAL.fullmatch(cell)):
        raise ValueError("is not a whole number")
    value = Decimal(cell.replace(",", "."))
    if value != value.to_integral_value():
        raise ValueError("is not a whole number")
    if value.adjusted() > 100:
        raise ValueError("is too large")
    if match[2] and 3 <= len(value.as_tuple().digits) <= value.adjusted():
        raise ValueError("has lost digits to rounding; write whole numbers in plain digits")
    return int(value)


def parse_address(cell: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """The IPv4 or IPv6 address that a cell holds, if it holds one."""
    if cell.count(".") != 3 and cell.count(":") < 2:
        return None
    try:
        # Some tools pad IPv4 addresses with zeros, as in 192.000.002.010.
        return ipaddress.ip_address(cell if ":" in cell else re.sub(r"\b0{1,2}\B", "", cell))
    except ValueError:
        return None


def find_value(cell: str, *, hexadecimal: bool = False) -> int | None:
    """The value of a cell that holds a whole number or an IP address."""
    if (address := parse_address(cell)) is not None:
        return int(address)
    try:
        return parse_whole(cell, hexadecimal=hexadecimal)
    except ValueError:
        return None
