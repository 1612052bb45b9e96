# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The paper's pseudo-random event source: load for a bring-up, and a known sequence for a self-test."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRField, CSRStatus, CSRStorage
from migen import C, Cat, ClockDomainsRenamer, If, Signal

from litex_conflation.common import Config, UsageError, event_layout
from litex_conflation.frontend.bundle import Bundler

DEFAULT_SEED = 2463534242

_SETTINGS = [("run", 1), ("seed", 32), ("count", 32), ("mask", 32), ("pace", 16)]
_TAG      = [("tag", 4)] # A sequence number, wide enough that no two commands in flight share one.
_REPORT   = [("running", 1), ("sent", 48)]


def _xorshift32(x: Any) -> Any:
    x = (x ^ Cat(C(0, 13), x[:19]))[:32]
    x = (x ^ x[17:])[:32]
    return (x ^ Cat(C(0, 5), x[:27]))[:32]


class _Generator(LiteXModule):
    """The event clock's half of `RandomSource`. Wide comparisons are made a clock ahead, to keep the logic shallow."""
    def __init__(self, config: Config) -> None:
        self.command = command = stream.Endpoint(_SETTINGS + _TAG, name="command")
        self.report  = report  = stream.Endpoint(_REPORT + _TAG,   name="report")
        self.source  = source  = stream.Endpoint(event_layout(config), name="source")

        # # #

        state   = Signal(32, reset_less=True)
        left    = Signal(32, reset_less=True)
        wait    = Signal(16, reset_less=True)
        mask    = Signal(min(config.key_width, 32), reset_less=True)
        pace    = Signal(16, reset_less=True)
        sent    = Signal.like(report.sent, reset_less=False)
        tag     = Signal.like(report.tag,  reset_less=False)
        counted = Signal()
        unpaced = Signal()
        running = Signal()
        last    = Signal()
        due     = Signal()
        load    = Signal()
        advance = Signal()
        emit    = Signal()

        self.comb += [
            command.ready.eq(load),
            advance.eq(~source.valid | source.ready),
            emit.eq(advance & running & due),
            report.valid.eq(1),
            report.running.eq(running | source.valid),
            report.sent.eq(sent),
            report.tag.eq(tag),
        ]

        # A command halts the sequence, and is taken once the event on offer has gone.
        self.sync += load.eq(command.valid & ~running & ~source.valid & ~load)
        self.sync += If(load,
            state.eq(command.seed),
            left.eq(command.count),
            mask.eq(command.mask),
            pace.eq(command.pace),
            counted.eq(command.count != 0),
            last.eq(command.count == 1),
            unpaced.eq(command.pace == 0),
            due.eq(1),
            tag.eq(command.tag),
        ).Elif(emit,
            state.eq(_xorshift32(state)),
            left.eq(left - 1),
            last.eq(left == 2),
            wait.eq(pace),
            due.eq(unpaced),
        ).Elif(~due,
            wait.eq(wait - 1),
            due.eq(wait == 1),
        )
        self.sync += If(load,
            running.eq(command.run),
        ).Elif(command.valid | (emit & last & counted),
            running.eq(0),
        )

        self.sync += If(advance,
            source.valid.eq(running & due),
            source.key.eq(state & mask),
            [source.weight.eq(state[-config.weight_width:])] if config.weight_width else [],
        )
        self.sync += If(load & command.run,
            sent.eq(0),
        ).Elif(source.valid & source.ready,
            sent.eq(sent + 1),
        )


class RandomSource(LiteXModule):
    """Sends a pseudo-random sequence of events, at up to one a clock, under the control of CSRs.

    The sequence is Marsaglia's xorshift32 (13, 17, 5), starting with the seed itself. An event's key
    is the low bits of the state under `mask`, and its weight is the state's top bits.
    `litex_conflation.host.sequence` gives the same events in numpy.

    `source` is a registered stream in `clock_domain`. It obeys back-pressure and never withdraws an
    event, so a stop takes effect only once the event on offer has been taken. The CSRs are in `sys`,
    and reach the other domain through asynchronous FIFOs, within about ten clocks.

    If the tracker takes several events a clock, this source still sends only one, as event 0 of `sink_layout`.
    """
    def __init__(self, config: Config, *, clock_domain: str = "sys") -> None:
        self.seed    = CSRStorage(32, name="seed",  reset=DEFAULT_SEED,
            description = "The first state. From 0 the sequence stays at 0.")
        self.count   = CSRStorage(32, name="count", description="Events to send; 0 for no end.")
        self.mask    = CSRStorage(32, name="mask",  reset=2**min(config.key_width, 32) - 1,
            description = "Key bits that may be set. With 0 every event has key 0.")
        self.pace    = CSRStorage(16, name="pace",  description="Idle event clocks between two events.")
        self.control = CSRStorage(name="control", description="The settings above take effect at a start.", fields=[
            CSRField("run", description="Write 1 to start from the seed, also while running, and 0 to stop."),
        ])
        self.running = CSRStatus(1,  name="running", description="1 from a start until the last event has been taken.")
        self.sent    = CSRStatus(48, name="sent",    description="Events taken since the last start.")

        self.generator = generator = ClockDomainsRenamer(clock_domain)(_Generator(config))
        self.source    = generator.source

        # # #

        if config.sink_events > 1:
            self.bundler = Bundler(config)
            self.source  = self.bundler.source
            self.comb   += generator.source.connect(self.bundler.sinks[0])

        self.commands = commands = stream.ClockDomainCrossing(_SETTINGS + _TAG, cd_from="sys", cd_to=clock_domain)
        self.reports  = reports  = stream.ClockDomainCrossing(_REPORT + _TAG,   cd_from=clock_domain, cd_to="sys")
        self.comb += [
            commands.source.connect(generator.command),
            generator.report.connect(reports.sink),
            reports.source.ready.eq(1),
        ]

        # A command that finds the crossing full waits here, where a newer one replaces it.
        command, report = commands.sink, reports.source
        issued = Signal.like(command.tag, reset_less=False)
        self.comb += command.tag.eq(issued + 1)
        self.comb += [getattr(command, name).eq(getattr(self, name).storage) for name, _ in _SETTINGS[1:]]
        self.sync += If(command.valid & command.ready, command.valid.eq(0), issued.eq(command.tag))
        self.sync += If(self.control.re, command.valid.eq(1), command.run.eq(self.control.fields.run))

        # A report is out of date until it carries the last command's tag. Until then, the `running` CSR reads 1.
        running = Signal()
        obeyed  = Signal.like(issued)
        self.sync += If(report.valid,
            running.eq(report.running),
            obeyed.eq(report.tag),
            self.sent.status.eq(report.sent),
        )
        self.comb += self.running.status.eq(running | self.control.re | command.valid | (obeyed != issued))


def add_random_source(soc: Any, *, name: str = "tracker", clock_domain: str = "sys") -> stream.Endpoint:
    """Add a `RandomSource` that fits the tracker `name`, with the CSRs `<name>_source_*`. Returns its stream."""
    config = getattr(getattr(soc, name, None), "config", None)
    if not isinstance(config, Config):
        raise UsageError(f"the SoC has no tracker named {name!r}; call add_tracker first")
    if hasattr(soc, f"{name}_source"):
        raise UsageError(f"the SoC already has a {name}_source")
    source = RandomSource(config, clock_domain=clock_domain)
    setattr(soc, f"{name}_source", source)
    return source.source
