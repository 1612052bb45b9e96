# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""All of the hash engine that runs in `sys`."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Record, Signal

from litex_conflation.common import SERIAL_WIDTH, Config
from litex_conflation.engines.hash._hashing import SEED_WIDTH, Hash, Secrets
from litex_conflation.engines.hash._lists import Cursor, Lists, Query, Supply, entries_list, spill_list
from litex_conflation.engines.hash._merger import Merger, Packer
from litex_conflation.engines.hash._plan import Plan
from litex_conflation.engines.hash._reader import Reader
from litex_conflation.engines.hash._scanner import Scanner
from litex_conflation.engines.hash._tile import Tile
from litex_conflation.engines.hash._turns import Turns
from litex_conflation.engines.log.ram import Wipe
from litex_conflation.engines.log.sorter import Sorter
from litex_conflation.memory.port import MemoryPort


def beat_layout(plan: Plan) -> list[tuple[str, int]]:
    """`live`: the beat has an event. `cut`: there is a cut before this beat."""
    return [*plan.entry_layout, ("live", 1), ("cut", 1)]


class Store(LiteXModule):
    """The log is the table: no key is ever looked up in the memory. It has the signals of a `Table`, and these.

        sink -> Hash -> Sorter -> Lists -> Turns -> the memory -> Reader -> Tile -> Packers -> Lists

    sink      In: see `beat_layout`. It waits only for the memory's bandwidth, and never for room.
    has_room  Out: a few dozen more events are sure of room, even if each has a new key.
    is_init   In: the latest cut is that of an init.
    fenced    Out: a pulse when everything before a cut is in the snapshot, or for an init is gone.
    seed      In: it keys the hashes from the next `zero` on.
    entries   Out: the events that have not been merged.
    records   Out: the records, of which `held` are the snapshot's. A key can have one in each lane.
    is_full   Out: there is no room, and merging cannot make any.
    """
    tile_type: type[Tile] = Tile

    def __init__(self, config: Config, plan: Plan, port: MemoryPort, *, with_backpressure: bool) -> None:
        self.sink     = stream.Endpoint(beat_layout(plan))
        self.has_room = Signal(reset=1)
        self.is_init  = Signal()
        self.seed     = Signal(SEED_WIDTH)
        self.entries, self.records, self.held = (Signal(dict(plan.head_layout)["items"]) for _ in range(3))
        self.is_full  = Signal()

        self.ready       = port.ready
        self.error       = Signal()
        self.scan_yields = Signal()
        self.zero        = Signal()
        self.zeroing     = Signal()
        self.master_lane = Signal()
        self.serial      = Signal(SERIAL_WIDTH)
        self.saturated, self.held_saturated = Signal(), Signal()
        self.reads, self.writes, self.merged = Signal(64), Signal(64), Signal(64)

        # # #

        queries, cursors = [Query(plan), Query(plan)], [Cursor(plan), Cursor(plan)]
        place            = {"start": port.bulk_start, "address_width": port.address_width}
        scan_reads       = stream.Endpoint([("address", port.address_width)])
        self.wipe    = wipe    = Wipe(spill_list(plan) + 1)
        self.secrets = Secrets()
        self.sorter  = sorter  = Sorter(plan.entry_sorting, wipe)
        self.reader  = reader  = Reader(plan, cursors[0], depth=port.depth, pages_ahead=4, **place)
        self.viewer  = viewer  = Reader(plan, cursors[1], depth=min(port.depth, 32), pages_ahead=2, **place)
        self.turns   = turns   = Turns(plan, port, [reader.read, scan_reads], [reader.reply, viewer.reply])
        self.tile    = tile    = self.tile_type(plan, bit=self.secrets.bit)
        self.kept    = kept    = Packer(plan, tile.kept, wipe)
        self.spills  = spills  = Packer(plan, tile.spilled, wipe)
        self.merger  = merger  = Merger(plan, queries[0], reader, tile, kept=kept, spills=spills,
            unwritten=turns.unwritten, written=turns.written)
        self.scanner = scanner = Scanner(config, plan, queries[1], viewer)
        self.lists   = lists   = Lists(plan, [
            Supply(sorter, entries_list(sorter.source.range, merger.filling)),
            Supply(kept.sorter, merger.kept_list),
            Supply(spills.sorter, spill_list(plan)),
        ], queries, cursors, wipe, **place)

        self.fenced, self.release, self.clear = merger.cut_done, merger.release, merger.clear
        self.released = Signal()
        is_paused     = Signal()
        self.comb += [
            lists.words.connect(turns.words),
            lists.has_room.eq(turns.has_room),
            Cat(merger.cut, kept.flushed, spills.flushed).eq(Cat(lists.flushed)),
            reader.free.connect(lists.free),
            reader.source.connect(tile.sink, omit={"was_entry"}),
            reader.go.eq(tile.awake & spills.has_room),
            tile.may_drain.eq(kept.has_room),
            merger.is_init.eq(self.is_init),
            scanner.lane.eq(~merger.live),
            scanner.forget.eq(self.fenced),
            If(~is_paused | viewer.stop, viewer.read.connect(scan_reads)),
        ]
        self.sync += [
            self.error.eq(port.error | reader.corrupt | viewer.corrupt),
            self.released.eq(merger.released),
            self.scan_yields.eq(is_paused & viewer.read.valid),
        ]
        self._add_ranging(plan)
        self._add_counts(plan, is_paused if not with_backpressure else Signal())
        self._add_flags()

    def make_hash(self, key: Signal, width: int, *, advance: Signal) -> Hash:
        return Hash(key, width, bit=self.secrets.bit, advance=advance)

    def prefer_scan(self, plan: Plan, is_wanted: Signal) -> None:
        """While `is_wanted`, and while the log has plenty of room, a pass waits and leaves the memory to the scan."""
        goes_first = Signal()
        self.sync += goes_first.eq(is_wanted & ~self.merger.is_pressed & (self.entries < plan.most_items//8))
        self.comb += If(goes_first, self.reader.go.eq(0))

    def _add_ranging(self, plan: Plan) -> None:
        """The hash that gives a key's range must not change while a record exists, so it is keyed only at an init."""
        sink, beat = self.sink, self.sorter.sink
        self.hash  = self.make_hash(sink.key, plan.range_width, advance=beat.ready)
        stages     = [Record([("valid", 1), *beat_layout(plan)], name="stage") for _ in range(Hash.LATENCY)]
        last       = stages[-1]
        self.sync += If(beat.ready,
            stages[0].raw_bits().eq(Cat(sink.valid, sink.payload.raw_bits())),
            [later.raw_bits().eq(earlier.raw_bits()) for earlier, later in zip(stages, stages[1:], strict=False)],
        )
        self.comb += [
            sink.ready.eq(beat.ready),
            Cat(beat.valid, beat.live, beat.cut).eq(Cat(last.valid, last.live, last.cut)),
            beat.range.eq(self.hash.value),
            beat.entry.eq(Cat(getattr(last, name) for name, _ in plan.entry_layout)),
        ]

        # The first bits after a load show the seed itself, so let those pass. Then each hash gets bits of its own.
        lengths = [4*SEED_WIDTH + len(self.hash.secret), len(self.tile.hash.secret)]
        left    = Signal(max=sum(lengths) + 1)
        self.comb += [
            self.secrets.seed.eq(self.seed),
            self.secrets.load.eq(self.zero),
            self.zeroing.eq(left != 0),
        ]
        self.sync += [
            If(self.zero, left.eq(sum(lengths))).Elif(self.zeroing, left.eq(left - 1)),
            self.hash.shift.eq(left > lengths[1]),
            self.tile.reseed.eq(self.zeroing),
        ]

    def _add_counts(self, plan: Plan, is_paused: Signal) -> None:
        """Every event holds the room of a record until it has been merged, so no pass can ever lack a page."""
        taken, read, load = Signal(), Signal(), Signal(len(self.entries) + 1)
        is_crowded        = Signal()
        thrice_spare      = Signal(len(self.entries) + 2) # Within a comparison, Verilog would cut the product short.
        unpacked, merged  = self.reader.source.valid & self.reader.source.was_entry, self.tile.merged
        self.sync += [
            taken.eq(self.sink.valid & self.sink.ready & self.sink.live),
            read.eq(self.reader.read.valid & self.reader.read.ready),
            self.entries.eq(self.entries + taken - unpacked),
            self.records.eq(self.records + unpacked - merged),
            If(self.fenced, self.held.eq(self.records)),
            If(self.merger.released,
                self.held.eq(0),
                If(self.clear, self.records.eq(self.records - self.held)),
                self.serial.eq(self.serial + 1),
            ),
            [count.eq(count + pulse)
                for count, pulse in [(self.reads, read), (self.writes, self.turns.written), (self.merged, merged)]],
            If(self.zeroing, [count.eq(0) for count in (self.entries, self.records, self.held, self.serial,
                self.reads, self.writes, self.merged)]),

            load.eq(self.entries + self.records),
            is_crowded.eq(self.records - self.held >= plan.most_records),
            self.has_room.eq((load < plan.most_items) & ~is_crowded),
            self.merger.is_pressed.eq((load > plan.most_items//2) | is_crowded),
            # A scan takes the memory's time from the merging. It waits while the entries take three quarters of the
            # room that the records leave.
            thrice_spare.eq(Mux(load < plan.most_items, 3*(plan.most_items - load), 0)),
            is_paused.eq((self.entries > thrice_spare) & (self.entries > plan.buffered_events)),
            self.is_full.eq(~self.has_room & (self.entries <= plan.buffered_events) & ~self.zeroing),
        ]

    def _add_flags(self) -> None:
        live, held = Signal(), self.held_saturated
        self.comb += self.saturated.eq(live | held)
        self.sync += [
            If(self.tile.saturated, live.eq(1)),
            If(self.fenced, held.eq(live), live.eq(0)),
            If(self.merger.released, held.eq(0), If(held & ~self.clear, live.eq(1))),
            If(self.zeroing, held.eq(0), live.eq(0)),
        ]
