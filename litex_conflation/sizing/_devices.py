# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How much RAM, and how many DSP48 slices, the usual FPGAs of litex-boards have.

The figures come from these sources:

    Xilinx   Vivado 2025.2's part database, as listed in Xilinx/finn, src/finn/platform/data, at commit 058c0e4b.
             That list lacks the U280. Public designs for it give the figures of the VU37P.
    Lattice  What nextpnr 0.11 reports for each device. It offers a whole die, so an LFE5U-12F counts as a 25F.
    Gowin    The chip databases of Apycula 0.36.
    Intel    The totals in Quartus fitter reports that public projects have published.
    Efinix   The descriptions in KiCad's symbol library, and docs/dev/fpga.md in DLehenbauer/econopet.
"""

import re
from dataclasses import dataclass

_PAPER_SLICES = 250 # The paper's queue. A part whose `dsp_share` is smaller gets a `dsp_budget` by default.


@dataclass(frozen=True, kw_only=True)
class Series:
    """What the parts of a series have in common.

    pattern      Matches the start of a part's name in lower case. Its groups, joined, are the key in `parts`.
    block        The depth and the width of a block RAM at its widest. It can trade half its width for twice the depth.
    large_bits   Bits of a large RAM, such as an UltraRAM. Those with only one port cannot hold a table, and count as 0.
    lut_bits     An upper limit on the bits of RAM that the fabric can give for each LUT. 1 means flip-flops only.
    lut_ffs      The most flip-flops for each LUT.
    parts        Each part's LUTs, block RAMs, large RAMs and DSP48 slices. Zeros at the end are left out.
    """
    pattern:    str
    block:      tuple[int, int]
    large_bits: int = 0
    lut_bits:   int = 1
    lut_ffs:    int = 1
    parts:      dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Part:
    family:     Series
    luts:       int
    blocks:     int
    large_rams: int = 0
    dsp_slices: int = 0

    @property
    def block_bits(self) -> int:
        """Bits of one block RAM."""
        depth, width = self.family.block
        return depth*width

    @property
    def ram_bits(self) -> int:
        """Bits of all the block RAMs and large RAMs."""
        return self.blocks*self.block_bits + self.large_rams*self.family.large_bits

    @property
    def most_bits(self) -> int:
        """No design can store more than this, even if it turns all the fabric into RAM."""
        return self.ram_bits + self.luts*self.family.lut_bits

    @property
    def flip_flops(self) -> int:
        return self.luts*self.family.lut_ffs

    @property
    def has_lut_ram(self) -> bool:
        return self.family.lut_bits > 1

    def blocks_for(self, *, width: int, depth: int) -> int:
        """The fewest block RAMs of one shape that make a RAM of this size."""
        least_depth, most_width = self.family.block
        shapes = [(least_depth << n, most_width >> n) for n in range(most_width.bit_length())]
        return min(-(-depth//block_depth) * -(-width//block_width) for block_depth, block_width in shapes)


_XILINX_NAME = r"x[caq]r?(zu3t|\d?[a-z]+\d+)"

# A LUT holds 64 bits. But a RAM with two ports gives up one LUT in four or in eight, and needs more to select a word.
_XILINX = Series(pattern=_XILINX_NAME, block=(512, 36), large_bits=4096*72, lut_bits=48, lut_ffs=2, parts={
    "7s6":    (   3750,   10,    0,    10),    "7s15":   (   8000,   20,    0,    20),
    "7s25":   (  14600,   90,    0,    80),    "7s50":   (  32600,  150,    0,   120),
    "7s75":   (  48000,  180,    0,   140),    "7s100":  (  64000,  240,    0,   160),

    "7a12":   (   8000,   40,    0,    40),    "7a15":   (  10400,   50,    0,    45),
    "7a25":   (  14600,   90,    0,    80),    "7a35":   (  20800,  100,    0,    90),
    "7a50":   (  32600,  150,    0,   120),    "7a75":   (  47200,  210,    0,   180),
    "7a100":  (  63400,  270,    0,   240),    "7a200":  ( 134600,  730,    0,   740),

    "7k70":   (  41000,  270,    0,   240),    "7k160":  ( 101400,  650,    0,   600),
    "7k325":  ( 203800,  890,    0,   840),    "7k355":  ( 222600, 1430,    0,  1440),
    "7k410":  ( 254200, 1590,    0,  1540),    "7k420":  ( 260600, 1670,    0,  1680),
    "7k480":  ( 298600, 1910,    0,  1920),

    "7vx330": ( 204000, 1500,    0,  1120),    "7vx415": ( 257600, 1760,    0,  2160),
    "7vx485": ( 303600, 2060,    0,  2800),    "7vx690": ( 433200, 2940,    0,  3600),

    "7z007":  (  14400,  100,    0,    66),    "7z010":  (  17600,  120,    0,    80),
    "7z012":  (  34400,  144,    0,   120),    "7z014":  (  40600,  214,    0,   170),
    "7z015":  (  46200,  190,    0,   160),    "7z020":  (  53200,  280,    0,   220),
    "7z030":  (  78600,  530,    0,   400),    "7z035":  ( 171900, 1000,    0,   900),
    "7z045":  ( 218600, 1090,    0,   900),    "7z100":  ( 277400, 1510,    0,  2020),

    "au7":    (  37440,  216,    0,   216),    "au10":   (  44000,  200,    0,   400),
    "au15":   (  77760,  288,    0,   576),    "au20":   ( 109000,  400,    0,   900),
    "au25":   ( 141000,  600,    0,  1200),

    "ku025":  ( 145440,  720,    0,  1152),    "ku035":  ( 203128, 1080,    0,  1700),
    "ku040":  ( 242400, 1200,    0,  1920),    "ku060":  ( 331680, 2160,    0,  2760),
    "ku115":  ( 663360, 4320,    0,  5520),    "ku3":    ( 162720,  720,   48,  1368),
    "ku5":    ( 216960,  960,   64,  1824),    "ku9":    ( 274080, 1824,    0,  2520),
    "ku11":   ( 298560, 1200,   80,  2928),    "ku15":   ( 522720, 1968,  128,  1968),

    "vu3":    ( 394080, 1440,  320,  2280),    "vu7":    ( 788160, 2880,  640,  4560),
    "vu9":    (1182240, 4320,  960,  6840),    "vu11":   (1296000, 4032,  960,  9216),
    "vu13":   (1728000, 5376, 1280, 12288),    "vu33":   ( 439680, 1344,  320,  2880),
    "vu35":   ( 871680, 2688,  640,  5952),    "vu37":   (1303680, 4032,  960,  9024),

    "u50":    ( 871680, 2688,  640,  5952),    "u200":   (1182240, 4320,  960,  6840),
    "u250":   (1728000, 5376, 1280, 12288),    "u280":   (1303680, 4032,  960,  9024),

    "zu1":    (  37440,  216,    0,   216),    "zu2":    (  47232,  300,    0,   240),
    "zu3":    (  70560,  432,    0,   360),    "zu3t":   (  72000,  288,   48,   576),
    "zu4":    (  87840,  256,   48,   728),    "zu5":    ( 117120,  288,   64,  1248),
    "zu6":    ( 214604, 1428,    0,  1973),    "zu7":    ( 230400,  624,   96,  1728),
    "zu9":    ( 274080, 1824,    0,  2520),    "zu11":   ( 298560, 1200,   80,  2928),
    "zu15":   ( 341280, 1488,  112,  3528),    "zu19":   ( 522720, 1968,  128,  1968),
    "zu28":   ( 425280, 2160,   80,  4272),    "zu48":   ( 425280, 2160,   80,  4272),
    "zu49":   ( 425280, 2160,   80,  4272),

    "k24":    (  70560,  432,    0,   360),    "k26":    ( 117120,  288,   64,  1248),
})

_ALL_SERIES = [
    _XILINX,

    # Lattice iCE40, ECP5 and Nexus.
    Series(pattern=r"ice40-?(?:lp|hx|up?)(\d)k", block=(256, 16),
        parts={"1": (1280, 16), "5": (5280, 30), "8": (7680, 32)}),
    Series(pattern=r"lfe5u(?:m|m5g)?-(\d+)f", block=(512, 36), lut_bits=8,
        parts={"12": (24288, 56), "25": (24288, 56), "45": (43848, 108), "85": (83640, 208)}),
    Series(pattern=r"(?:lifcl|lfd2nx)-(\d+)", block=(512, 36), large_bits=16384*32, lut_bits=8,
        parts={"17": (13824, 24, 5), "40": (32256, 84, 2)}),

    # Gowin. The smallest parts have no LUT RAM.
    Series(pattern=r"gw1n[sr]*-(?:[lu]v)?(\d+)(?!p5)", block=(512, 36),
        parts={"1": (1152, 4), "4": (4608, 10)}),
    Series(pattern=r"gw(1nr?|2ar?|5a[st]*)-(?:[lu]v)?(\d+)", block=(512, 36), lut_bits=8, parts={
        "1n9":  ( 8640, 26), "1nr9":  ( 8640,  26), "2a18":    ( 20736,  46), "2ar18": (20736, 46),
        "5a25": (23040, 56), "5at60": (59904, 118), "5ast138": (138240, 340)}),

    # Intel Cyclone IV and MAX 10, and Cyclone V, whose ALMs count as LUTs here.
    Series(pattern=r"(ep4ce\d+|10m\d\d)", block=(256, 36), parts={
        "ep4ce6": (6272, 30), "ep4ce15": (15408,  56), "ep4ce22": (22320, 66), "ep4ce115": (114480, 432),
        "10m08":  (8064, 42), "10m50":   (49760, 182)}),
    Series(pattern=r"5cse[bm]a(\d)", block=(256, 40), lut_bits=64, lut_ffs=4,
        parts={"5": (32070, 397), "6": (41910, 553)}),

    # Efinix Trion.
    Series(pattern=r"t(\d+)[fq]\d", block=(256, 20),
        parts={"8": (7384, 24)}),
]


def find_part(device: str) -> Part | None:
    """The part that a platform's `device` names, or None if it is not known here."""
    for family in _ALL_SERIES:
        found = re.match(family.pattern, device.lower())
        if found and (figures := family.parts.get("".join(found.groups()))):
            return Part(family, *figures)
    return None


def dsp_share(device: str) -> int:
    """Half of a part's DSP48 slices, leaving the others to the CPU and the user; 0 if the part is not known."""
    part = find_part(device)
    return part.dsp_slices//2 if part else 0


def plan_dsp_budget(device: str) -> int | None:
    """The `dsp_share` of a small part; None on other parts."""
    share = dsp_share(device)
    return share if 0 < share < _PAPER_SLICES else None
