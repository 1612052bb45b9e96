# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Merging the items of one range on chip, one in each clock."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Record, Signal

from litex_conflation.engines.hash._hashing import Hash, scrambled
from litex_conflation.engines.hash._plan import Plan, width_in
from litex_conflation.engines.log.plan import width_of
from litex_conflation.engines.log.ram import RAM

_SUMS     = ("count", "events")
_COMPARED = 18 # Bits of a key that one clock compares in a piece.


class _Banks(LiteXModule):
    """Two RAMs. A pass has the one that `bank` names, with the ports of a `RAM`, while the other is drained."""
    def __init__(self, width: int, depth: int, *, name: str, bank: Signal, drain_address: Signal) -> None:
        self.read_address  = Signal(max=depth)
        self.write         = Signal()
        self.write_address = Signal(max=depth)
        self.write_data    = Signal(width)
        self.data          = Signal(width)
        self.drained       = Signal(width, reset_less=True) # Two clocks after `drain_address`.

        # # #

        rams = [RAM(width, depth, name=name) for _ in range(2)]
        self.submodules += rams
        for number, ram in enumerate(rams):
            self.comb += [
                ram.read.eq(1),
                ram.read_address.eq(Mux(bank == number, self.read_address, drain_address)),
                ram.write.eq(self.write & (bank == number)),
                ram.write_address.eq(self.write_address),
                ram.write_data.eq(self.write_data),
            ]
        self.comb += self.data.eq(Mux(bank, rams[1].data, rams[0].data))
        self.sync += self.drained.eq(Mux(bank, rams[0].data, rams[1].data))


class _Modifier(LiteXModule):
    """Reads, modifies and writes a word of `ram` in each clock, at any addresses, with a register after the RAM.

    Two clocks after an address, `old` is its word. If `modifies` is high then, `new` replaces it. The three results
    before are not yet in the RAM when it is read, so they are handed on from the registers that still hold them.
    """
    def __init__(self, ram: Any, address: Signal) -> None:
        self.old      = Signal.like(ram.data)
        self.new      = Signal.like(ram.data)
        self.modifies = Signal()

        # # #

        read, earlier = (Signal(len(ram.data), reset_less=True) for _ in range(2))
        addresses     = [address, *(Signal(len(address), reset_less=True) for _ in range(3))] # By their age.
        has_modified  = Signal()
        after         = Signal(3) # Bit n: the operation n + 1 clocks before this one had the same address.
        follows       = Signal()
        result        = Signal(len(ram.data), reset_less=True)
        wrote         = Signal()
        self.comb += [
            ram.read_address.eq(address),
            ram.write.eq(has_modified),
            ram.write_address.eq(addresses[3]),
            ram.write_data.eq(result),
            self.old.eq(Mux(follows, result, read)),
        ]
        self.sync += [
            [older.eq(newer) for newer, older in zip(addresses, addresses[1:], strict=False)],
            after.eq(Cat(older == address for older in addresses[1:])),
            follows.eq(after[0] & self.modifies),
            read.eq(Mux(after[1] & has_modified, result, Mux(after[2] & wrote, earlier, ram.data))),
            has_modified.eq(self.modifies),
            result.eq(self.new),
            wrote.eq(has_modified),
            earlier.eq(result),
        ]


class Tile(LiteXModule):
    """A hash table on chip, for one range. Its records lie in the order of their arrival, and an index finds them.

        hash -> index: a bucket's fingerprints -> the way's place -> the whole key there -> its totals

    A record spills if its bucket or the tile is full, or if another key has its fingerprint. All three stay so until
    the pass ends, so no key is both resident and spilled. The first record of a pass always stays, so passes end.

    sink       In: `valid`, and a record. Send one only while `awake` is high.
    spilled    Out: likewise, the records that have found no place.
    merged     Out: a pulse for each record that has joined another.
    busy       Out: some record is on its way through.
    renew      In: a pulse ends the pass, while not `busy`. The next has another hash, and finds none of these keys.
    has_room   Out: the next pass can keep a record even without `drain`.
    drain      In, only with `renew` and while not `draining`: the records leave on `kept`, beside the next pass.
    kept       Out: as `spilled`. A few more come after `may_drain` has fallen.
    saturated  Out: a pulse with a kept record whose sum has overflowed.
    reseed     In: take the secret from `bit`, for as long as this is high.
    """
    def __init__(self, plan: Plan, *, bit: Signal) -> None:
        self.sink      = sink = stream.Endpoint(plan.record.fields)
        self.spilled   = stream.Endpoint(plan.record.fields)
        self.kept      = stream.Endpoint(plan.record.fields)
        self.merged    = Signal()
        self.awake     = Signal()
        self.busy      = Signal()
        self.renew     = Signal()
        self.has_room  = Signal()
        self.drain     = Signal()
        self.draining  = Signal()
        self.may_drain = Signal()
        self.saturated = Signal()
        self.reseed    = Signal()

        # # #

        self._plan    = plan
        self._clocks  = 0 # How far into the pipeline the methods below have come.
        self._used    = Signal(max=plan.tile_records + 1)
        self._bank    = Signal()
        self._address = Signal(max=plan.tile_records) # Of the drain.

        width     = plan.bucket_width + plan.fingerprint_width
        self.hash = self.make_hash(sink.key, width + width % 2, bit=bit)
        value     = self._later(scrambled(self._later(scrambled(self.hash.value))))
        self._clocks = Hash.LATENCY + 2
        is_new, is_found, way = self._add_index(value[:plan.bucket_width], value[plan.bucket_width:width])
        place  = self._add_places(is_new, way)
        is_new, is_found = (self._later(each, 3, with_reset=True) for each in (is_new, is_found))
        is_same = self._add_keys(is_new, place)
        is_new, is_found = (self._later(each, 4, with_reset=True) for each in (is_new, is_found))
        self._add_totals(is_new, is_found & is_same, self._later(place, 2))
        self._add_drain()

    def make_hash(self, key: Signal, width: int, *, bit: Signal) -> Hash:
        return Hash(key, width, bit=bit)

    def _later(self, value: Any, clocks: int = 1, *, with_reset: bool = False) -> Signal:
        for _ in range(clocks):
            value, earlier = Signal(len(value), reset_less=not with_reset), value
            self.sync += value.eq(earlier)
        return value

    def _add_index(self, bucket: Any, fingerprint: Any) -> tuple[Signal, Signal, Signal]:
        """Returns whether the record has got a new way, or has found one with its fingerprint, and that way's number.

        A bucket that does not have the present pass's `epoch` is empty. So the index is wiped only when those run out.
        """
        plan   = self._plan
        layout = [("epoch", plan.epoch_width), ("taken", plan.ways), ("prints", plan.ways*plan.fingerprint_width)]
        self.index    = RAM(width_in(layout), 2**plan.bucket_width, name="index")
        epoch         = Signal(plan.epoch_width)
        wiping        = Signal(reset=1)
        wiped         = Signal(plan.bucket_width)
        salting       = Signal(max=len(self.hash.value) + 1)
        address       = Signal(plan.bucket_width)
        self.modifier = modifier = _Modifier(self.index, address)
        was_wiping    = self._later(wiping, 2, with_reset=True)
        self.comb += [
            self.index.read.eq(1),
            address.eq(Mux(wiping, wiped, bucket)),
            self.hash.shift.eq(self.reseed | (salting != 0)),
        ]
        self.sync += [
            If(wiping, wiped.eq(wiped + 1)),
            If(wiping & (wiped == 2**plan.bucket_width - 1), wiping.eq(0), epoch.eq(1)),
            If(salting != 0, salting.eq(salting - 1)),
            If(self.renew,
                epoch.eq(epoch + 1),
                wiping.eq(epoch == 2**plan.epoch_width - 1),
                salting.eq(len(self.hash.value)),
            ),
            self.awake.eq(~self.renew & ~wiping & (salting == 0)),
        ]

        valid       = self._later(self.sink.valid, self._clocks + 2, with_reset=True)
        fingerprint = self._later(fingerprint, 2)
        old, new    = Record(layout, name="old"), Record(layout, name="new")
        taken, free, matches = (Signal(plan.ways) for _ in range(3))
        inserts              = Signal()
        prints = [slice(way*plan.fingerprint_width, (way + 1)*plan.fingerprint_width) for way in range(plan.ways)]
        self.comb += [
            old.raw_bits().eq(modifier.old),
            If(old.epoch == epoch, taken.eq(old.taken)),
            free.eq(Cat(1, taken) & ~taken), # The ways fill from the lowest.
            matches.eq(taken & Cat(old.prints[each] == fingerprint for each in prints)),
            inserts.eq(valid & (matches == 0) & ~taken[-1] & self.has_room),
            # The free way gets the fingerprint in any case, so that only `taken` has to wait for the comparisons.
            [new.prints[each].eq(Mux(taken[way], old.prints[each], fingerprint)) for way, each in enumerate(prints)],
            If(~was_wiping,
                new.epoch.eq(epoch),
                new.taken.eq(taken | Mux(inserts, free, 0)),
            ),
            modifier.new.eq(new.raw_bits()),
            modifier.modifies.eq(valid | was_wiping),
        ]
        # `_used` follows an insert by two clocks, and this by one more.
        self.sync += self.has_room.eq(self._used < plan.tile_records - 2)

        chosen = self._later(Mux(matches != 0, matches, free))
        way    = Cat(Cat(chosen[n] for n in range(plan.ways) if n >> bit & 1) != 0
            for bit in range(width_of(plan.ways)))
        self._clocks += 3
        return (self._later(inserts, with_reset=True), self._later(valid & (matches != 0), with_reset=True),
            Cat(way, self._later(bucket, 3)))

    def _add_places(self, is_new: Signal, way: Any) -> Signal:
        """Returns the record's place in the tile, three clocks later."""
        self.places = ram = RAM(len(self._address), 2**len(way), name="places")
        self.comb += [
            ram.read.eq(1),
            ram.read_address.eq(way),
            ram.write.eq(is_new),
            ram.write_address.eq(way),
            ram.write_data.eq(self._used),
        ]
        self.sync += If(self.drain, self._used.eq(0)).Elif(is_new, self._used.eq(self._used + 1))
        self._clocks += 3
        return self._later(Mux(self._later(is_new, 2), self._later(ram.write_data, 2), self._later(ram.data)))

    def _add_keys(self, is_new: Signal, place: Signal) -> Signal:
        """Returns whether the whole key at `place` is the record's, four clocks later."""
        plan      = self._plan
        key       = self._later(self.sink.key, self._clocks)
        self.keys = ram = _Banks(len(key), plan.tile_records, name="keys", bank=self._bank, drain_address=self._address)
        self.comb += [
            ram.read_address.eq(place),
            ram.write.eq(is_new),
            ram.write_address.eq(place),
            ram.write_data.eq(key),
        ]
        ours, theirs = self._later(key, 2), self._later(ram.data)
        differs      = self._later(Cat(ours[n:n + _COMPARED] != theirs[n:n + _COMPARED]
            for n in range(0, len(key), _COMPARED)))
        self._key     = self._later(ours, 2)
        self._clocks += 4
        return self._later(differs == 0)

    def _add_totals(self, is_new: Signal, is_resident: Any, place: Signal) -> None:
        """`place` comes two clocks before the others. A sum has one more bit, which stays set once it overflows."""
        plan, fields = self._plan, self._plan.record.fields[1:]
        self._stored = [(name, width + (name in _SUMS)) for name, width in fields]
        self.totals  = _Banks(width_in(self._stored), plan.tile_records, name="totals", bank=self._bank,
            drain_address=self._address)
        self.adder   = adder = _Modifier(self.totals, place)
        ours         = Record(fields, name="ours")
        old, new     = Record(self._stored, name="old"), Record(self._stored, name="new")
        self.comb += [
            ours.raw_bits().eq(self._later(Cat(getattr(self.sink, name) for name, _ in fields), self._clocks)),
            old.raw_bits().eq(adder.old),
            adder.new.eq(new.raw_bits()),
            adder.modifies.eq(is_new | is_resident),
        ]
        for name, _ in fields:
            mine, theirs = getattr(ours, name), getattr(old, name)
            self.comb   += getattr(new, name).eq(Mux(is_new, mine, self._combined(name, mine, theirs)))

        valid = [self.sink.valid]
        for _ in range(self._clocks + 2): # The last two are for the write.
            valid.append(self._later(valid[-1], with_reset=True))
        self.comb += self.busy.eq(Cat(valid) != 0)
        self.comb += self.spilled.payload.raw_bits().eq(self._later(Cat(self._key, ours.raw_bits())))
        self.sync += [
            self.spilled.valid.eq(valid[self._clocks] & ~adder.modifies),
            self.merged.eq(is_resident),
        ]

    def _combined(self, name: str, mine: Signal, theirs: Signal) -> Any:
        if name == "flags":
            return mine | theirs
        result = Signal(len(theirs))
        if name in _SUMS:
            self.comb += result.eq(mine + theirs[:-1])
            return Cat(result[:-1], result[-1] | theirs[-1])
        self.comb += result.eq(mine - theirs) # Times wrap, so the earlier of two is known by their difference.
        return Mux(result[-1] == (name == "first_clock"), mine, theirs)

    def _add_drain(self) -> None:
        left, reads = Signal.like(self._used), Signal()
        valid       = [reads, *(Signal() for _ in range(2)), self.kept.valid]
        stored      = Record(self._stored, name="stored")
        sums        = [name for name, _ in self._stored if name in _SUMS]
        self.comb += [
            reads.eq((left != 0) & self.may_drain),
            stored.raw_bits().eq(self.totals.drained),
            self.draining.eq((left != 0) | (Cat(valid) != 0)),
        ]
        self.sync += [
            If(reads, left.eq(left - 1), self._address.eq(self._address + 1)),
            If(self.drain, left.eq(self._used), self._address.eq(0), self._bank.eq(~self._bank)),
            [later.eq(earlier) for earlier, later in zip(valid, valid[1:], strict=False)],
            self.saturated.eq(valid[-2] & (Cat(getattr(stored, name)[-1] for name in sums) != 0)),
            If(valid[-2],
                self.kept.key.eq(self.keys.drained),
                [getattr(self.kept, name).eq(getattr(stored, name)) for name, _ in self._stored],
                [If(getattr(stored, name)[-1], getattr(self.kept, name).eq(-1)) for name in sums],
            ),
        ]
