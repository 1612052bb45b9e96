# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The scripts in examples/, run as a user would run them."""

import random
import re
from collections import Counter

import pytest

from test.helpers.captures import frame, write_pcap
from test.helpers.commands import python
from test.helpers.paths import ROOT

EXAMPLES = ROOT/"examples"


def run(script, *arguments, cwd, status=0):
    return python(EXAMPLES/script, *arguments, cwd=cwd, status=status)


def test_demo_shows_the_same_chart_twice(tmp_path):
    printed = run("demo.py", cwd=tmp_path).stdout
    rows    = [row.split() for row in re.findall(r"(?m)^ *\d+ +\d+ +\d+.*", printed)]
    assert len(rows) == 32 and rows[:16] == rows[16:]
    assert sum(int(row[2]) for row in rows[:16]) == 70_000
    assert "Both agree" in printed

# Profiler -----------------------------------------------------------------------------------------

# Each loop ends its function, so the CPU's look-ahead reaches into the next one.
WORKLOAD = """
void workload(void);
#define SPIN(name) __attribute__((noipa)) static void name(int n) { while (n--) __asm__ volatile(""); }
SPIN(first) SPIN(second) SPIN(third)
void workload(void) { first(2000); second(20000); third(5000); }
"""


def profile(*arguments, cwd):
    result = run("profiler.py", *arguments, cwd=cwd)
    assert "warning" not in result.stderr
    return {name: int(count) for count, name in re.findall(r"(?m)^ *(\d+) +[\d.]+% +(.+)$", result.stdout)}


@pytest.mark.full
def test_profiler_names_the_function_that_was_made_slow(tmp_path):
    (tmp_path/"spin.c").write_text(WORKLOAD)
    fetches = profile("spin.c", cwd=tmp_path)
    assert list(fetches)[:3] == ["second", "third", "first"]
    assert fetches["second"]/sum(fetches.values()) == pytest.approx(20_000/27_000, rel=0.05)
    assert fetches.get("workload", 0) < 100


@pytest.mark.full
def test_profiler_on_its_own_workload(tmp_path):
    assert next(iter(profile(cwd=tmp_path))) == "bubble_sort"


def test_profiler_names_a_compiler_error(tmp_path):
    (tmp_path/"broken.c").write_text("void workload(void) { nonsense }\n")
    last = run("profiler.py", "broken.c", cwd=tmp_path, status=1).stderr.splitlines()[-1]
    assert re.match(r"error: firmware does not build: broken.c:1:\d+: error: .*nonsense", last)

# Flow counter -------------------------------------------------------------------------------------

def test_flow_counter_adds_up_each_flow(tmp_path):
    rng, frames, expected = random.Random(1), [], Counter()
    for _ in range(400):
        source, ports, length = rng.randrange(1, 4), (rng.choice([1000, 2000]), 443), rng.randrange(40, 300)
        name, protocol        = rng.choice([("TCP", 6), ("UDP", 17), ("protocol 1", 1)])
        kind                  = rng.choice(["plain"]*4 + ["options", "fragment", "snapped", "arp", "runt"])
        whole = frame(protocol, source, ports, length, options=3*(kind == "options"), fragment=9*(kind == "fragment"),
            ethertype=0x0806 if kind == "arp" else 0x0800)
        frames.append(whole[:{"snapped": 38, "runt": rng.randrange(1, 34)}.get(kind)])
        if kind not in ("arp", "runt"):
            ends = ("", "") if kind == "fragment" or protocol == 1 else (f":{ports[0]}", ":443")
            expected[f"{name} 10.0.0.{source}{ends[0]} > 192.0.2.1{ends[1]}"] += length
    write_pcap(tmp_path/"capture.pcap", frames)

    result = run("flow_counter.py", "capture.pcap", "--top", "100", "--output", "flows.csv", cwd=tmp_path)
    assert {name: int(count) for count, name in re.findall(r"(?m)^ +(\d+)  (.*)$", result.stdout)} == expected
    assert f"in 400 frames, {expected.total()} bytes" in result.stdout
    assert len((tmp_path/"flows.csv").read_text().splitlines()) == 1 + len(expected)


@pytest.mark.parametrize("cut, cause", [(slice(0, 0), "not a pcap"), (slice(4, None), "not a pcap"),
    (slice(0, -1), "cut short"), (slice(0, 30), "cut short")])
def test_flow_counter_refuses_a_bad_capture(tmp_path, cut, cause):
    write_pcap(capture := tmp_path/"bad.pcap", [frame(6, 1, (1, 2), 60)])
    capture.write_bytes(capture.read_bytes()[cut])
    line, = run("flow_counter.py", capture, cwd=tmp_path, status=2).stderr.splitlines()
    assert cause in line
