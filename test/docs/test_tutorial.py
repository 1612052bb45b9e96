# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Follows the tutorial, with the scripts and the commands that are on its page. Only the port differs.

The installation is not repeated: project/test_packaging.py makes one, in `make test-full`.
"""

import re
import select
import shlex
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from litex_conflation.host import Histogram, connect
from test.helpers.commands import command, python
from test.helpers.manual import HOST_COMMANDS, code_blocks
from test.helpers.paths import ROOT

PAGE = "docs/tutorial.md"

INSTALL, START, *STEPS       = code_blocks(PAGE, "sh")
*SPECTROMETER, CALIBRATE     = code_blocks(PAGE, "python")
SERVING, STATUS, CALIBRATION = code_blocks(PAGE, "text")

EVENTS   = 100_000 # The page says to wait for these.
PATIENCE = 1800


def wait_for(process, pattern):
    """What the process prints, up to and including `pattern`."""
    printed = ""
    while not re.search(pattern, printed):
        assert select.select([process.stdout], [], [], PATIENCE)[0], printed
        assert (more := process.stdout.read(4096)), printed
        printed += more.decode()
    return printed


def wait_for_events(port, folder):
    deadline = time.monotonic() + PATIENCE
    with connect(host="127.0.0.1", port=int(port), csr_csv=folder/"build"/"csr.csv", link_timeout=60) as tracker:
        while tracker.status().events < EVENTS:
            assert time.monotonic() < deadline
            time.sleep(0.1)


def run_line(line, port, folder):
    program, *words = shlex.split(line)
    if program == "python":
        return python(*words, cwd=folder)
    result = command(*words, *["--port", port]*(words[0] in HOST_COMMANDS), cwd=folder)
    assert (program, result.returncode) == ("litex_conflation", 0), result.stderr
    return result


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The reader's folder at the end, and what each step printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    script = "\n".join(SPECTROMETER)
    assert script.count("port=1234") == 1
    (folder/"spectrometer.py").write_text(script.replace("port=1234", "port=0"))
    (folder/"calibrate.py").write_text(CALIBRATE)

    with subprocess.Popen([sys.executable, *START.split()[1:]], cwd=folder, bufsize=0,
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as soc:
        try:
            serving = wait_for(soc, "tracker> ")
            port    = re.search(r"port (\d+)", serving)[1]
            soc.stdin.write(b"snapshot\n")
            chart = wait_for(soc, "tracker> ")
            wait_for_events(port, folder)
            results = {line: run_line(line, port, folder) for line in "".join(STEPS).splitlines()}
        finally:
            soc.terminate() # Ends it as Ctrl-C does. A test run in the background would inherit an ignored SIGINT.
    assert soc.returncode == 128 + signal.SIGTERM

    def result_of(words):
        return next(result for line, result in results.items() if words in line)
    return SimpleNamespace(folder=folder, serving=serving.replace(port, "1234"), chart=chart, result_of=result_of)


def pulse_heights(count):
    """The detector's first pulses, computed without Migen."""
    state, random = 1, np.empty(count, np.int64)
    for index in range(count):
        random[index] = state >> 32
        state         = (state*6364136223846793005 + 1442695040888963407) % 2**64
    noise      = sum(random >> low & 63 for low in (0, 6, 12, 18))
    background = (random & 4095)*(random >> 12 & 4095) >> 12
    return np.choose(random >> 30, [background, 2524 + noise, 996 + noise, 996 + noise])


def test_it_installs_only_packages_that_the_tests_use():
    packages = INSTALL.replace("\\\n", "").splitlines()[0].partition(" install ")[2].split()
    assert packages and set(packages) <= set(re.findall(r"(?m)^need (\S+)", (ROOT/".ci/install-packages").read_text()))


def test_it_prints_what_the_page_shows(followed):
    def without_counts(text):
        return re.sub(r"(events +|snapshot )[\d,]+", r"\1N", text)

    assert followed.serving.rstrip().endswith(SERVING.rstrip())
    assert "###" in followed.chart and "warning" not in followed.chart
    assert without_counts(followed.result_of("status").stdout).startswith(without_counts(STATUS.partition("  ...")[0]))
    assert "underflow" in followed.result_of("export").stderr
    for name in ("raw.png", "spectrum.png"):
        assert (followed.folder/name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["raw.npz", "spectrum.npz"])
def test_a_snapshot_counts_exactly_the_first_pulses(followed, name):
    histogram = Histogram.load(followed.folder/name)
    keys      = np.digitize(pulse_heights(histogram.info.events), 128 + 16*np.arange(255))
    assert histogram.info.events >= EVENTS and histogram.info.dropped == 0
    assert np.array_equal(histogram.to_numpy(), np.bincount(keys, minlength=256))


def test_the_calibration_is_the_one_shown_and_used(followed):
    (offset, gain), (shown_offset, shown_gain) = (map(float, text.removeprefix("--calibration ").split(","))
        for text in (followed.result_of("calibrate.py").stdout, CALIBRATION))
    assert offset == pytest.approx(shown_offset, abs=1) and gain == pytest.approx(shown_gain, abs=0.0015)
    assert CALIBRATION.strip() in STEPS[-1]


@pytest.mark.parametrize("energy", [511, 1275])
def test_a_line_is_at_its_energy(followed, energy):
    spectrum = Histogram.load(followed.folder/"spectrum.npz").binned()
    edges    = spectrum.axes[0].edges
    centres  = (edges[:-1] + edges[1:])/2
    counts   = spectrum.values()*(abs(centres - energy) < 200)
    assert "keV" in spectrum.axes[0].label
    assert centres[counts.argmax()] == pytest.approx(energy, abs=8) # One bin.
    assert np.average(centres, weights=counts*(abs(centres - energy) < 65)) == pytest.approx(energy, abs=1)


def test_the_export_has_the_counts_and_the_calibration(followed):
    sections = dict(re.findall(r"\$(\w+):\n([^$]*)", (followed.folder/"spectrum.spe").read_text()))
    counts   = Histogram.load(followed.folder/"spectrum.npz").to_numpy()
    assert list(map(int, sections["DATA"].split()[2:])) == counts[1:-1].tolist()
    assert list(map(float, sections["ENER_FIT"].split())) == [-50 + 128*0.5, 16*0.5]
