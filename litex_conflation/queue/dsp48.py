# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Matchers in DSP48E2 or DSP48E1 slices."""

import itertools
from collections.abc import Iterable
from typing import Any

from migen import Cat, ClockSignal, Constant, Instance, Replicate, ResetSignal, Signal

from litex_conflation.common import REPLICATE
from litex_conflation.queue.segment import COMPARE_AGE, Segment
from litex_conflation.queue.stage import LANES, Shape

WORD_WIDTH = 48
B_WIDTH    = 18

_PRIMITIVES = {
    # Kind      Name       Bits of OPMODE, and the unused inputs whose width differs between the kinds.
    "dsp48e2": ("DSP48E2", 9, {"D": 27}),
    "dsp48e1": ("DSP48E1", 7, {"D": 25}),
}
_UNUSED_INPUTS = {
    "ALUMODE": 4, "CARRYINSEL": 3, "INMODE": 5,
    **dict.fromkeys(["CARRYIN", "CARRYCASCIN", "MULTSIGNIN"], 1),
    **dict.fromkeys(["CEAD", "CEALUMODE", "CECARRYIN", "CECTRL", "CED", "CEINMODE", "CEM"], 1),
    **dict.fromkeys(["RSTALLCARRYIN", "RSTALUMODE", "RSTCTRL", "RSTD", "RSTINMODE", "RSTM"], 1),
}
_UNUSED_REGISTERS = ("ADREG", "ALUMODEREG", "CARRYINREG", "CARRYINSELREG", "DREG", "INMODEREG", "MREG", "OPMODEREG")

# DSP48 Segment ------------------------------------------------------------------------------------

class DSP48Segment(Segment):
    """A segment that is one cascade of DSP slices, one for each matcher.

    A slice's P register holds the slot. From bit 0 up these are the lanes, the key and the live bit. A lane
    that does not fit in the 48 bits runs beside the cascade, in fabric. The C register holds the candidate,
    and the pattern detector compares its key and live bit with the slot's.

    The first slice takes `head` through its A:B input, whose register serves as the link. Every other
    slice takes the slot from the slice before, through PCIN. If that slice has detected a hit, it adds its
    own A:B input, which holds the candidate's lanes.

    Up to `ab_cascade` slices share one A:B input from the fabric. The first of them delays it in two
    registers, and passes it on from between the two. The second slice adds its own register. Any further
    slice has none, which lowers the clock rate.

    The slices have four reset pins each, so each segment has a register of its own for the reset: `reset`. It
    comes a clock late, which does no harm, because no slot moves in the two clocks after a reset.
    """
    def __init__(self, shape: Shape, *, kind: str, ab_cascade: int, **placement: Any) -> None:
        super().__init__(shape, **placement)
        self.slices: list[Instance] = []
        self._kind = kind
        self.reset = Signal(name="dsp_reset", reset_less=True, attr={REPLICATE})
        self.sync += self.reset.eq(ResetSignal())

        lane_width  = len(self.slots[-1].master)
        lanes       = LANES[:(WORD_WIDTH - shape.key_width - 1)//lane_width]
        self.widths = dict.fromkeys(lanes, lane_width) | {"key": shape.key_width, "live": 1} # From bit 0 up.
        for lane in LANES[len(lanes):]:
            self.carry_in_fabric(lane)

        length = len(self.slots)
        ports  = self._direct(self.pack(**{field: getattr(self.head, field) for field, _ in self.head.layout}))
        ports |= self._registers(int(self.with_link)) | self._operation(add=~self.drop, cascade=False)
        for i in range(length):
            following: dict[str, Any] = {}
            if i + 1 < length:
                following = self._operation(add=self.hits[i], cascade=True) | self._wire(ports, "PC", WORD_WIDTH)
                if (sharers := i % ab_cascade) == 0:
                    following |= self._direct(self._candidate_word(i + 1, lanes)) | self._registers(2)
                else:
                    following |= {"p_A_INPUT": "CASCADE", "p_B_INPUT": "CASCADE"} | self._registers(int(sharers == 1))
                    following |= self._wire(ports, "AC", WORD_WIDTH - B_WIDTH) | self._wire(ports, "BC", B_WIDTH)
            self._add_slice(i, ports)
            ports = following

    def pack(self, **fields: Any) -> Any:
        """The 48-bit word with these fields, and zeros elsewhere."""
        bits = []
        for field, width in (self.widths | {"spare": WORD_WIDTH - sum(self.widths.values())}).items():
            value = [fields[field]] if field in fields else []
            if padding := width - sum(map(len, value)):
                value.append(Constant(0, padding))
            bits += value
        return Cat(*bits)

    def _candidate_word(self, matcher: int, fields: Iterable[str]) -> Any:
        """These fields of the candidate, taken early: a slice delays C by one clock, and A:B by two."""
        return self.pack(**{field: self.candidate(matcher, field, COMPARE_AGE - 1) for field in fields})

    def _direct(self, value: Any) -> dict[str, Any]:
        word = Signal(WORD_WIDTH, name="dsp_ab")
        self.comb += word.eq(value)
        return {"i_A": word[B_WIDTH:], "i_B": word[:B_WIDTH]}

    @staticmethod
    def _registers(count: int) -> dict[str, Any]:
        return {"p_AREG": count, "p_BREG": count, "p_ACASCREG": min(count, 1), "p_BCASCREG": min(count, 1)}

    @staticmethod
    def _wire(ports: dict[str, Any], bus: str, width: int) -> dict[str, Any]:
        """Give the slice with these ports a cascade output, and return the input that it drives."""
        ports[f"o_{bus}OUT"] = wire = Signal(width, name=f"dsp_{bus.lower()}")
        return {f"i_{bus}IN": wire}

    def _operation(self, *, add: Any, cascade: bool) -> dict[str, Any]:
        """OPMODE: X is A:B or 0, Y is 0, and Z is PCIN or 0."""
        return {"i_OPMODE": Cat(Replicate(add, 2), Constant(0b100*cascade, _PRIMITIVES[self._kind][1] - 2))}

    def _add_slice(self, i: int, ports: dict[str, Any]) -> None:
        primitive, _, own_inputs = _PRIMITIVES[self._kind]
        # The cascade inputs are tied low as well: the vendor's tools take that for "not cascaded".
        unused = _UNUSED_INPUTS | own_inputs | {"A": 30, "ACIN": 30, "B": B_WIDTH, "BCIN": B_WIDTH, "PCIN": WORD_WIDTH}
        word   = Signal(WORD_WIDTH, name=f"dsp_p{self.first + i}")
        starts = dict(zip(self.widths, itertools.accumulate(self.widths.values(), initial=0), strict=False))
        tag    = 2**(starts["live"] + 1) - 2**starts["key"]
        items  = {
            **{f"p_{name}": 0 for name in _UNUSED_REGISTERS},
            **{f"i_{name}": Constant(0, width) for name, width in unused.items()},
            **{f"i_{name}": self.enable(i) for name in ("CEA1", "CEA2", "CEB1", "CEB2", "CEC", "CEP")},
            **{f"i_{name}": self.reset for name in ("RSTA", "RSTB", "RSTC", "RSTP")},
            "p_CREG":               1,
            "p_PREG":               1,
            "p_USE_MULT":           "NONE",
            "p_USE_PATTERN_DETECT": "PATDET",
            "p_SEL_PATTERN":        "C",
            "p_SEL_MASK":           "MASK",
            "p_MASK":               Constant(2**WORD_WIDTH - 1 - tag, WORD_WIDTH),
            "i_CLK":                ClockSignal(),
            "i_C":                  self._candidate_word(i, ("key", "live")),
            "o_P":                  word,
            "o_PATTERNDETECT":      self.hits[i],
            **ports,
        }
        # Write these parameters as plain integers, as the primitive declares them. Migen would give each a width.
        items |= {name: Instance.PreformattedParam(value) for name, value in items.items() if isinstance(value, int)}
        self.slices.append(Instance(primitive, name=f"matcher{self.first + i}", **items))
        self.specials += self.slices[-1]
        self.comb += [getattr(self.slots[i], field).eq(word[start:start + self.widths[field]])
            for field, start in starts.items()]
