# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Starting, stopping and reading the frames that a tracker cuts."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from litex_conflation import protocol
from litex_conflation.common import SERIAL_WIDTH, UsageError, check_range
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.host.driver._records import adds_up, histogram_of
from litex_conflation.host.driver._trains import has_trains
from litex_conflation.host.driver.registers import ATTEMPTS, Core, new_token, next_pause
from litex_conflation.host.driver.ring import GarbledError, RawFrame, RingReader
from litex_conflation.host.errors import BusyError, CoreError, LinkError
from litex_conflation.protocol import FrameMode, State

_BATCH_FRAMES = 512
_BATCH_WORDS  = 2**19 # A batch ends with the frame that passes this.


@dataclasses.dataclass(frozen=True, kw_only=True)
class FrameStatus:
    """The state of a tracker's frames, and of their ring.

    `length` is in clocks or in events, by the `mode`. `full` says that a frame is waiting for room in the ring.
    A frame can have no fewer events than `least_events`, those that the sink takes at once.
    """
    running:      bool
    full:         bool
    mode:         FrameMode
    length:       int
    stored_words: int
    ring_words:   int
    least_events: int


class _Look(NamedTuple):
    """One reading of the registers that a reader of frames follows.

    `running` is read before `head`. So if `running` is false, the last frame was already in the ring when `head` was
    read, and a reader that stops at `head` misses none.
    """
    boot_id: int
    run:     int
    serial:  int
    reader:  int
    expired: bool
    running: bool
    full:    bool
    starved: bool
    head:    int
    tail:    int
    clocks:  int
    time:    datetime


class Frames:
    """Starts, stops and reads a tracker's frames. Get it from `TrackerDriver.frames`.

    Frames go on without a reader, and wait for one in the core's ring.

        tracker.frames.start(clocks=125_000)
        for frame in tracker.frames:
            frame.save(f"frame{frame.info.interval}.npz")
    """
    def __init__(self, core: Core, with_axes: Callable[[SnapshotInfo], SnapshotInfo]) -> None:
        if not core.config.has_frames:
            raise UsageError(
                f"'{core.name}' has no frames; build it with --with-frames, or add_tracker(with_frames=True)")
        self._core         = core
        self._with_axes    = with_axes
        self._is_inherited = False # An earlier reader may have had the first frame of the latest `read`.

    def status(self) -> FrameStatus:
        """Read whether frames are running, what ends one, and how full the ring is."""
        look   = self._look()
        values = self._core.read_twice("frame_mode", "frame_length", "frame_least", "ring_words")
        return FrameStatus(
            running      = look.running,
            full         = look.full,
            mode         = FrameMode(values["frame_mode"] % len(FrameMode)), # The gateware takes 3 for clocks too.
            length       = values["frame_length"],
            stored_words = min(_distance(look.tail, look.head), values["ring_words"]),
            ring_words   = values["ring_words"],
            least_events = values["frame_least"])

    def start(self, *, clocks: int | None = None, events: int | None = None, marker: bool = False) -> None:
        """Cut a frame after every so many event clocks, or accepted events, or at every marker.

        Whatever the core has counted so far becomes a frame of its own, which is marked `partial`.
        """
        core = self._core
        if (clocks is not None) + (events is not None) + marker != 1:
            raise UsageError("frames need exactly one of clocks, events and marker")
        if clocks is not None:
            check_range("a frame's clocks", clocks, 1, 2**64 - 1)
        status = self.status()
        if events is not None:
            check_range("a frame's events", events, status.least_events, 2**64 - 1)
        if status.running:
            raise BusyError("busy: frames are running already")
        poll = core.confirm(core.wait(lambda poll: poll.state not in (State.INITIALISING, State.RELEASING),
            "the core to end its init or release"))
        if poll.state == State.UNINITIALISED:
            raise CoreError("the core is not initialised; run `litex_conflation init`")
        if poll.owner:
            raise BusyError(f"busy: {poll.holder} holds a snapshot; try again, or if it is not being read, "
                "use `litex_conflation release`")

        mode = FrameMode.MARKER if marker else FrameMode.CLOCKS if events is None else FrameMode.EVENTS
        core.store(frame_mode=mode, frame_length=clocks or events or 0)
        for _ in range(ATTEMPTS):
            core.write("frame_run", 1)
            if self._look().running:
                return
        raise CoreError("the frames do not start; if the core has run out of snapshot numbers, "
            "`litex_conflation init` starts them again")

    def stop(self) -> None:
        """End the present frame now, as a `partial` one, and cut no more. Read on until the iteration ends."""
        self._core.store(frame_run=0)

    def discard(self) -> None:
        """Give up the frames that are in the ring, unread."""
        self._core.store(ring_free=self._look().head)

    def __iter__(self) -> Iterator[Histogram]:
        return self.read()

    def read(self, *, until: Callable[[], object] = lambda: False) -> Iterator[Histogram]:
        """The frames, oldest first, until they have stopped and the ring is empty.

        A frame leaves the ring when the next is asked for, so save it first. If the loop is left early, or its
        process dies, the next reader gets that frame again.

        The frames are stopped once a preset has closed the gate, or `until` is true. `until` is called between
        frames, and while waiting for one. A reader that starts later takes over, and this one gets a `BusyError`.
        """
        for frame, in self._read(until, most=1):
            yield frame

    def batches(self, *, until: Callable[[], object] = lambda: False) -> Iterator[list[Histogram]]:
        """As `read`, but through a stream port, up to 512 frames that wait come together, for `FrameLog.save_all`.

        They leave the ring when the next list is asked for.
        """
        return self._read(until, most=_BATCH_FRAMES if has_trains(self._core) else 1)

    def _read(self, until: Callable[[], object], *, most: int) -> Iterator[list[Histogram]]:
        core = self._core
        had_reader = self._look().reader != 0
        core.store(frame_reader=(token := new_token()))
        look = self._look()
        self._is_inherited = had_reader and look.tail != look.head
        boot_id, position, is_stopping = look.boot_id, look.tail, False
        reader, failures, waited       = None, 0, 0.0
        freed: int | None              = None
        while look.running or position != look.head:
            if not is_stopping and look.running and (look.expired or until()):
                self.stop()
                is_stopping, waited = True, 0.0
            if position != look.head:
                reader = reader or RingReader(core, position=position, head=look.head, careful=failures > 0,
                    token=token)
                frames, is_garbled = _next_frames(reader, head=look.head, most=most)
                if frames:
                    yield self._histograms(frames, look)
                    position, failures, waited = frames[-1].end, 0, 0.0
                    core.write("ring_free", freed := position)
                if is_garbled:
                    failures += 1
                # Stop at once after a take-over, so that no more than one batch can go to both readers.
                elif position != look.head and core.read_checked("frame_reader")["frame_reader"] == token:
                    continue
            else:
                if is_stopping and core.timeout is not None and waited >= core.timeout:
                    raise CoreError(f"gave up after {core.timeout:g} s of waiting for the last frame")
                core.bus.pause(pause := next_pause(waited))
                waited += pause
            earlier, look    = look, self._follow(boot_id, token, freed)
            reader, position = None, look.tail
            if waited and look.starved:
                core.note_starved_scan(next_pause(waited))
            elif waited and 0 < earlier.clocks == look.clocks:
                core.note_stopped_clock(next_pause(waited))
            if failures == ATTEMPTS:
                raise LinkError(f"the oldest frame did not match its checksum in {ATTEMPTS} attempts; the link or the "
                    "ring's memory is faulty. `litex_conflation record --discard` gives up the frames in the ring")
        if core.poll().clock_lost:
            core.note_lost_clock()
        if look.serial == 2**SERIAL_WIDTH - 1:
            raise CoreError("the frames have stopped, because the core has run out of snapshot numbers; "
                "`litex_conflation init` starts them again")

    def _follow(self, boot_id: int, token: int, freed: int | None) -> _Look:
        """As `_look`, but raise if the core was reset or another reader has taken over.

        `freed` is the position that this reader last wrote to `ring_free`. If the tail has not reached it, the write
        was lost, and is repeated. The tail may also lie beyond it, if the previous reader freed some more frames before
        it noticed that it had been replaced.
        """
        for _ in range(ATTEMPTS):
            look = self._look()
            if look.boot_id != boot_id:
                raise CoreError("the core has been reset, and the frames that were still in its ring are lost")
            if look.reader != token:
                raise BusyError("busy: another reader has taken the frames over")
            if freed is None or not 0 < _distance(look.tail, freed) <= _distance(look.tail, look.head):
                return look
            self._core.write("ring_free", freed) # The last write was lost.
        raise LinkError("the ring does not free its frames; the link is faulty")

    def _look(self) -> _Look:
        """Read until two readings agree in all that a reader acts on. The head may move on while frames run.

        Another reader may be freeing frames, so the tail gets a limited number of chances to stand still.
        """
        look = self._glance()
        for attempt in range(8*ATTEMPTS):
            earlier, look = look, self._glance()
            steady = ["boot_id", "run", "reader", "expired", "running"]
            steady += ["tail"]*(attempt < 4*ATTEMPTS) + ["head", "serial"]*(not look.running)
            if all(getattr(look, name) == getattr(earlier, name) for name in steady) and (
                _distance(earlier.tail, earlier.head) <= _distance(earlier.tail, look.head)):
                return earlier
        raise LinkError(f"the registers of '{self._core.name}' do not settle; the link is faulty")

    def _glance(self) -> _Look:
        values = self._core.read_checked("clocks", "boot_id", "gate_status", "frame_reader", "frame_status",
            "ring_head", "ring_tail")
        flags  = protocol.unpack("frame_status", values["frame_status"])
        return _Look(
            boot_id = values["boot_id"],
            run     = values["run"],
            serial  = values["serial"],
            reader  = values["frame_reader"],
            expired = bool(protocol.unpack("gate_status", values["gate_status"])["expired"]),
            running = bool(flags["running"]),
            full    = bool(flags["full"]),
            starved = bool(protocol.unpack("status", values["status"])["scan_yields"]),
            head    = values["ring_head"],
            tail    = values["ring_tail"],
            clocks  = values["clocks"],
            time    = datetime.now(timezone.utc))

    def _histograms(self, frames: list[RawFrame], look: _Look) -> list[Histogram]:
        """If a binner's settings were in force for one frame, they were for the later ones too."""
        histograms: list[Histogram] = []
        for frame in frames:
            earlier = histograms[-1].info if histograms else None
            histograms.append(self._histogram(frame, look, earlier.axes if earlier else ()))
        return histograms

    def _histogram(self, frame: RawFrame, look: _Look, axes: tuple[Axis, ...]) -> Histogram:
        config, fields = self._core.config, frame.fields
        # After an init the core's clock no longer says how long ago the frame ended.
        age  = max(look.clocks - fields["end_clock"], 0)/config.event_clk_freq if fields["run"] == look.run else 0
        info = self._core.describe(**fields, boot_id=look.boot_id, time=look.time - timedelta(seconds=min(age, 1e9)),
            axes=axes)
        info = info if axes else self._with_axes(info)

        histogram: Histogram
        if config._record:
            is_whole = adds_up(histogram := histogram_of(self._core, frame.pages, info))
        else:
            histogram = Histogram.from_pages(frame.pages, info=info)
            is_whole  = bool(info.weight_width or info.saturated or histogram.total == info.event_count)
        # The checksum has vouched for the link and the ring. So counts that do not add up were wrong in the table.
        if not is_whole:
            histogram.info = dataclasses.replace(info, memory_error=True)
        return histogram


def _next_frames(reader: RingReader, *, head: int, most: int) -> tuple[list[RawFrame], bool]:
    """The next few frames, and whether the words after them are no frame."""
    frames: list[RawFrame] = []
    start                  = reader.position
    try:
        while reader.position != head and len(frames) < most and _distance(start, reader.position) < _BATCH_WORDS:
            frames.append(reader.next_frame())
    except GarbledError:
        return frames, True
    return frames, False


def _distance(start: int, end: int) -> int:
    return (end - start) % 2**32
