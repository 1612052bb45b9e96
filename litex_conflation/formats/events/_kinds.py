# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Recognising the files of other tools that would pass for a table of events, or for bare records, and are neither."""

import re
from collections.abc import Callable
from typing import NamedTuple

from litex_conflation.formats.text.source import Source, _head_text


class Kind(NamedTuple):
    """`name` follows "this is". `danger` says what a forced reading gets wrong, and `advice` what to do instead.

    `by_regex`: --key-regex is the way to read it, and gets no warning.
    """
    name:     str
    danger:   str
    advice:   str
    by_regex: bool = False


def _binary(name: str, advice: str = "export its events as CSV or .npy") -> Kind:
    return Kind(name, "its headers and its other records are counted as events too", advice)


FOLDED = Kind("a list of folded stacks", "a line stands for as many samples as the number at its end",
    "--renumber names.csv counts its whole stacks, and the same with --key-regex '([^;]+) (\\d+)$' --weight-column 2 "
    "their last frames", by_regex=True)

# Raw data may start with anything, so each signature is long enough to be rare by chance.
_BINARY = {
    rb"PQ(TTTR\0\0|HISTO\0)|(Pico|Hydra|Time)Harp[ \0]": _binary("a PicoQuant file"),
    rb"TPX3[\0-\x3f]":                                   _binary("a raw Timepix3 file"),
    rb"[\xe0-\xef]\xca[\0-\x3f]\0[\0-\x7f]\0":           _binary("a CoMPASS binary file"),
    rb"PERFILE2":                     _binary("a recording of perf's", "print its samples with `perf script -G -F ip`"),
    rb"\x0c\xa5[\x01\x02]\0":         _binary("a file of nfcapd's", "print its flows with `nfdump -o csv`"),
    rb"RIFF.{4}WAVE":                 _binary("a WAV file"),
    rb"SIMPLE  = {20}T":              _binary("a FITS file"),
    rb"MATLAB \d\.\d MAT-file":       _binary("a MATLAB file"),
    rb"TDSm.\0\0\0":                  _binary("a TDMS file"),
}

_FRAME = r"\t(?=[ 0-9a-f]{16}(?: |$)) *[0-9a-f]+(?: .*)?\n" # perf pads each address to 16 places, after a tab.


def _is_folded(text: str) -> bool:
    """Every line is frames, a space and a count. A table with semicolons has the same number of them in each row."""
    lines = [line for line in text.split("\n") if line.strip()]
    return len({line.count(";") for line in lines}) > 1 and all(
        re.fullmatch(r"[^\s;\d\"#](?:[^\t]*[^\s;,])? \d+ *", line) and not re.search(r";[;\s]|;\d+;", line)
        for line in lines)


_TEXT: list[tuple[Callable[[str], object], Kind]] = [
    (re.compile(r"\A\s*\$SPEC_ID:|^\$DATA:\s*\n\s*\d+ +\d+\s*\n", re.MULTILINE).search,
        Kind("an SPE spectrum", "its numbers are counts and settings, and no events",
            "it is a histogram already, and has no events to replay")),
    (re.compile(rf": *\n{_FRAME}{_FRAME}|^{_FRAME}{_FRAME}\n", re.MULTILINE).search,
        Kind("`perf script` with call stacks", "a sample has a line for each of its frames, and callers count too",
            "print one address for each sample with `perf script -G -F ip`, and read that with --hex-keys")),
    (re.compile(r'\s*\[?\s*\{\s*"[^"\n]*"\s*:').match,
        Kind("JSON", "its fields are no columns, and move where one is left out",
            "pick a field with --key-regex, as in '\"port\": *(\\d+)'", by_regex=True)),
    (_is_folded, FOLDED),
]


def recognise(source: Source) -> Kind | None:
    if kinds := [kind for signature, kind in _BINARY.items() if re.match(signature, source.head, re.DOTALL)]:
        return kinds[0]
    text = _head_text(source)
    return None if "\0" in text else next((kind for is_one, kind in _TEXT if is_one(text)), None)
