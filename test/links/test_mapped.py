# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's `--mmap`, and the choice among the links."""

import os

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram, LinkError
from litex_conflation.host.links import _mapped
from litex_conflation.host.links._mapped import MappedBus
from litex_conflation.protocol import PAGE_BYTES
from test.helpers.host import PLAIN, counted, replay, started


@pytest.fixture
def bench():
    with started(PLAIN) as bench:
        yield bench


def test_a_snapshot_is_read_through_the_mapping(bench, tmp_path, monkeypatch):
    """The file stands for a card: the simulated bus puts each word there before it is read, and takes it after."""
    def read(bus, address, length):
        os.pwrite(card, np.array(bench.read(address, length), "=u4").tobytes(), address - base)
        return real_read(bus, address, length)

    def write(bus, address, words):
        real_write(bus, address, words)
        bench.write(address, np.frombuffer(os.pread(card, 4*len(words), address - base), "=u4"))

    base, real_read, real_write = bench.csr_map.regions["csr"], MappedBus.read, MappedBus.write
    (tmp_path/"enable").write_text("0\n")
    card = os.open(tmp_path/"resource0", os.O_RDWR | os.O_CREAT)
    os.ftruncate(card, bench.csr_map.regions["tracker_page"] + PAGE_BYTES - base)
    for name, method in {"read": read, "write": write, "pause": lambda _, seconds: bench.pause(seconds)}.items():
        monkeypatch.setattr(MappedBus, name, method)
    replay(bench, keys := np.random.default_rng(0).integers(2**14, size=3000))
    assert main(["snapshot", "--mmap", str(tmp_path/"resource0"), "--csr-csv", str(bench.folder), "--output",
        str(tmp_path/"h.csv")]) == 0
    os.close(card)
    assert Histogram.load(tmp_path/"h.csv").items() == counted(keys) and (tmp_path/"enable").read_text() == "1"


def test_a_uio_device_has_its_size_in_sysfs(tmp_path, monkeypatch):
    """/dev/zero stands for one."""
    number = os.stat("/dev/zero").st_rdev
    monkeypatch.setattr(_mapped, "_DEVICES", tmp_path)
    with pytest.raises(LinkError, match="neither a PCI device's resource file nor a UIO device"):
        MappedBus("/dev/zero", base=0)
    (first_map := tmp_path/f"{os.major(number)}:{os.minor(number)}"/"maps"/"map0").mkdir(parents=True)
    (first_map/"offset").write_text("0x100\n")
    (first_map/"size").write_text("0x0000000000002000\n")
    with MappedBus("/dev/zero", base=0x4000_0100) as bus:
        bus.write(0x4000_1ff8, [7, 2**32 - 1])
        assert bus.read(0x4000_1ff4, 3) == [0, 7, 2**32 - 1] and bus._mapping[0x1ff8] == 7
        for address in (0x4000_00fc, 0x4000_1ffc):
            with pytest.raises(LinkError, match="cannot reach"):
                bus.read(address, 2)
    with pytest.raises(LinkError, match="no longer mapped"):
        bus.read(0x4000_1000, 1)


@pytest.mark.parametrize("flags, status, cause", [
    ("--mmap missing",         1, "cannot map missing: No such file"),
    ("--mmap .",               1, "cannot map .: Is a directory"),
    ("--mmap empty",           1, "cannot map empty"),
    ("--mmap zeros",           1, "there is no tracker"),
    ("--mmap zeros --udp",     2, "choose one link"),
    ("--litepcie zeros",       2, "has no PCIe"),
    ("--pace 10",              2, "needs --udp"),
    ("--udp --pace 0",         2, "the pace must be"),
    ("--udp --pace nan",       2, "the pace must be"),
])
def test_what_cannot_work_is_refused(bench, tmp_path, monkeypatch, capsys, flags, status, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path/"empty").touch()
    (tmp_path/"zeros").write_bytes(bytes(2**16))
    assert main(["status", "--csr-csv", str(bench.folder), *flags.split()]) == status
    assert cause in capsys.readouterr().err


def test_a_file_that_is_no_device_of_litepcie(bench, tmp_path, capsys):
    (tmp_path/"csr.csv").write_text((bench.folder/"csr.csv").read_text() + "constant,tracker_page_bar0_size,65536,,\n")
    assert main(["status", "--csr-csv", str(tmp_path), "--litepcie", str(tmp_path/"csr.csv")]) == 1
    assert "must be a device of LitePCIe's kernel driver" in capsys.readouterr().err
