# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""examples/flow_counter.py, run as a user would run it."""

import re

import pytest

from litex_conflation.host import Histogram
from test.helpers.commands import python
from test.helpers.paths import CASES, ROOT


@pytest.mark.parametrize("name, flags, expected", [
    ("vlan_ipv6.pcap", [],
        {"UDP 192.0.2.1:5000 > 192.0.2.2:53": 148, "UDP [2001:db8::1]:5000 > [2001:db8::2]:53": 148}),
    pytest.param("cooked.pcap", ["--key-width", 4], {"UDP 192.0.2.1:5000 > 192.0.2.2:53": 48}, marks=pytest.mark.full),
])
def test_the_cases(tmp_path, name, flags, expected):
    printed = python(ROOT/"examples"/"flow_counter.py", CASES/name, *flags, "--output", "f.csv", cwd=tmp_path).stdout
    assert {flow: int(size) for size, flow in re.findall(r"(?m)^ +(\d+)  (.*)$", printed)} == expected
    assert "Frames left out: 0\n" in printed and Histogram.load(tmp_path/"f.csv").total == sum(expected.values())
