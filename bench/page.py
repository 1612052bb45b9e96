# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing results into the docs."""

import re
import threading
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT/"docs"

_WRITING = threading.Lock()


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"]*len(header), *rows])


def publish(part: str, text: str, page: Path = DOCS/"performance.md") -> None:
    """Put `text` between the page's markers for `part`."""
    with _WRITING:
        page.write_text(re.sub(f"(?s)(<!-- {part} -->\n).*?(<!-- end -->)",
            lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text(encoding="utf-8")), encoding="utf-8")
        print(text, flush=True)
