# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`sim --serve`: what it listens on, its console, and that it leaves nothing behind. Needs Linux's /proc."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

from litex_conflation.common import ToolError
from litex_conflation.host import Histogram, LinkError, connect
from litex_conflation.sim.streams.replay import Replay
from test.helpers.commands import SIM, command
from test.helpers.manual import HOST_COMMANDS, commands
from test.helpers.processes import is_running, open_files
from test.helpers.soc import SOC_OPTIONS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="inspects processes through /proc")

PATIENCE = 300


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def network_sockets(pid):
    """The protocol and local address of each of a process's Internet sockets."""
    files = open_files(pid)
    return [
        (table.name, row[1])
        for table in Path(f"/proc/{pid}/net").iterdir() if re.fullmatch("(tcp|udp)6?", table.name)
        for row in map(str.split, table.read_text().splitlines()[1:]) if f"socket:[{row[9]}]" in files
    ]


class Served:
    def __init__(self, process, output, folder):
        self.process = process
        self.output  = output
        self.printed = ""
        self.port    = int(self.expect(r"Serving on 127.0.0.1:(\d+) ")[1])
        self.csr_csv = folder/"build"/"sim"/"csr.csv"
        self.expect("tracker> ")
        self.children = [
            int(stat.parent.name) for stat in Path("/proc").glob("[0-9]*/stat") if self._parent(stat) == process.pid]

    @staticmethod
    def _parent(stat):
        with contextlib.suppress(OSError):
            return int(stat.read_text().rpartition(") ")[2].split()[1])

    def expect(self, pattern):
        while not (match := re.search(pattern, self.printed)):
            assert select.select([self.output], [], [], PATIENCE)[0], self.printed
            assert (data := os.read(self.output, 4096)), self.printed
            self.printed += data.decode()
        self.printed = self.printed[match.end():]
        return match

    def connect(self):
        return connect(host="127.0.0.1", port=self.port, csr_csv=self.csr_csv, link_timeout=PATIENCE)


@pytest.fixture
def serve(soc_build, tmp_path):
    with contextlib.ExitStack() as stack:
        def start(*arguments, stdin=subprocess.DEVNULL):
            process = stack.enter_context(subprocess.Popen([*SIM, *SOC_OPTIONS, "--serve", "--port", "0", *arguments],
                cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}, stdin=stdin, stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT, start_new_session=True, preexec_fn=lambda: prepare(stdin)))
            stack.callback(process.kill)
            return Served(process, process.stdout.fileno(), tmp_path)
        yield start


def prepare(stdin):
    signal.signal(signal.SIGINT, signal.SIG_DFL) # A test run in the background inherits an ignored one.
    if stdin >= 0:
        os.close(os.open(os.ttyname(0), os.O_RDWR)) # Makes it the controlling terminal.


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_only_loopback_and_no_process_left(serve, number, tmp_path):
    served = serve()
    assert len(served.children) == 2
    sockets = [each for pid in (served.process.pid, *served.children) for each in network_sockets(pid)]
    assert set(sockets) == {("tcp", f"0100007F:{served.port:04X}")}

    with served.connect() as tracker:
        assert tracker.status().events == 0 and tracker.status().run == 1
        served.process.send_signal(number)
        assert served.process.wait(PATIENCE) == (-number if number == signal.SIGKILL else 128 + number)
        if number == signal.SIGKILL:
            wait_for(lambda: not any(map(is_running, served.children)))
        else:
            assert not any(map(is_running, served.children)) and not list(tmp_path.glob("litex_conflation-*"))
        with pytest.raises(LinkError):
            tracker.status()
    assert b"Traceback" not in served.process.stdout.read()


def test_etherbone_is_served_on_loopback_beside_litex_server(serve, tmp_path):
    (tmp_path/"events.csv").write_text("1,5\n2,6\n1,7\n")
    served  = serve("--with-etherbone", "--weight-width", "21", "--events", "events.csv", "--output", "h.csv")
    sockets = [each for pid in (served.process.pid, *served.children) for each in network_sockets(pid)]
    assert set(sockets) == {(kind, f"0100007F:{served.port:04X}") for kind in ("tcp", "udp")}
    for link in ([], ["--udp"]):
        result = command("snapshot", *link, "--port", served.port, "--csr-csv", served.csr_csv, "--timeout", PATIENCE,
            cwd=tmp_path)
        assert result.stdout == (tmp_path/"h.csv").read_text() == "key,count\n1,12\n2,6\n", result.stderr
    served.process.terminate()
    assert served.process.wait(PATIENCE) == 128 + signal.SIGTERM and b"Traceback" not in served.process.stdout.read()


def test_a_stream_is_served_and_piped_commands_are_all_run(serve):
    served = serve("--pattern", "single", "--count", "700", stdin=subprocess.PIPE)
    served.process.stdin.write(b"status\n"*40 + b"top\n")
    served.process.stdin.close()
    assert served.expect(r"(?s)(.*)Snapshot 0: 700 events")[1].count("state    counting") == 40
    served.expect("tracker> ") # The firmware prints the heading while it still holds the snapshot.
    with served.connect() as tracker, tracker.snapshot() as snapshot: # The end of the input is not the end.
        assert snapshot.read().total == 700


def test_results_are_written_before_serving(serve, tmp_path):
    served = serve("--pattern", "sweep", "--count", "3", "--output", "h.csv")
    assert (tmp_path/"h.csv").read_text() == "key,count\n0,1\n1,1\n2,1\n"
    with served.connect() as tracker:
        assert tracker.status().events == 3


def test_the_readmes_host_commands_read_its_simulation(serve, tmp_path):
    """As typed, but on a free port and with a short queue."""
    (_, *options), = (words for words in commands("README.md") if "--serve" in words)
    served = serve(*options, "--count", "3000")
    with served.connect() as tracker:
        Replay(tracker).wait()
    readers = [words for words in commands("README.md") if words[0] in HOST_COMMANDS]
    for words in readers:
        result = command(*words, "--port", served.port, *["--rounds", 1]*(words[0] == "watch"), cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    assert len(readers) == 3 and Histogram.load(tmp_path/"interval.npz").total == 3000


def test_ctrl_c_on_a_terminal_restores_it(serve):
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb"):
        before = termios.tcgetattr(terminal)
        served = serve(stdin=terminal)
        keys.write(b"us")
        served.expect("us") # Echoed by the firmware, before any Enter.
        keys.write(b"e\r")
        served.expect(r"\* tracker")
        keys.write(b"\x03")
        assert served.process.wait(PATIENCE) == 128 + signal.SIGINT
        assert termios.tcgetattr(terminal) == before


@pytest.mark.parametrize("child", ["the simulator", "litex_server"])
def test_a_dead_child_is_an_error(soc, child):
    soc.children[child].kill()
    with pytest.raises(ToolError, match=f"{child} was killed by signal 9"):
        soc.console.expect("never printed", timeout=PATIENCE)
