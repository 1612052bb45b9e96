# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How a user's own program is compiled and placed."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from litex_conflation.toolchain.build_dir import BuildDir


class Program(NamedTuple):
    """Its `sources` are compiled from copies in the folder `program`. Other headers are read where they are."""
    sources:     Sequence[Path] = ()
    cflags:      Sequence[str]  = ()
    in_main_ram: bool           = False

    @property
    def folders(self) -> list[Path]:
        return list(dict.fromkeys(file.parent for file in self.sources))

    def headers(self) -> list[Path]:
        """The files that its sources include by name, for the key of the build cache."""
        files   = list(dict.fromkeys(file.resolve() for file in self.sources))
        folders = self.folders + [Path(flag[2:]) for flag in self.cflags if flag.startswith("-I")]
        for file in files:
            for name in re.findall(r'(?m)^\s*#\s*include\s*["<]([^">\0\n]{1,200})', file.read_text(errors="replace")):
                found  = dict.fromkeys((folder/name).resolve() for folder in (file.parent, *folders))
                files += [each for each in found if each.is_file() and each not in files]
        return files

    def write_settings(self, folder: Path, build_dir: BuildDir) -> None:
        """Write what the makefile and the linker read. The debug information is to name the user's own files."""
        plain  = {each: build_dir.plain_path(each) for each in self.folders}
        names  = [f"-fdebug-prefix-map={link}={real}" for real, link in plain.items() if link != real]
        names += [f"-fdebug-prefix-map=program/{file.name}={file}" for file in self.sources if "=" not in str(file)]
        for file in self.sources:
            # Its own folder comes first, as if it were compiled there. GCC would ignore -iquote beside -idirafter.
            search = [f"{'-iquote' if real == file.parent else '-idirafter'}{link}" for real, link in plain.items()]
            write_flags(folder/"program"/f"{file.name}.flags", [*self.cflags, *search, *names])
        code, variables = ("main_ram", "main_ram") if self.in_main_ram else ("firmware", "sram")
        (folder/"places.ld").write_text(f'REGION_ALIAS("code", {code});\nREGION_ALIAS("variables", {variables});\n'
            f"_in_main_ram = {int(self.in_main_ram)};\n")


def write_flags(path: Path, flags: Iterable[str]) -> None:
    """A file that GCC reads for the argument @path. Neither make nor a shell sees its text."""
    path.write_text("\n".join(re.sub(r"(\W)", r"\\\1", flag) for flag in flags) + "\n", errors="surrogateescape")
