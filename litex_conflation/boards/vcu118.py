# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The VCU118 of litex-boards, with its RLDRAM 3, PCIe and QSFP pins, and constraints for its clock crossings."""

from litex.build.generic_platform import IOStandard, Misc, Pins, Subsignal
from litex_boards.platforms import xilinx_vcu118

from litex_conflation.boards._crossings import BoundedCrossings

# From Xilinx's master constraints for board revision 2.0. The controller IP sets the I/O standards.
# It has no port for A20.
_RLDRAM3_IO = [
    ("rldram3", 0,
        Subsignal("ck_p",    Pins("H29")),
        Subsignal("ck_n",    Pins("H30")),
        Subsignal("reset_n", Pins("L29")),
        Subsignal("cs_n",    Pins("N29")),
        Subsignal("we_n",    Pins("K29")),
        Subsignal("ref_n",   Pins("L30")),
        Subsignal("a",       Pins(
            "A29 C29 D29 B30 C30 A31 A30 A33 B33 B32",
            "B31 C33 C32 D30 E29 F29 D32 E32 D31 E31")),
        Subsignal("ba",      Pins("E33 F33 F30 G30")),
        Subsignal("dk_p",    Pins("K31 K32 J29 H33")),
        Subsignal("dk_n",    Pins("J31 J32 J30 G33")),
        Subsignal("qk_p",    Pins("J39 F34 E39 D37 T26 M27 G26 D27")),
        Subsignal("qk_n",    Pins("J40 E34 D39 C37 R26 M28 F26 C28")),
        Subsignal("qvld",    Pins("G37 A38 J27 F25")),
        Subsignal("dm",      Pins("F39 A35 N24 B25")),
        Subsignal("dq",      Pins(
            "H39 H40 G40 F40 H38 G38 K37 J37 F38",
            "J35 H35 J36 H37 H34 G35 F35 F36 G36",
            "E37 E38 C39 B40 A39 A40 D40 C40 B38",
            "D35 C35 D34 C34 B36 B37 B35 A36 A34",
            "T24 R24 R27 P27 P25 N25 P26 N27 P24",
            "M25 L26 L28 K28 L24 L25 K26 J26 K27",
            "H27 G27 F28 E28 H28 G28 E26 E27 G25",
            "B28 A28 C27 B27 B26 A26 D25 D26 C25")),
    ),
]

# The first four lanes, in GTY quad 227. litex-boards 2023.12 lacks them, and its later `pcie_x4` lacks the reset.
_PCIE_IO = [
    ("pcie", 0,
        Subsignal("rst_n", Pins("AM17"), IOStandard("LVCMOS18"), Misc("PULLUP=TRUE")),
        Subsignal("clk_p", Pins("AC9")),
        Subsignal("clk_n", Pins("AC8")),
        Subsignal("rx_p",  Pins("AA4 AB2 AC4 AD2")),
        Subsignal("rx_n",  Pins("AA3 AB1 AC3 AD1")),
        Subsignal("tx_p",  Pins("Y7 AB7 AD7 AF7")),
        Subsignal("tx_n",  Pins("Y6 AB6 AD6 AF6")),
    ),
]

# The first lane of the cage QSFP1, in GTY quad 231, and that quad's clock of 156.25 MHz.
_QSFP_IO = [
    ("qsfp_lane", 0,
        Subsignal("clk_p",     Pins("W9")),
        Subsignal("clk_n",     Pins("W8")),
        Subsignal("rxp",       Pins("Y2")),
        Subsignal("rxn",       Pins("Y1")),
        Subsignal("txp",       Pins("V7")),
        Subsignal("txn",       Pins("V6")),
        Subsignal("rst_n",     Pins("BA22"), IOStandard("LVCMOS18")),
        Subsignal("low_power", Pins("AN21"), IOStandard("LVCMOS18")),
    ),
]


class Platform(BoundedCrossings, xilinx_vcu118.Platform):
    def __init__(self, toolchain: str = "vivado") -> None:
        super().__init__(toolchain=toolchain)
        self.name = "xilinx_vcu118" # LiteX would name the build after this module.
        self.add_extension(_RLDRAM3_IO + _PCIE_IO + _QSFP_IO)
