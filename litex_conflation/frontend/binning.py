# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""From a measured value to the key of its bin."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRStorage
from migen import C, Cat, ClockDomainsRenamer, If, Mux, Signal

from litex_conflation.common import Config, UsageError, check_range, event_layout

MAX_SAMPLE_WIDTH = 64


class Binner(LiteXModule):
    """Turns each `sample` on `sink` into an event on `source`, at one a clock, in `clock_domain`.

        key 0           underflow: sample < offset
        key k           offset + (k - 1)*2**shift <= sample < offset + k*2**shift
        the last key    overflow: all that is higher

    So no sample is lost, and the two counts of outliers are part of every snapshot. A `weight` passes
    through. With `signed`, samples and `offset` are in two's complement. `sink.ready` depends on
    registers only, and stays high while `source.ready` does. A sample takes `latency` clocks.

    `with_csr` adds the CSRs `offset`, `shift` and `apply`, in `sys`. Each sample is binned wholly by
    the old settings or wholly by the new ones, which take over within about ten clocks.
    """
    def __init__(self, config: Config, *, sample_width: int, signed: bool = False, offset: int = 0, shift: int = 0,
        with_csr: bool = False, clock_domain: str = "sys") -> None:
        check_range("sample width", sample_width, 1, MAX_SAMPLE_WIDTH)
        lowest = -2**(sample_width - 1) if signed else 0
        check_range("offset", offset, lowest, lowest + 2**sample_width - 1)
        check_range("shift",  shift,  0,      sample_width - 1)
        if config.key_width < 2:
            raise UsageError("binning needs keys of at least 2 bits: the two end keys count underflow and overflow")
        layout = event_layout(config)
        self.buffer  = buffer = ClockDomainsRenamer(clock_domain)(
            stream.Buffer(layout, pipe_valid=True, pipe_ready=True))
        self.sink    = sink = stream.Endpoint([("sample", sample_width), *layout[1:]])
        self.source  = buffer.source
        self.latency = 1

        # # #

        settings: tuple[Any, Any] = C(offset % 2**sample_width, sample_width), shift
        if with_csr:
            settings = self._add_csrs(*settings, clock_domain)
        start, places = settings

        self.comb += sink.ready.eq(buffer.sink.ready)
        sync   = getattr(self.sync, clock_domain)
        beside = {name: getattr(sink, name) for name in ("valid", *dict(layout[1:]))}

        def stage(width: int, value: Any) -> Signal:
            """A pipeline stage: a register for `value`, and one for each signal in `beside`."""
            nonlocal sync
            result = Signal(width, name="binned", reset_less=True)
            sync  += If(sink.ready, result.eq(value))
            for name, signal in beside.items():
                beside[name] = Signal(len(signal), name=name, reset_less=name != "valid")
                sync += If(sink.ready, beside[name].eq(signal))
            self.latency += 1
            return result

        # Flipping the sign bits of both turns signed values into unsigned ones with the same difference.
        # The subtraction's borrow then means that the sample is below the offset.
        flip = -lowest
        if with_csr:
            beside["places"] = places
        index = stage(sample_width + 1, (sink.sample ^ flip) - (start ^ flip))
        beside["under"], index = index[-1], index[:-1]

        if with_csr:
            for bit in range(0, len(places), 2): # Two bits of the shift in each stage: a LUT can choose among four.
                # Scale the two bits with Cat. Inside a shift's amount, Verilog would cut `<< bit` off at two bits.
                index = stage(sample_width, index >> Cat(*[0]*bit, beside["places"][bit:bit + 2]))
        else:
            index = index[shift:]

        last = 2**config.key_width - 1
        beside["over"] = index >= last - 1
        key = stage(config.key_width, index + 1)
        self.comb += [
            buffer.sink.valid.eq(beside["valid"]),
            buffer.sink.key.eq(Mux(beside["under"], 0, Mux(beside["over"], last, key))),
            [buffer.sink.weight.eq(beside["weight"])] if config.weight_width else [],
        ]

    def _add_csrs(self, offset: C, shift: int, clock_domain: str) -> tuple[Signal, Signal]:
        shift_width = max((len(offset) - 1).bit_length(), 1)
        self.offset = CSRStorage(len(offset), name="offset", reset=offset.value,
            description = "The lowest sample of key 1.")
        self.shift  = CSRStorage(shift_width, name="shift", reset=shift, description="A bin is 2^shift samples wide.")
        self.apply  = CSRStorage(1, name="apply", description="A write puts `offset` and `shift` into use together.")

        # The settings are sent to `clock_domain` again and again, so that it gets them back after a reset.
        width   = len(offset) + shift_width
        applied = Signal(width, name="applied", reset=shift << len(offset) | offset.value)
        in_use  = Signal.like(applied, name="in_use")
        self.crossing = crossing = stream.ClockDomainCrossing([("settings", width)], "sys", clock_domain)
        self.sync += If(self.apply.re, applied.eq(Cat(self.offset.storage, self.shift.storage)))
        self.comb += [
            crossing.sink.valid.eq(1),
            crossing.sink.settings.eq(applied),
            crossing.source.ready.eq(1),
        ]
        sync  = getattr(self.sync, clock_domain)
        sync += If(crossing.source.valid, in_use.eq(crossing.source.settings))
        return in_use[:len(offset)], in_use[len(offset):]
