# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The subcommands, through LiteX's RemoteServer, against the simulated tracker."""

import contextlib
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram, LinkError, RemoteBus
from test.helpers.host import LOSSY, PLAIN, commands, counted, replay, started
from test.helpers.manual import code_blocks

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")

KEYS = [0]*3 + [7]*5 + [300]*2 + [16_383]


@pytest.fixture(autouse=True)
def quiet_server(monkeypatch):
    monkeypatch.setattr("litex.tools.litex_server.print", lambda *_: None, raising=False)


@pytest.fixture
def run(capsys):
    with started(PLAIN) as bench, commands(bench, capsys) as run:
        replay(bench, KEYS)
        yield run


def test_snapshot(run, tmp_path):
    out, err = run("snapshot")
    assert out == "key,count\n0,3\n7,5\n300,2\n16383,1\n"
    assert re.fullmatch(r"run 1, interval 0, snapshot 0: 11 events; 4 keys\nreal time .* events/s\n", err)
    assert run("snapshot", "--first", "0x1", "--last", 16_382, "--min-count", 3)[0] == "key,count\n7,5\n"
    for suffix in ("csv", "json", "npz"):
        run("snapshot", "--output", tmp_path/f"h.{suffix}")
        assert Histogram.load(tmp_path/f"h.{suffix}").items() == counted(KEYS)
    assert "cleared" in run("snapshot", "--clear", "-o", tmp_path/"h.npz")[1]
    assert Histogram.load(tmp_path/"h.npz").info.events == 11
    out, err = run("snapshot")
    assert out == "key,count\n"
    assert err.startswith("run 1, interval 1, snapshot 6: 0 events after the first 11; 0 keys\n")


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_clear_keeps_the_file_that_it_replaces(run, tmp_path, suffix):
    file = tmp_path/f"h.{suffix}"
    assert "kept" not in run("snapshot", "--clear", "-o", file)[1]
    for number, keys in enumerate([[1, 1, 2], [9]], 1):
        replay(run.bench, keys)
        assert f"kept as {tmp_path}/h.replaced-{number}.{suffix}" in run("snapshot", "--clear", "-o", file)[1]
    saved = [Histogram.load(tmp_path/f"h.{name}{suffix}").items() for name in ("replaced-1.", "replaced-2.", "")]
    assert saved == [counted(KEYS), [(1, 2), (2, 1)], [(9, 1)]]


def test_bad_usage_touches_nothing(run, tmp_path):
    file = tmp_path/"h.csv"
    for arguments, message in [
        (["snapshot", "--clear"],                               "--clear needs --output"),
        (["snapshot", "--clear", "-o", file, "--min-count", 2], "--discard-unread"),
        (["snapshot", "--clear", "-o", tmp_path/"no"/"h.csv"],  "no folder"),
        (["snapshot", "-o", tmp_path/"h.xlsx"],                 "must end in"),
        (["snapshot", "-o", file, "--log", tmp_path],           "not both"),
        (["snapshot", "--last", 2**14],                         "0 to 16383"),
        (["snapshot", "--min-count", "1.5"],                    "whole number"),
        (["top", "--first", 9, "--last", 8],                    "above the last"),
        (["top", "-n", 0],                                      "--count must be"),
        (["top", "--names", tmp_path/"none"],                   "No such file"),
        (["watch", "--clear"],                                  "--clear needs --log"),
        (["watch", "--interval", "nan"],                        "seconds"),
        (["status", "--name", "other"],                         "no tracker 'other'"),
        (["status", "--csr-csv", tmp_path],                     "csr.csv: No such file"),
        (["status", "--burst", 256],                            "words of a burst"),
        (["status", "--port", 70_000],                          "port must be"),
    ]:
        out, err = run(*arguments, status=2)
        assert message in err and err.count("\n") == 1 and not out
    assert run("snapshot")[1].startswith("run 1, interval 0, snapshot 0: 11 events") and not os.listdir(tmp_path)
    run("snapshot", "--clear", "-o", file, "--min-count", 4, "--discard-unread")
    assert (file.read_text(), run("snapshot")[0]) == ("key,count\n7,5\n", "key,count\n")


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -f")
@pytest.mark.parametrize("suffix", ["csv", "json", "npz"])
def test_a_full_disk_clears_nothing(run, tmp_path, suffix):
    """A file size limit makes the kernel refuse the write, as a full disk does."""
    (file := tmp_path/f"h.{suffix}").write_text("old")
    code = ("import resource, sys; from litex_conflation.cli.main import main; sys.dont_write_bytecode = True;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20)); sys.exit(main())")
    done = subprocess.run([sys.executable, "-c", code, "snapshot", *run.server.options, "--clear", "-o", file],
        capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (1, f"error: cannot write {file}: File too large\n")
    assert file.read_text() == "old" and os.listdir(tmp_path) == [file.name]
    assert run("snapshot")[0] == "key,count\n0,3\n7,5\n300,2\n16383,1\n"


def test_top_with_names(run, tmp_path):
    (tmp_path/"names").write_text("7,[bold]seven :smile:\n")
    out, _ = run("top", "-n", 2, "--names", tmp_path/"names", "--hex")
    assert [line.split() for line in out.splitlines()] == [
        ["key", "name", "count", "share"], ["0x0007", "[bold]seven", ":smile:", "5", "45.5", "%"],
        ["0x0000", "3", "27.3", "%"]]


def test_status_init_and_a_dead_reader(run):
    dead = run.bench.driver.snapshot()
    dead.__enter__()
    assert "a host (token" in run("status")[0] and "holds snapshot 0" in run("status")[0]
    assert json.loads(run("status", "--json")[0])["tracker"]["state"] == "HELD"
    for name in ("snapshot", "top", "init"):
        assert "busy" in run(name, status=1)[1]
    assert "busy" in run("watch", "--rounds", 1)[0]
    assert "released" in run("release")[0] and "no snapshot is held" in run("release")[0]
    dead.__exit__(None, None, None)
    assert json.loads(run("status", "--json")[0])["tracker"]["events"] == 11
    assert "run 2" in run("init")[0] and run("snapshot")[0] == "key,count\n"


def test_status_names_the_limit(run):
    assert "the source: the core always kept up" in run("status")[0]
    run.bench.csr_map.write(run.bench, "tracker_memory_latency", 100) # Far more than the queue can hide.
    replay(run.bench, np.arange(20_000) % 2**14, wait=False)
    out = run("status")[0]
    assert "the memory: the core took 0.0" in out and "0.0 % merged" in out


def test_status_notices_a_stopped_event_clock(run):
    assert "has stopped" not in run("status")[0]
    run.bench.set_clock("event", 0)
    run.bench.run(100)
    assert "the event clock has stopped" in run("status")[0]


def test_watch_logs_intervals_that_add_up(run, tmp_path):
    keys = np.random.default_rng(1).integers(0, 50, 100_000)
    replay(run.bench, keys, idle=39, wait=False)
    out, _ = run("watch", "--rounds", 3, "--interval", 0.01, "--clear", "--log", tmp_path, "--log-format", "json")
    files  = sorted(tmp_path.iterdir())
    assert [file.name for file in files] == [f"tracker-run001-interval00000{n}.json" for n in range(3)]
    saved = [Histogram.load(file) for file in files]
    assert all(map(len, saved)) and len(re.findall(r"rate +3\.1\d? M events/s", out)) == 3 # 125 MHz/40.
    assert np.array_equal(sum(map(np.asarray, saved)),
        np.bincount(np.concatenate([KEYS, keys])[:saved[-1].info.events], minlength=2**14))


def test_a_watch_that_could_log_nothing_fails(run, tmp_path):
    with run.bench.driver.snapshot():
        out, err = run("watch", "--rounds", 2, "--interval", 0.01, "--log", tmp_path, status=1)
    assert out.count("busy") == 2 and "nothing has been saved" in err and not list(tmp_path.iterdir())


def test_a_repeated_name_is_not_dropped_in_silence(run):
    assert "--name other is ignored" in run("status", "--name", "other", "--name", "tracker")[1]
    assert run("status", "--name", "tracker", "--name", "tracker")[1] == ""


def test_watch_follows_the_hottest_keys(run):
    frames = run("watch", "--rounds", 2, "--interval", 0.01, "-n", 2)[0].split("tracker: ")[1:]
    assert [[line.split()[:2] for line in frame.strip().splitlines()[-2:]] for frame in frames] == [
        [["7", "5"], ["0", "3"]]]*2


def test_faults_show_in_every_view(capsys, tmp_path):
    with started(LOSSY, init=False) as bench, commands(bench, capsys) as run:
        assert "not initialised" in run("status")[0] and "not initialised" in run("watch", "--rounds", 1)[0]
        replay(bench, [1]*25, np.ones(25))
        run("init")
        replay(bench, [3]*20, np.full(20, 2**32 - 1), idle=8)
        views = [run("status")[0], run("watch", "--rounds", 1)[0], run("top")[1], run("snapshot")[1]]
        assert run("snapshot")[0] == f"key,count\n3,{2**36 - 1}\n"
        assert f"{2**36 - 1:,}+" in run("top")[0]
        for suffix in ("json", "npz"):
            views.append(run("snapshot", "-o", tmp_path/f"h.{suffix}")[1])
            assert main(["plot", str(tmp_path/f"h.{suffix}"), "-o", str(tmp_path/"h.svg")]) == 0
            views += [capsys.readouterr().err, (tmp_path/"h.svg").read_text()]
    for view in views:
        assert "25 dropped events" in view and "saturated: a count of" in view

# The manual ---------------------------------------------------------------------------------------

def test_the_manual(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("names.csv").write_text(*code_blocks("docs/formats.md", "text"))

    code, = code_blocks("docs/host.md", "python")
    code  = code.replace('"localhost", port=1234', f'"127.0.0.1", port={run.server.port}')
    exec(code.replace("build/sim", str(run.bench.folder)), variables := {})
    assert np.array_equal(variables["dense"], np.bincount(KEYS))

    for line in "".join(code_blocks("docs/host.md", "sh")).splitlines():
        _, name, *options = shlex.split(line, comments=True)
        if name == "plot":
            assert main([name, *options]) == 0
        else:
            run(name, *options, *run.server.options, *["--rounds", 1]*(name == "watch"))

# Servers that fail --------------------------------------------------------------------------------

@contextlib.contextmanager
def fake_server(greeting, reply):
    """It answers the first request with `reply` and hangs up, or with None keeps silent."""
    def serve():
        with listener.accept()[0] as client, contextlib.suppress(ConnectionError):
            client.sendall(greeting)
            while client.recv(4096) and reply is None:
                pass
            client.sendall(reply or b"")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        yield listener.getsockname()[1]
        thread.join(60)


@pytest.mark.parametrize("greeting, reply, message", [
    (b"CommUART:localhost:1234", None,                "no reply .* within 0.3 s; is the board"),
    (b"CommUART:localhost:1234", b"",                 "lost the connection"),
    (b"CommUART:localhost:1234", b"\x4e\x6f\x10\x44", "lost the connection"),
    (b"CommUART:localhost:1234", bytes(12),           "not an Etherbone reply"),
    (b"220 ready\r\n",           None,                "something else answers"),
    (b"",                        None,                "four clients"),
], ids=range(6))
def test_a_failed_link_is_never_a_zero(greeting, reply, message):
    timeout = 0.3 if "no reply" in message or not greeting else 60
    with fake_server(greeting, reply) as port, pytest.raises(LinkError, match=message), \
        RemoteBus(host="127.0.0.1", port=port, timeout=timeout) as bus:
        with contextlib.suppress(LinkError):
            bus.read(0, 1)
        bus.read(0, 1) # A late reply must not answer this one.


def test_no_server(run):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "cannot reach litex_server" in run("status", "--port", unused.getsockname()[1], status=1)[1]
