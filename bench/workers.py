# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running jobs side by side, each in a new process.

A process that has made a design before would name the next one's signals differently, and get slower.
"""

import multiprocessing
import sys
from collections.abc import Callable, Generator, Mapping
from multiprocessing.connection import Connection, wait
from typing import Any

from litex_conflation.cli.main import guarded

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["bench.measure"]) # Importing LiteX takes longer than many a job.


def run_each(jobs: Mapping[str, Callable[[], Any]], *, at_once: int) -> Generator[tuple[str, Any], None, None]:
    """Start the jobs in their order, and yield each one's name and result as it ends.

    A job that fails prints why, and is not yielded. Closing the iterator stops the jobs that still run.
    """
    waiting = list(jobs)
    running: dict[Any, tuple[str, multiprocessing.process.BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                name           = waiting.pop(0)
                result, sender = _CONTEXT.Pipe(duplex=False)
                with sender:
                    (process := _CONTEXT.Process(target=_run, args=(jobs[name], sender))).start()
                running[result] = name, process
            for ended in wait(list(running)):
                yield from _collect(ended, *running.pop(ended))
    finally:
        for _, worker in running.values():
            worker.terminate()
            worker.join()


def _collect(result: Any, name: str, process: multiprocessing.process.BaseProcess) -> list[tuple[str, Any]]:
    try:
        with result:
            return [(name, result.recv())]
    except EOFError:
        print(f"{name} has failed", file=sys.stderr)
        return []
    finally:
        process.join()


def _run(job: Callable[[], Any], sender: Connection) -> None:
    # `guarded` turns `terminate` into an exception, so that the job removes its temporary files.
    sys.exit(guarded(lambda: sender.send(job())))
