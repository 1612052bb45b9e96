# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The top levels: a tracker or a bare queue between flat, named ports."""

from typing import Any, NamedTuple

from litex.gen import LiteXModule
from litex.soc.interconnect import axi, csr_bus, stream, wishbone
from migen import Cat, ClockDomain, ClockDomainsRenamer, If, Signal

from litex_conflation.common import Layout, UsageError, event_layout, sink_layout, update_layout
from litex_conflation.engines._registry import description_for, engine_for
from litex_conflation.frontend import FlowParser
from litex_conflation.gen._keys import WINDOW_BYTES
from litex_conflation.gen.readback import Readback
from litex_conflation.gen.settings import Settings
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.ring import OnChipRing
from litex_conflation.protocol import PAGE_BYTES
from litex_conflation.queue import ConflationQueue
from litex_conflation.tracker import Tracker
from litex_conflation.tracker.frames import ring_words

PAGE_OFFSET = WINDOW_BYTES - PAGE_BYTES

_ADDRESS     = ("id", "addr", "len", "size", "burst", "lock", "cache", "prot", "qos")
_AXI_FIELDS  = {"aw": _ADDRESS, "w": ("data", "strb", "last"), "b": ("id", "resp"),
    "ar": _ADDRESS, "r": ("id", "data", "resp", "last")}
_LITE_FIELDS = {"aw": ("addr",), "w": ("data", "strb"), "b": ("resp",), "ar": ("addr",), "r": ("data", "resp")}


class Port(NamedTuple):
    signal: Signal
    output: bool
    note:   str


class _TopLevel(LiteXModule):
    """`ports` lists the module's ports by name. They are wires only, and add no latency."""
    def __init__(self) -> None:
        self.ports: dict[str, Port] = {}
        self.cd_sys = ClockDomain("sys")
        self._port("clk", self.cd_sys.clk, note="The clock.")
        self._port("rst", self.cd_sys.rst, note="Reset: active high, synchronous to `clk`.")

    def _port(self, name: str, inner: Any, *, output: bool = False, note: str = "") -> None:
        signal = Signal(len(inner), name_override=name)
        self.comb += signal.eq(inner) if output else inner.eq(signal)
        self.ports[name] = Port(signal, output, note)

    def _stream(self, prefix: str, endpoint: stream.Endpoint, fields: tuple[str, ...], *, output: bool,
        with_ready: bool = True, note: str = "") -> None:
        self._port(f"{prefix}valid", endpoint.valid, output=output, note=note)
        if with_ready:
            self._port(f"{prefix}ready", endpoint.ready, output=not output)
        for field in fields:
            self._port(prefix + field, getattr(endpoint, field), output=output)

    def _axi_stream(self, name: str, endpoint: stream.Endpoint, layout: Layout, *, output: bool, note: str,
        with_ready: bool = True) -> None:
        """TDATA holds the fields of `layout`, each from a byte boundary."""
        parts: list[Signal] = []
        places = []
        for field, width in layout:
            start = sum(map(len, parts))
            parts.append(getattr(endpoint, field))
            if padding := -width % 8:
                parts.append(Signal(padding, name="padding"))
            places.append(f"`{field}` in bits {start + width - 1}:{start}")
        self._stream(f"{name}_t", endpoint, (), output=output, with_ready=with_ready, note=note)
        self._port(f"{name}_tdata", Cat(parts), output=output,
            note=f"{', '.join(places)}. Any other bits are {'zero' if output else 'ignored'}.")

    def _axi(self, name: str, bus: Any, fields: dict[str, tuple[str, ...]], *, master: bool, note: str) -> None:
        for channel, names in fields.items():
            self._stream(f"{name}_{channel}", getattr(bus, channel), names, output=master != (channel in ("b", "r")),
                note=note if channel == "aw" else "")


class StandaloneQueue(_TopLevel):
    """A `ConflationQueue` between two AXI4-Streams."""
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        config = settings.config
        self.queue = queue = ConflationQueue(config, with_bubbles=settings.with_bubbles)
        self._axi_stream("s_axis", queue.sink, event_layout(config), output=False, note="AXI4-Stream of events.")
        self._port("s_axis_tuser", queue.sink.shadow, note="The lane that gets the weight: 0 `master`, 1 `shadow`.")
        self._axi_stream("m_axis", queue.source, update_layout(config), output=True, note="AXI4-Stream of updates.")
        if settings.with_bubbles:
            self._port("m_axis_tuser", queue.source.live, output=True, note="1 for an update, 0 for an empty slot.")
        self._port("merged", queue.merged, output=True, note="Updates merged away in this clock.")


class StandaloneTracker(_TopLevel):
    """A `Tracker` with AXI4-Stream events, an AXI4-Lite window on its registers and page, and a memory."""
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        config, domain = settings.config, "event" if settings.event_clk_freq else "sys"
        if settings.event_clk_freq:
            self.cd_events = ClockDomain("event", reset_less=True)
            self._port("s_axis_clk", self.cd_events.clk, note="The clock of `s_axis`. All else is in `clk`.")

        self.memory  = {"axi": self._axi_memory, "native": self._native_memory,
            "onchip": lambda settings: OnChipMemory(config)}[settings.memory](settings)
        self.ring    = (OnChipRing(ring_words(config, settings.ring_size, in_dram=False)) if settings.with_frames
            else None)
        self.tracker = tracker = Tracker(config, self.memory,
            event_clk_freq = settings.event_clk_freq or settings.clk_freq,
            clock_domain   = domain,
            engine         = engine_for(config),
            ring           = self.ring,
            **settings.tracker_arguments)
        self._add_events(settings)
        self._add_window(settings)
        self._port("irq", tracker.registers.ev.irq, output=True, note="High while an enabled interrupt is pending.")
        self._port("trigger", tracker.trigger, note="Takes a snapshot; hold it until `triggered`. Tie to 0 if unused.")
        self._port("triggered", tracker.triggered, output=True, note="High in the clock that obeys `trigger`.")
        if settings.with_stream:
            self._stream("m_axis_t", tracker.source, ("data", "last"), output=True,
                note="AXI4-Stream of packets, 64 beats each. If unused, tie `m_axis_tready` to 1.")
        if settings.with_clock_locked:
            self._port("s_axis_clk_locked", tracker.clock_locked,
                note="From any clock: `s_axis_clk` is sound. A fall sets `clock_lost`, and INIT recovers.")
        if tracker.timing:
            self._port("gate", tracker.gate, note="In the clock of `s_axis`: low discards events. Tie to 1 if unused.")
        if settings.with_frames:
            self._port("marker", tracker.marker, note="In that clock: ends a frame, if markers do. Tie to 0 if unused.")
        if settings.with_frames and "s_axis_tlast" not in self.ports:
            self._port("s_axis_tlast", tracker.sink.last, note="Makes these events a marker. Tie to 0 if unused.")

    def _add_events(self, settings: Settings) -> None:
        config, sink = settings.config, self.tracker.sink
        self._axi_stream("s_axis", sink, [field for field in sink_layout(config) if field[0] != "mask"], output=False,
            note="AXI4-Stream of events.", with_ready=settings.with_backpressure)
        if config.sink_events > 1:
            other_bytes = sum(-(-width//8) for _, width in event_layout(config)) - 1
            keep        = [bit for present in sink.mask for bit in (present, *(Signal() for _ in range(other_bytes)))]
            self._port("s_axis_tkeep", Cat(keep),
                note="An event is there if its first byte is kept. The one in the lowest bytes is the earliest.")

    def _add_window(self, settings: Settings) -> None:
        """Connect the AXI4-Lite port to the registers and the page.

        LiteX's bridges do only the handshakes. Addresses and data bypass them, because a bridge spends LUTs on every
        bit that it carries.
        """
        width           = WINDOW_BYTES.bit_length() - 1
        lite, bridged   = (axi.AXILiteInterface(data_width=32, address_width=width) for _ in range(2))
        bus, *slaves    = (wishbone.Interface(data_width=32, address_width=width, addressing="word") for _ in range(3))
        csrs, strobes   = (csr_bus.Interface(data_width=32, address_width=width - 2) for _ in range(2))
        registers, page = slaves
        self.lite_bridge = axi.AXILite2Wishbone(bridged, bus)
        self.csr_bridge  = wishbone.Wishbone2CSR(registers, strobes)
        self.bank        = csr_bus.CSRBank(self.tracker.get_csrs(sort=True), bus=csrs)
        self.readback    = readback = Readback(self.bank.simple_csrs, constant=self.tracker.registers.constant)
        self.decoder     = wishbone.Decoder(bus, [
            (lambda address: address <  PAGE_OFFSET//4, registers),
            (lambda address: address >= PAGE_OFFSET//4, page),
        ])
        self.comb += [
            lite.connect(bridged, omit={"data"}),
            csrs.we.eq(strobes.we),
            csrs.adr.eq(lite.aw.addr[2:-1]),
            csrs.dat_w.eq(lite.w.data),
            # Only reads reach the page, so its address can come straight from the read channel. A write, which the page
            # would ignore anyway, is acknowledged here.
            If(page.we, page.ack.eq(page.cyc & page.stb)).Else(page.ack.eq(self.tracker.bus.ack)),
            self.tracker.bus.cyc.eq(page.cyc & ~page.we),
            self.tracker.bus.stb.eq(page.stb),
            self.tracker.bus.adr.eq(lite.ar.addr[2:]),
            self.tracker.page_address.eq(settings.base_address + PAGE_OFFSET),

            # `Readback` needs its address for three clocks. A bridge takes one clock and each slave at least two, so
            # the read address stands for that long.
            readback.address.eq(lite.ar.addr[2:-1]),
            readback.is_other.eq(lite.ar.addr >= PAGE_OFFSET),
            readback.other.eq(self.tracker.bus.dat_r),
            readback.hold.eq(lite.r.valid),
            lite.r.data.eq(readback.data),
        ]
        self._axi("s_axil", lite, _LITE_FIELDS, master=False,
            note=f"AXI4-Lite: the registers from offset 0, the page from {PAGE_OFFSET:#x}. Write whole words.")

    def _axi_memory(self, settings: Settings) -> MemoryPort:
        bus = axi.AXIInterface(data_width=settings.axi_data_width, address_width=settings.axi_address_width,
            id_width=settings.axi_id_width)
        ready   = Signal(name="calibrated")
        has_log = settings.config.region.bulk_bytes > 0
        try:
            memory = AXIMemory(settings.config, bus, origin=settings.axi_origin, depth=settings.memory_depth,
                ready=ready)
        except UsageError as error:
            sizes = ", ".join(description_for(settings.config).size_options)
            raise UsageError(f"{sizes}, axi_origin and axi_address_width do not fit: {error}") from None
        self._axi("m_axi", bus, _AXI_FIELDS, master=True,
            note=f"AXI4 to the memory. The table {'and the log take' if has_log else 'takes'} {memory.size:#x} bytes "
                f"from {settings.axi_origin:#x}.")
        self._port("memory_ready", ready, note="Calibration is done; from any clock. Tie to 1 if there is none.")
        return memory

    def _native_memory(self, settings: Settings) -> MemoryPort:
        memory   = MemoryPort(settings.config, depth=settings.memory_depth, cells=settings.native_cells, atomic=False)
        channel, = memory.channels
        self._stream("memory_read_", channel.read, ("address", "modify"), output=True,
            note=f"Read the word at `address`, below {memory.words:#x}. With `modify`, a write to it will follow.")
        self._stream("memory_reply_", channel.reply, ("data",), output=False, with_ready=False,
            note="Once for each read, in order, at least a clock later.")
        self._stream("memory_write_", channel.write, ("address", "data", "mask"), output=True,
            note=f"Write the {memory.cell_width}-bit cells that have their bit set in `mask`.")
        self._port("memory_written", channel.written, note="A pulse for each write, in order, once reads will see it.")
        self._port("memory_ready", memory.ready, note="The memory can be used.")
        self._port("memory_error", memory.error, note="A pulse when an access failed.")
        return memory


class _StandaloneFlowMeter(StandaloneTracker):
    """Its AXI4-Stream has Ethernet frames, in place of events."""
    def _add_events(self, settings: Settings) -> None:
        parser      = FlowParser(settings.data_width, settings.flow_key)
        self.parser = ClockDomainsRenamer("event" if settings.event_clk_freq else "sys")(parser)
        sink        = parser.sink
        self._stream("s_axis_t", sink, ("data", "last"), output=False, with_ready=False,
            note="AXI4-Stream of Ethernet frames, without the preamble. The first byte is in the lowest bits.")
        self._port("s_axis_tkeep", sink.last_be, note="The bytes of a frame's last beat: the lowest, and at least one.")
        self._port("s_axis_tuser", sink.error[0], note="In any beat: the frame is bad. Tie to 0 if unused.")
        self.comb += parser.source.connect(self.tracker.sink)
