# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Joining a channel's consecutive words into AXI4 bursts."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.axi import AXIInterface
from migen import Array, Cat, If, Mux, Replicate, Signal

from litex_conflation.memory._beats import count_beats, join_beats
from litex_conflation.memory.port import Channel

BURST_WORDS = 16 # A burst then has at most 2 KiB and 128 beats, within AXI4's limits of 4 KiB and 256.

_LENGTH = [("length", (BURST_WORDS - 1).bit_length())] # A burst's words, less one.


class _Runs(LiteXModule):
    """Turns the word addresses on `sink` into bursts on `request`, an AR or AW channel.

    A burst ends at a clock without an offer, at an address that is not the next one, and at the end of an
    aligned block. A block has `BURST_WORDS` words, or fewer if the channel is AXI3 and allows only 16 beats.

    blocked  In: take nothing from `sink`. An offer that waits for this does not end a burst.
    lengths  Out: a stream of the bursts' lengths. A burst is only requested once its length is taken.
    """
    def __init__(self, request: stream.Endpoint, *, word_bytes: int, beats: int) -> None:
        shift        = word_bytes.bit_length() - 1
        self.sink    = sink    = stream.Endpoint([("address", len(request.addr) - shift)])
        self.lengths = lengths = stream.Endpoint(_LENGTH)
        self.blocked = Signal()

        # # #

        block_width = min(BURST_WORDS, 2**len(request.len)//beats).bit_length() - 1

        is_open   = Signal()
        first     = Signal.like(sink.address)
        following = Signal.like(sink.address)
        continues = Signal()
        has_room  = Signal()
        sends     = Signal()
        self.comb += [
            continues.eq(is_open & sink.valid & (sink.address == following) & (following[:block_width] != 0)),
            has_room.eq(~request.valid | request.ready),
            lengths.valid.eq(is_open & ~continues & has_room),
            sends.eq(lengths.valid & lengths.ready),
            sink.ready.eq(~self.blocked & (~is_open | continues | sends)),
        ]
        self.sync += [
            If(request.ready, request.valid.eq(0)),
            If(sends,
                request.valid.eq(1),
                request.addr.eq(first << shift),
                request.len.eq(lengths.length*beats + beats - 1),
                is_open.eq(0),
            ),
            If(sink.valid & sink.ready,
                is_open.eq(1),
                following.eq(sink.address + 1),
                lengths.length.eq(Mux(continues, lengths.length + 1, 0)),
                If(~continues, first.eq(sink.address)),
            ),
        ]


class AXIBursts(LiteXModule):
    """Serves `channel` through `axi`, with word 0 at the byte address `origin`.

    It drives the valid, address and length of AR and AW, and all of W. R and B must always be ready.
    """
    def __init__(self, channel: Channel, axi: AXIInterface, *, origin: int) -> None:
        word_bytes  = len(channel.write.data)//8
        self._beats = beats = 8*word_bytes//axi.data_width
        self.reads  = _Runs(axi.ar, word_bytes=word_bytes, beats=beats)
        self.writes = _Runs(axi.aw, word_bytes=word_bytes, beats=beats)

        # # #

        for runs, command in ((self.reads, channel.read), (self.writes, channel.write)):
            self.comb += [
                command.connect(runs.sink, keep={"valid", "ready"}),
                runs.sink.address.eq(origin//word_bytes + command.address),
            ]
        self.comb += self.reads.lengths.ready.eq(1)

        # A write burst's length is needed twice more: for its last beat, and for its response.
        self.unsent     = unsent     = stream.SyncFIFO(_LENGTH, BURST_WORDS)
        self.unanswered = unanswered = stream.SyncFIFO(_LENGTH, 4*BURST_WORDS)
        lengths = self.writes.lengths
        self.comb += lengths.ready.eq(unsent.sink.ready & unanswered.sink.ready)
        for fifo in (unsent, unanswered):
            self.comb += [
                fifo.sink.valid.eq(lengths.valid & lengths.ready),
                fifo.sink.length.eq(lengths.length),
            ]
        self._add_write_data(channel.write, axi.w)

        owed = Signal(max=unanswered.depth*BURST_WORDS + 1) # Words that have landed, and have had no pulse yet.
        self.comb += [
            unanswered.source.ready.eq(axi.b.valid),
            channel.written.eq(owed != 0),
        ]
        self.sync += owed.eq(owed + Mux(axi.b.valid, unanswered.source.length + 1, 0) - channel.written)

        _, is_last_beat = count_beats(self, axi.r.valid, self._beats)
        join_beats(self, axi.r, channel.reply, is_last=is_last_beat)

    def _add_write_data(self, write: stream.Endpoint, w: stream.Endpoint) -> None:
        """The words wait until their burst's length is known. There is room for one burst to grow as one leaves."""
        self.words = stream.SyncFIFO([("data", len(write.data)), ("mask", len(write.mask))], 2*BURST_WORDS)
        word, burst, width = self.words.source, self.unsent.source, len(w.data)
        sends  = Signal()
        number = Signal(len(burst.length))
        beat, is_last_beat = count_beats(self, sends, self._beats)
        self.comb += [
            self.writes.blocked.eq(~self.words.sink.ready),
            self.words.sink.valid.eq(write.valid & write.ready),
            self.words.sink.data.eq(write.data),
            self.words.sink.mask.eq(write.mask),
            sends.eq(burst.valid & (~w.valid | w.ready)),
            word.ready.eq(sends & is_last_beat),
            burst.ready.eq(word.ready & (number == burst.length)),
        ]
        self.sync += [
            If(w.ready, w.valid.eq(0)),
            If(sends,
                w.valid.eq(1),
                w.last.eq(burst.ready),
                w.data.eq(Array(word.data[n*width:(n + 1)*width] for n in range(self._beats))[beat]),
                w.strb.eq(Cat(Replicate(bit, len(w.strb)//len(word.mask)) for bit in word.mask)),
            ),
            If(word.ready, number.eq(Mux(burst.ready, 0, number + 1))),
        ]
