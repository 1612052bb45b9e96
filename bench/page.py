# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing results into the docs."""

import re
from pathlib import Path

from litex_conflation.common import ConflationError

ROOT = Path(__file__).parents[1]
DOCS = ROOT/"docs"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"]*len(header), *rows])


def find(marker: str) -> tuple[Path, re.Match[str]]:
    """The page that has `<!-- marker -->`, and the text from there to the next `<!-- end -->`."""
    for page in sorted(DOCS.glob("*.md")):
        if found := re.search(f"(?s)(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)", page.read_text(encoding="utf-8")):
            return page, found
    raise ConflationError(f"no page in {DOCS} has <!-- {marker} -->")


def publish(marker: str, text: str) -> None:
    page, old = find(marker)
    if old[0] != f"{text}\n":
        page.write_text(f"{old.string[:old.start()]}{text}\n{old.string[old.end():]}", encoding="utf-8")
        print(f"Rewrote `{marker}` in {page.relative_to(ROOT)}:\n{text}", flush=True)
