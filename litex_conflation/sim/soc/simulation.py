# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A running simulated SoC: starting the simulator and litex_server, and making sure that both end."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import tty
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from litex_conflation.common import ConflationError, ToolError, check_range
from litex_conflation.common.progress import step
from litex_conflation.host import LinkError, TrackerDriver, connect
from litex_conflation.sim.soc._ethernet import Bridge
from litex_conflation.sim.soc.console import PROMPT, Console
from litex_conflation.toolchain.build_dir import copy_into

if TYPE_CHECKING:
    from litex_conflation.sim.soc.build import SoCBuild

LOOPBACK = "127.0.0.1"

# Idle clocks after each typed character, so that the firmware has time to echo it, as over a real UART.
_CONSOLE_GAP = 1000
_BIOS_PROMPT = r"litex(\x1b\[0m)?> "


def free_port(port: int = 0, *, with_udp: bool = False) -> int:
    """Check that nothing listens on this loopback port, for TCP and perhaps for UDP. For 0, find such a port."""
    check_range("port", port, 0, 65535)
    # litex_server sets SO_REUSEPORT, so by itself it would share the port with another one unnoticed.
    with socket.socket() as probe, socket.socket(type=socket.SOCK_DGRAM) as udp_probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
            if with_udp:
                udp_probe.bind(probe.getsockname())
        except OSError as error:
            if port == 0 and probe.getsockname()[1] and error.errno == errno.EADDRINUSE: # It is free only for TCP.
                return free_port(with_udp=True)
            raise ConflationError(f"cannot use port {port}: {error.strerror}; choose another with --port") from None
        return probe.getsockname()[1]


class Simulation:
    """Runs a built SoC for the length of a `with` block, which starts once the firmware is ready.

        with Simulation(build) as sim, sim.connect() as tracker:
            print(sim.console.command("top"), tracker.status())

    port      Where litex_server listens, on the loopback address. With 0, a free one is found. A SoC
              with Etherbone also answers on the UDP port of that number: use `connect(udp=True)`.
    plusargs  For the simulator's command line.
    ready     A regular expression for what the firmware prints when it is ready.

    Inside the block there are `console`, `port`, `csr_csv`, and in `links` a socket for each of
    `SimulatedSoC.add_link`. The two child processes end with this one, even if it is killed.
    """
    def __init__(self, build: SoCBuild, *, port: int = 0, plusargs: Sequence[str] = (), ready: str = PROMPT) -> None:
        self.build     = build
        self.csr_csv   = build.csr_csv
        self.port      = port
        self.links:    dict[str, socket.socket] = {}
        self.children: dict[str, subprocess.Popen] = {}
        self._logs:    dict[str, IO[bytes]] = {}
        self._bridge:  Bridge | None = None
        self._plusargs = list(plusargs)
        self._ready    = ready

    def __enter__(self) -> Simulation:
        # The stack is unwound here if the start fails, and otherwise in `__exit__`.
        with contextlib.ExitStack() as self._stack, step("Booting the SoC"):
            free_port(self.port)
            bridge, serial_port = os.openpty()
            # Keep this end open throughout. Otherwise the simulator sees a hang-up while litex_server is not running.
            self._stack.callback(os.close, serial_port)
            tty.setraw(serial_port)
            self._serial_port = os.ttyname(serial_port)

            # The simulator needs its folder only while it starts. Remove it right after, so a kill leaves no files.
            with open(bridge, "rb"), tempfile.TemporaryDirectory(prefix="litex_conflation-") as folder:
                self._start_simulator(Path(folder), bridge)
                self.console = Console(self.links.pop("serial"), self.check)
                self.console.expect("(?=.)")

            self.boot_log = self.console.expect(f"{self._ready}|{_BIOS_PROMPT}")
            if re.search(_BIOS_PROMPT, self.console.transcript):
                raise ConflationError(f"the BIOS did not boot the firmware; it said {self.boot_log[-200:]!r}")
            if ethernet := self.links.pop("etherbone", None):
                self._bridge = self._stack.enter_context(contextlib.closing(Bridge(ethernet)))
            self.serve(self.port)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._stack:
            if isinstance(error, LinkError):
                self.check() # If a child has died, its own message says more than "no reply".

    @contextlib.contextmanager
    def connect(self, **options: Any) -> Iterator[TrackerDriver]:
        """`litex_conflation.host.connect` to this simulation, with a longer time-out for a busy computer."""
        with connect(host=LOOPBACK, port=self.port, csr_csv=self.csr_csv, **{"link_timeout": 60, **options}) as driver:
            yield driver

    def serve(self, port: int) -> None:
        """Move litex_server, and any Etherbone, to another port."""
        if old := self.children.pop("litex_server", None):
            _stop(old)
        if self._bridge:
            self._bridge.close()
        self.port = free_port(port, with_udp=bool(self._bridge))
        if self._bridge:
            self._bridge.open((LOOPBACK, self.port))
        server = self._start("litex_server", stdin=subprocess.PIPE, command=[
            sys.executable, "-u", Path(__file__).with_name("server.py"),
            "--uart", "--uart-port", self._serial_port, "--addr-width", str(self.build.address_width),
            "--bind-ip", LOOPBACK, "--bind-port", str(self.port)])
        self._stack.enter_context(server.stdin) # type: ignore[arg-type]
        while True:
            self.check()
            with contextlib.suppress(ConnectionError), socket.create_connection((LOOPBACK, self.port)) as probe:
                probe.recv(128) # Read its greeting. Closing with that unread would reset the connection.
                return
            time.sleep(0.05)

    def check(self) -> None:
        """Raise if the simulator or litex_server has ended."""
        for name, child in self.children.items():
            if (status := child.poll()) is not None:
                self._logs[name].seek(0)
                lines = self._logs[name].read().decode(errors="replace").splitlines()
                said  = [line.strip() for line in lines if line.strip() and "$finish" not in line]
                how   = f"was killed by signal {-status}" if status < 0 else "has stopped"
                raise ToolError(f"{name} {how}" + (f": {said[-1]}" if said and status >= 0 else ""))

    def _start(self, name: str, command: Sequence[str | Path], **options: Any) -> subprocess.Popen:
        log = self._logs[name] = self._stack.enter_context(tempfile.TemporaryFile("a+b")) # noqa: SIM115
        # In a session of its own, so that Ctrl-C reaches only this process, which then ends it in order.
        child = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, start_new_session=True, **options)
        self._stack.callback(_stop, child)
        self.children[name] = child
        return child

    def _start_simulator(self, folder: Path, bridge: int) -> None:
        build = self.build
        if build.waveform:
            # The waveform goes to the simulator's working folder. A symlink would not do: the FST writer replaces it.
            folder = build.waveform.parent
        else:
            for file in (build.folder/"gateware").glob("*.init"):
                (folder/file.name).symlink_to(file)
        (folder/"modules").mkdir(exist_ok=True)
        copy_into(build.simulator/"modules", folder/"modules")

        with contextlib.ExitStack() as far_ends:
            descriptors = {"bridge": bridge}
            for name in (name for name in build.links if name != "bridge"):
                near, far = socket.socketpair()
                self.links[name]  = self._stack.enter_context(near)
                descriptors[name] = far_ends.enter_context(far).fileno()

            modules: list[dict[str, object]] = [{"timebase": 1}]
            modules += [
                {"module": "clock", "interface": [f"{name}_clk"], "tickfirst": True, "args": {"freq_hz": freq}}
                for name, freq in build.clocks.items()
            ]
            modules += [
                {"module": "link", "interface": [name, "sys_clk", "finish"],
                    "args": {"fd": fd, "gap": _CONSOLE_GAP if name == "serial" else 0}}
                for name, fd in descriptors.items()
            ]
            (folder/"sim_config.js").write_text(json.dumps(modules))
            simulator = self._start("the simulator", [build.simulator/"Vsim", *self._plusargs], cwd=folder,
                stdin=subprocess.DEVNULL, pass_fds=list(descriptors.values()))
        self._stack.callback(_hang_up, simulator, self.links["serial"])


def _stop(child: subprocess.Popen) -> None:
    child.kill() # Safe if it has already been waited for: Popen then sends nothing to its old process id.
    child.wait()


def _hang_up(simulator: subprocess.Popen, console: socket.socket) -> None:
    """Let the simulator end by itself, and so close its waveform file."""
    console.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        simulator.wait(5)
