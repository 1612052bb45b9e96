# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A standalone tracker's `Readback` returns the word at every address, in time, and holds it."""

import random

from litex.soc.interconnect.csr import CSR
from migen import run_simulation

from litex_conflation.gen.readback import Readback


def test_every_address():
    rng       = random.Random(1)
    registers = [CSR(rng.choice([1, 4, 28, 32, 32, 32]), name=f"{'fixed' if n % 7 == 0 else 'other'}{n % 2}")
        for n in range(83)]
    values    = [rng.getrandbits(each.size) | 1 for each in registers]
    readback  = Readback(registers, constant={"fixed"})
    addresses = [*range(130), *(2**bit + 3 for bit in range(7, 12))]
    reads     = [(address, False) for address in addresses] + [(address, True) for address in (0, 1, 500)]
    rng.shuffle(reads)
    found = []

    def run():
        yield from (register.w.eq(value) for register, value in zip(registers, values, strict=True))
        for address, is_other in reads:
            yield from (readback.hold.eq(0), readback.address.eq(address), readback.is_other.eq(is_other))
            yield from [None, None, readback.other.eq(0xdead_0000 + address), None]
            yield from (readback.hold.eq(1), readback.address.eq(2), readback.is_other.eq(0), readback.other.eq(7))
            for _ in range(4):
                yield
                found.append((yield readback.data))

    run_simulation(readback, run())
    assert found == [0xdead_0000 + address if is_other else values[address] if address < len(values) else 0
        for address, is_other in reads for _ in range(4)]
