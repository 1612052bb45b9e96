# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""examples/profiler.py and the exports of its profile, on a program whose counts are known by construction."""

import gzip
import io
import re
import shutil
import struct
import subprocess
from collections import Counter, defaultdict

import pytest
from elftools.elf.elffile import ELFFile

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram, Profile
from test.helpers import manual
from test.helpers.commands import python
from test.helpers.paths import DATA, ROOT
from test.helpers.tshark import tool

full = pytest.mark.full

ELF = "build/profiler/software/firmware/firmware.elf"
NPZ = "build/profiler/profile.npz"


def profile(*arguments, cwd):
    result = python(ROOT/"examples"/"profiler.py", *arguments, cwd=cwd)
    assert "warning" not in result.stderr
    return {name: int(count) for count, name in re.findall(r"(?m)^ *(\d+) +[\d.]+% +(.+)$", result.stdout)}


@pytest.fixture(scope="module", params=["standard", *(pytest.param(each, marks=full) for each in ("imac", "minimal"))])
def folder(request, tmp_path_factory):
    """The second has compressed instructions, and the third no caches."""
    shutil.copytree(DATA/"workload", (folder := tmp_path_factory.mktemp("profile"))/"my work")
    profile("my work/main.c", "my work/parts/fibonacci.c", "-O0", "--cpu-variant", request.param, cwd=folder)
    return folder


def export(folder, name, *, source=NPZ, elf=ELF):
    return main(["export", str(folder/source), "--elf", str(folder/elf), "--output", str(folder/name)])


def tracefile(path):
    """By the source's path and the kind of record: the cells of each."""
    files = {}
    for line in path.read_text().splitlines():
        kind, _, text = line.partition(":")
        if kind == "SF":
            records = files[text] = defaultdict(list)
        elif kind != "TN":
            records[kind].append(text.split(","))
    return files


def test_every_line_and_every_branch_is_exact_under_interrupts(folder, capsys):
    assert export(folder, "p.info") == 0 and not capsys.readouterr().err
    files, checked = tracefile(folder/"p.info"), 0
    for source in (folder/"my work"/name for name in ("main.c", "parts/fibonacci.c", "parts/parts.h")):
        records = files[str(source)]
        lines   = {int(line): int(count) for line, count in records["DA"]}
        for number, text in enumerate(source.read_text().splitlines(), 1):
            if found := re.search(r"// (\d+):?(.*)", text):
                ways = [count for line, _, _, count in records["BRDA"] if int(line) == number]
                assert lines[number] == int(found[1]), text
                assert Counter(map(frozenset, zip(ways[::2], ways[1::2], strict=True))) == Counter(
                    frozenset(pair.split("/")) for pair in found[2].split()), text
                checked += 1
            elif "// Interrupts" in text:
                interrupts = lines[number]
    calls = {name: int(count) for records in files.values() for count, name in records["FNDA"]}
    assert [calls[name] for name in ("workload", "fibonacci", "never", "tick")] == [1, 177, 0, interrupts]
    assert checked == 18 and interrupts > 50


def test_the_manuals_commands(folder, monkeypatch):
    monkeypatch.chdir(folder/"build"/"profiler")
    assert [main(words) for words in manual.commands("docs/profiler.md")] == [0, 0]


def fields_of(message):
    """A protobuf message's values, by the field's number."""
    def number():
        value = shift = 0
        while (byte := data.pop()) & 128:
            value, shift = value | (byte & 127) << shift, shift + 7
        return value | byte << shift

    data, fields = list(reversed(message)), defaultdict(list)
    while data:
        field, kind = divmod(number(), 8)
        fields[field].append(bytes(data.pop() for _ in range(number())) if kind else number())
    return fields


def test_pprofs_samples_add_up(folder):
    assert export(folder, "p.pprof") == 0
    found     = fields_of(gzip.decompress((folder/"p.pprof").read_bytes()))
    names     = {each[1][0]: found[6][each[2][0]].decode() for each in map(fields_of, found[5])}
    locations = {each[1][0]: [names[fields_of(line)[1][0]] for line in each[4]] for each in map(fields_of, found[4])}
    retired, calls = Counter(), Counter()
    for sample in map(fields_of, found[2]):
        stack = tuple(name for location in sample[1] for name in locations[location])
        retired[stack] += sample[2][0]
        calls[stack]   += sample[2][1]
    assert retired.total() == Histogram.load(folder/NPZ).total and retired["clipped", "workload"] > 1000
    assert (calls["fibonacci", "workload"], calls["fibonacci", "fibonacci"], retired["never",]) == (1, 176, 0)
    assert retired["fibonacci",] == Profile(Histogram.load(folder/NPZ), folder/ELF).by_function()["fibonacci"]


@full
def test_pprof_and_genhtml_open_the_exports(folder):
    def run(*words):
        return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True, timeout=600)

    assert export(folder, "p.pprof") == export(folder, "p.info") == 0
    top       = run(tool("go"), "tool", "pprof", "-top", "-noinlines", "p.pprof")
    functions = Profile(Histogram.load(folder/NPZ), folder/ELF).by_function()
    assert re.search(rf"(?m)^ +{functions['workload']} .* workload$", top.stdout) and not top.stderr
    pages = run(tool("genhtml"), "--branch-coverage", "-o", "html", "p.info")
    assert not pages.stderr and len(list((folder/"html").rglob("fibonacci.c.gcov.html"))) == 1


def test_a_wrong_program_or_snapshot_is_refused(folder, capsys):
    whole = (folder/ELF).read_bytes()
    start = ELFFile(io.BytesIO(whole)).get_section_by_name(".text")["sh_offset"]
    Histogram([1], [2]).save(folder/"plain.npz")
    for name, data in {"short.elf": whole[:len(whole)//2], "other.elf": whole[:start] + whole[start + 12:start + 4000]
        + bytes(12) + whole[start + 4000:]}.items():
        (folder/name).write_bytes(data)
    for options, cause in [
        ({"elf": NPZ},                                      "is not an ELF file"),
        ({"elf": "short.elf"},                              "damaged or cut short"),
        ({"elf": "other.elf"},                              "do not fit its code"),
        ({"elf": "build/profiler/software/bios/bios.elf"},  "no code at any address"),
        ({"source": "plain.npz"},                           "needs the snapshots of a profiler"),
    ]:
        assert export(folder, "wrong.info", **options) == 2 and cause in capsys.readouterr().err, cause
    assert main(["export", str(folder/NPZ), "-o", str(folder/"wrong.info")]) == 2
    assert "needs --elf" in capsys.readouterr().err and not (folder/"wrong.info").exists()


def test_instructions_of_one_size_need_no_decoding(folder):
    data = (folder/ELF).read_bytes()
    if struct.unpack_from("<I", data, 36)[0] & 1:
        pytest.skip("it has compressed instructions")
    (folder/"lm32.elf").write_bytes(data[:18] + struct.pack("<H", 138) + data[20:])
    riscv, other = (Profile(Histogram.load(folder/NPZ), folder/name) for name in (ELF, "lm32.elf"))
    assert other.instructions == riscv.instructions and not other._elf.is_riscv


@full
def test_a_changed_header_is_compiled_again_and_tight_loops_lose_nothing(tmp_path):
    code = "li t0, %0; 1: addi t0, t0, -1; bnez t0, 1b; .rept 5000; nop; .endr"
    (tmp_path/"spin.c").write_text('#include "count.h"\nvoid workload(void);\n'
        f'void workload(void) {{ __asm__ volatile("{code}" :: "i"(N) : "t0"); }}\n')
    for count in (2000, 204_800):
        (tmp_path/"count.h").write_text(f"#define N {count}\n")
        assert profile("spin.c", cwd=tmp_path)["workload"] == 1 + 2*count + 5000 + 1


@full
def test_its_own_workload(tmp_path):
    assert next(iter(profile(cwd=tmp_path))) == "bubble_sort"


@full
def test_it_names_a_compiler_error(tmp_path):
    (tmp_path/"broken.c").write_text("void workload(void) { nonsense }\n")
    last = python(ROOT/"examples"/"profiler.py", "broken.c", cwd=tmp_path, status=1).stderr.splitlines()[-1]
    assert re.match(r"error: firmware does not build: broken.c:1:\d+: error: .*nonsense", last)
