# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a tracker needs of an engine."""

from typing import ClassVar, NamedTuple, Protocol

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Signal

from litex_conflation.common import SERIAL_WIDTH, Config, UsageError, entry_layout, sink_layout
from litex_conflation.engines._description import EngineDescription, own_description
from litex_conflation.memory.port import MemoryPort
from litex_conflation.protocol import COUNTS, ENGINES, GATE_COUNTS, PRESETS, EngineIdentity


class LogGauge(NamedTuple):
    """How many events a log can hold, how many it holds now, and the most that it has held since the init."""
    capacity: int
    fill:     Signal
    peak:     Signal


class _KeyGauge(NamedTuple):
    """Of an engine that keeps records: how many it surely has room for, has now, and has in the held snapshot.

    `is_full` says that it takes no more events until a clear. `seed` is an input, and keys its hash from the next init.
    """
    capacity: int
    fill:     Signal
    held:     Signal
    is_full:  Signal
    seed:     Signal


class Timing:
    """The signals of an engine's gate, and of its cutting of frames. An engine passes this on to its `EventSide`.

    In the event clock:

    pin          In: while it is low, the gate is closed. A closed gate takes events, and discards them.
    marker       In: a frame may end with this clock, as with an event that has `last` set.
    on           Out: the gate is switched on and has not expired. Such clocks are real time.

    In `sys`, with a delay of a few clocks:

    switch       In: switches the gate on.
    presets      In: for each of `PRESETS`, how many close the gate; 0 for no limit. They are taken over, and start
                 to count, when `switch` rises and at the end of an init.
    switched_on  Out: `switch`, as the event clock has seen it.
    expired      Out: a preset has been reached.
    open         Out: `on`, and `pin` is high.
    cut_real     Out: the clocks of real time from the init to the cut. Valid as `Engine.cut_events` is.
    counts       Out: a 64-bit signal for each of `protocol.GATE_COUNTS`, by name.

    Only `with_frames`:

    framing      In: a freeze waits for the end of a frame. See `Cutter`.
    mode         In: a `FrameMode`. It is taken over when `framing` rises.
    length       In: a frame's clocks or events, taken over with `mode`. At least as many as the sink takes at once.
    is_framing   Out: `framing`, as the event clock has seen it.
    cut_late     Out: a frame's end has been missed between the previous cut and the latest one.
    cut_partial  Out: what lies between those two cuts is not of a frame's length, or of a multiple of it.
    cut_final    Out: the latest cut came after `framing` had fallen, so no frame follows it.
    """
    def __init__(self, *, with_frames: bool) -> None:
        self.with_frames = with_frames

        self.pin    = Signal(reset=1)
        self.marker = Signal()
        self.on     = Signal(reset=1)

        self.switch      = Signal(reset=1)
        self.presets     = {name: Signal(64, name=f"preset_{name}") for name in PRESETS}
        self.switched_on = Signal(reset=1)
        self.expired     = Signal()
        self.open        = Signal()
        self.cut_real    = Signal(64)
        self.counts      = {name: Signal(64, name=f"gate_{name}") for name in GATE_COUNTS}

        self.framing     = Signal()
        self.mode        = Signal(2)
        self.length      = Signal(64)
        self.is_framing  = Signal()
        self.cut_late    = Signal()
        self.cut_partial = Signal()
        self.cut_final   = Signal()

        # An engine whose table can fill up makes this a signal in `sys`. While it is high, a frame ends at once.
        self._hurry: Signal | None = None


class Engine(LiteXModule):
    """Counts the events on `sink` into a memory, and holds a snapshot of the counts on request.

    This class only declares the signals. `Control` drives the inputs and reads the outputs, and uses
    nothing else of an engine. All but `sink` and `accepting` are in the `sys` domain.

    description     A class attribute: the `EngineDescription` from which the tools know the engine.
    identity        No signal, but the values for the `engine` register: the engine's kind, and over how
                    many event clocks it merges equal keys. By default the description gives them.

    Events:

    sink            In: a stream of `sink_layout`, in the event clock. It is closed until an init has ended.
                    With back-pressure, `ready` depends on registers only. Without, `ready` is always high,
                    and an event that cannot be taken counts as dropped.
    accepting       Out: what is on `sink` in this clock is not dropped. Only a simulation looks at it.
    counts          Out: a 64-bit signal for each of `protocol.COUNTS`, by name. They may lag a few clocks.
    log_gauge       Out: a `LogGauge`, or None if the engine has no log.

    Jobs. A pulse starts one. Only one runs at a time, and none may start during a scan:

        init, freeze or release  __-_____________
        done                     ___________-____

    awake           Out: the engine has come out of reset, in both clocks. No job may start before.
    init            In: close the sink, finish the events already taken, zero the counters and `counts`,
                    and open the sink. It needs `memory_ready`, and ends any snapshot.
    drained         Out: a pulse during an init, when the memory has answered every earlier access.
    freeze          In: take a snapshot, and hold it. It contains exactly the events accepted before some
                    moment during this job, the cut. Later events are still counted, but not into it.
    release         In: give the held snapshot up. Its counts stay, and are part of the next one.
    clear           In: the release removes the snapshot's counts instead. Hold it until `done`.
    done            Out: a pulse at the end of each job, at the earliest in the clock after its start.

    The held snapshot:

    cut_events      Out: the events accepted from the init to the cut. Valid from the `done` of a freeze
                    until the next init or freeze.
    cut_dropped     Out: `counts["dropped"]` at the cut. Valid for as long as `cut_events` is.
    cut_clocks      Out: `counts["clocks"]` at the cut, likewise. An engine that keeps no time leaves it at 0.
    cut_live        Out: how many of those clocks were live: an event could have been taken in them.
    cut_late        Out: the engine put the freeze off to a moment that suited it, and so cut later than asked.
    serial          Out: the number of releases since the init. It must not wrap, so start no freeze when
                    it is all ones.

    Scans. The held snapshot can be scanned any number of times, and a scan changes no count:

    scan_start      In: a pulse begins a scan. No other may be running.
    scan_first      In: the lowest key to report.
    scan_last       In: the highest key to report, which is at least `scan_first`.
    scan_min        In: the lowest count to report, which is at least 1. Hold all three during the scan.
    scan_stop       In: end the scan early. Hold it until `scan_busy` falls. A few entries may still come.
    scan_busy       Out: high from the clock after `scan_start` until after the last entry.
    scan_yields     Out: the scan is waiting, because the events need the memory. Without back-pressure a scan must
                    not cause a drop, so it takes only as much of the memory's time as the events leave.
                    `scan_stop` must end even a scan that is waiting.
    entries         Out: a stream of `key` and `count`, by rising key. It may ignore `ready`.
    scan_can_wait   True if, until `scan_stop`, `entries` waits for `ready` for any length of time, while counting
                    goes on. The stream port needs that. Left unconnected, `ready` is high.

    Faults:

    saturated       Out: some count has saturated since the last init or clear.
    held_saturated  Out: some count of the held snapshot has saturated. It may take a scan to notice.
    memory_ready    Out: the memory can be used.
    memory_error    Out: high for a clock or more when an access has failed, or has returned garbage.
    clock_locked    In, in any clock: the event clock is sound. Left unconnected, it is high.
    clock_lost      Out: `clock_locked` has fallen, so counts may be wrong. No event is taken until an init, which
                    ends this at `drained` and then waits for `clock_locked`. Other jobs still end.
    """
    description: ClassVar[EngineDescription]

    scan_can_wait = False

    def __init__(self, config: Config, *, identity: EngineIdentity | None = None) -> None:
        identity = identity or (own_description(self) or EngineDescription()).identity(config)
        if identity.kind not in ENGINES:
            raise UsageError(f"an engine's kind must be one of {', '.join(ENGINES)}, not {identity.kind!r}")
        self.identity = identity

        self.sink      = stream.Endpoint(sink_layout(config))
        self.accepting = Signal(reset=1)
        self.counts    = {name: Signal(64, name=name) for name in COUNTS}
        self.log_gauge: LogGauge | None = None
        self._key_gauge: _KeyGauge | None = None

        self.awake   = Signal()
        self.init    = Signal()
        self.drained = Signal()
        self.freeze  = Signal()
        self.release = Signal()
        self.clear   = Signal()
        self.done    = Signal()

        self.cut_events  = Signal(64)
        self.cut_dropped = Signal(64)
        self.cut_clocks  = Signal(64)
        self.cut_live    = Signal(64)
        self.cut_late    = Signal()
        self.serial      = Signal(SERIAL_WIDTH)

        self.scan_start  = Signal()
        self.scan_first  = Signal(config._scan_width)
        self.scan_last   = Signal(config._scan_width)
        self.scan_min    = Signal(config.counter_width)
        self.scan_stop   = Signal()
        self.scan_busy   = Signal()
        self.scan_yields = Signal()
        self.entries     = stream.Endpoint(entry_layout(config))
        self.entries.ready.reset = 1

        self.saturated      = Signal()
        self.held_saturated = Signal()
        self.memory_ready   = Signal()
        self.memory_error   = Signal()
        self.clock_locked   = Signal(reset=1)
        self.clock_lost     = Signal()

    def _adapt_to_stream(self, is_streaming: Signal) -> tuple[Signal, list[Signal]] | None:
        """Add what makes a scan faster while it is the stream port's. Returns an entry's counts, if it has several."""
        if not self.scan_can_wait:
            raise UsageError(f"a stream port needs an engine whose `entries` wait for `ready`; if those of "
                f"{type(self).__name__} do, set its `scan_can_wait`")
        return None


class EngineClass(Protocol):
    """How a tracker makes its engine. `name` is the tracker's, to prefix any clock domain that the engine adds.

    A tracker with a gate or frames also passes the keyword `timing`, a `Timing`.
    """
    def __call__(self, config: Config, port: MemoryPort, *, clock_domain: str, with_backpressure: bool,
        name: str) -> Engine: ...
