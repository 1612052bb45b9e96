# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the host makes of a stream port's datagrams. They come from simulated gateware, on the same processor."""

import contextlib
import io
import multiprocessing
import os
import socket
import struct
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.records import cost
from litex_conflation import protocol
from litex_conflation.cli.main import main
from litex_conflation.common import Config, ConflationError, Schedule
from litex_conflation.host import Histogram, connect
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Chunk, temporary_spool
from litex_conflation.sim.system import System

KEYS       = 2**22
FRAMES     = 4000
FRAME_KEYS = 1024

_SCHEDULE     = Schedule.parse("0-4")
COUNTS_SYSTEM = System(Config(key_width=22, weight_width=32, schedule=_SCHEDULE), "onchip", with_stream=True)
FRAMES_SYSTEM = System(Config(key_width=10, weight_width=8, schedule=_SCHEDULE), "onchip", with_stream=True,
    with_frames=True, ring_size=2**25)

_PATIENCE = 600
_ATTEMPTS = 3 # A virtual machine can take longer to hand out fresh memory than the host to fill it.


class _Board(NamedTuple):
    """`seconds` returns the processor time that the board has taken so far."""
    port:    int
    csr_csv: Path
    seconds: Callable[[], float]


def _answer(bench: Bench, request: bytes) -> list[bytes]:
    """As `add_etherbone` does. A train is simulated to its end, and then sent at once."""
    if request.startswith(b"CNR1"):
        fields = io.BytesIO(request)
        values = {name: int.from_bytes(fields.read(size), "little") for name, size in protocol._REQUEST.items()}
        for name in ("first", "last", "min", "tag", "packets", "send"):
            bench.csr_map.write(bench, f"tracker_stream_{name}", values[name])
        while bench.csr_map.read(bench, "tracker_stream_status") & 1:
            bench.run(2000)
        return bench.receive_packets(0)
    writes, reads   = request[10:12]
    address, *words = struct.unpack_from(f">{1 + writes + reads}I", request, 12)
    if writes:
        bench.write(address, words)
        return []
    found = [word for place in words for word in bench.read(place, 1)]
    return [request[:10] + struct.pack(f">BB{1 + reads}I", reads, 0, address, *found)]


def _serve(pipe: Connection, system: System, chunks: Iterable[Chunk], frame_events: int | None) -> None:
    with temporary_spool(chunks) as spool, Bench(system, spool) as bench, socket.socket(type=socket.SOCK_DGRAM) as port:
        bench.driver.init()
        if frame_events:
            bench.driver.frames.start(events=frame_events)
        Replay(bench.driver).start(rate=0.25 if frame_events else None)
        Replay(bench.driver).wait()
        if frame_events:
            bench.driver.frames.stop()
        bench.run(100_000)
        port.bind(("127.0.0.1", 0))
        pipe.send((port.getsockname()[1], (bench.folder/"csr.csv").read_text()))
        with bench.without_events() if frame_events else contextlib.nullcontext():
            while (datagram := port.recvfrom(2048))[0] != b"end":
                if datagram[0] == b"seconds":
                    pipe.send(time.process_time())
                else:
                    for reply in _answer(bench, datagram[0]):
                        port.sendto(reply, datagram[1])


@contextlib.contextmanager
def _board(system: System, chunks: Iterable[Chunk], *, frame_events: int | None = None) -> Iterator[_Board]:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    pipe, far = multiprocessing.Pipe()
    process   = multiprocessing.get_context("fork").Process(target=_serve, args=(far, system, chunks, frame_events))
    process.start()
    far.close()
    try:
        with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as control:
            def seconds() -> float:
                control.send(b"seconds")
                return pipe.recv()

            port, text = pipe.recv()
            control.connect(("127.0.0.1", port))
            (csr_csv := Path(folder)/"csr.csv").write_text(
                f"{text}constant,tracker_udp_stream,1,,\nconstant,etherbone_buffer_depth,256,,\n")
            yield _Board(port, csr_csv, seconds)
            control.send(b"end")
            process.join(_PATIENCE)
    finally:
        process.terminate()
        process.join()


def read_counts(count_bytes: int) -> dict[str, float]:
    """The host's least processor time for all the counts, and its most memory as a multiple of the result's."""
    def chunks() -> Iterator[Chunk]:
        for seed in range(1 + (count_bytes > 4)):
            least, limit = (1, 256**count_bytes) if count_bytes <= 4 else (2**31, 2**32)
            yield np.arange(KEYS), np.random.default_rng(seed).integers(least, limit, KEYS)

    costs: dict[str, dict[str, float]] = {}
    with (_board(COUNTS_SYSTEM, chunks()) as board, connect(host="127.0.0.1", port=board.port, csr_csv=board.csr_csv,
        udp=True, link_timeout=_PATIENCE) as tracker, tracker.snapshot() as snapshot):
        for attempt in range(_ATTEMPTS):
            with cost(costs, str(attempt)):
                histogram = snapshot.read()
            if not np.array_equal(histogram.to_numpy(), sum(weights for _, weights in chunks())):
                raise ConflationError("the counts are wrong")
    return {"seconds": min(each["seconds"] for each in costs.values()),
        "memory": max(each["bytes"] for each in costs.values())/(histogram.keys.nbytes + histogram.counts.nbytes)}


def record_frames() -> dict[str, Any]:
    """The wall-clock time in which `record` empties a ring of frames onto the disk, less the board's own."""
    weights = np.random.default_rng(0).integers(1, 256, (FRAMES, FRAME_KEYS))
    chunk   = np.tile(np.arange(FRAME_KEYS), FRAMES), weights.ravel()
    with _board(FRAMES_SYSTEM, [chunk], frame_events=FRAME_KEYS) as board, tempfile.TemporaryDirectory() as folder:
        os.sync()
        start  = time.perf_counter() - board.seconds()
        status = main(["record", folder, "--udp", "--host", "127.0.0.1", "--port", str(board.port), "--csr-csv",
            str(board.csr_csv), "--timeout", str(_PATIENCE)])
        seconds = time.perf_counter() - board.seconds() - start
        frames  = [frame for path in sorted(Path(folder).iterdir()) if len(frame := Histogram.load(path))]
    if status or not np.array_equal([frame.to_numpy() for frame in frames], weights):
        raise ConflationError("the frames are wrong")
    return {"seconds": seconds}
