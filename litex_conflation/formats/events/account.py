# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Telling the user how an event file was read."""

from __future__ import annotations

from collections.abc import Iterator

from litex_conflation.formats.events.options import EventOptions
from litex_conflation.formats.events.selection import Selection
from litex_conflation.formats.text.cells import plural, printable, quoted
from litex_conflation.formats.text.rows import RowSource


def describe_reading(label: str, options: EventOptions, selection: Selection, *, names: int) -> str:
    """A few lines, each with a heading. `names` is the number of keys that were renumbered."""
    source = selection.source
    lines  = {"File": f"{printable(label)}: {source.form}"}
    if source.choice.keys:
        lines["Key"]    = _key(options, selection)
        lines["Weight"] = _weight(options, source)
    lines["Rows"] = f"{selection.counted:,} counted; {_skipped(selection)}"
    if options.renumber is not None:
        lines["Names"] = (f"{printable(str(options.renumber))}, for {plural(names, 'key')}; renumbering models a "
            "design with a look-up of its own")
    notes = [("Note", note) for note in _notes(selection)]
    return "\n".join(f"{heading:<11}{text}" for heading, text in [*lines.items(), *notes])


def _notes(selection: Selection) -> Iterator[str]:
    """What was counted, but may not have been meant."""
    if uneven := selection.source.uneven_rows:
        yield (f"not as many cells as the header in {plural(uneven, 'row')}, from line {selection.source.first_uneven} "
            "on: check that no column has moved")
    if 0 < selection.text_keys < selection.counted:
        yield f"text among numbers in {plural(selection.text_keys, 'row')}, first {selection.first_text}"


def _column(source: RowSource, index: int) -> str:
    heading = "".join(source.headings[index:index + 1])
    return f"column {index + 1}" + (f" ({quoted(heading)})" if heading else "")


def _key(options: EventOptions, selection: Selection) -> str:
    columns  = [_column(selection.source, index) for index in selection.source.choice.keys]
    packed   = [f"{column} in {plural(bits, 'bit')}"
        for column, (_, bits) in zip(columns, options.packing, strict=False)]
    versions = " and ".join(f"IPv{version}" for version in sorted(selection.values.ip_versions))
    steps    = {
        f"{versions} addresses":                 versions,
        "hexadecimal":                           options.hex_keys,
        f"less {options.offset:#x}":             options.offset,
        f"shifted right by {options.key_shift}": options.key_shift,
        "renumbered":                            options.renumber is not None,
    }
    return ", ".join([" above ".join(packed or columns), *(text for text, applies in steps.items() if applies)])


def _weight(options: EventOptions, source: RowSource) -> str:
    (key, *_), value, _ = source.choice
    if value is None:
        return "none: each row counts 1"
    otherwise = f"; with --key-column {key + 1}, each row counts 1" if options.weight_column is None else ""
    return f"{_column(source, value)} is the weight{otherwise}"


def _skipped(selection: Selection) -> str:
    source = selection.source
    kinds  = [
        (selection.keyless,    "row",  f"skipped without a usable key ({selection.first_fault})"),
        (selection.weightless, "row",  "skipped without a weight"),
        (selection.unselected, "row",  "skipped by --where"),
        (source.unmatched,     "line", "skipped by --key-regex"),
        (source.title_lines,   "line", "of title or header"),
        (source._footer_lines, "line", "of footer"),
        (source.comment_lines, "line", "of comments"),
    ]
    none = [] if any(count for count, _, text in kinds if "skipped" in text) else ["0 rows skipped"]
    return "; ".join(none + [f"{plural(count, noun)} {text}" for count, noun, text in kinds if count])
