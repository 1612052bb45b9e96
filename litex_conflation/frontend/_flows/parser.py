# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""One stage for each header, from Ethernet's to the transport's."""

from collections.abc import Iterable
from typing import Any

from liteeth.common import eth_phy_description
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Array, C, Cat, If, Mux, Record, Signal

from litex_conflation.common import FlowKey, UsageError
from litex_conflation.common._flows import DATA_WIDTHS, LEFT_OUT, LENGTH_WIDTH, WITH_PORTS, WITH_TYPES
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.frontend._flows.beats import ETHERNET_HEADER, Counting, Header, step

_MOST_TAGS       = 2
_MOST_LABELS     = 8
_MOST_EXTENSIONS = 6 # As many as RFC 8200's order has before a transport header.

_VLAN, _MPLS, _PPPOE   = (0x8100, 0x88a8, 0x9100), (0x8847, 0x8848), 0x8864 # Ethernet types.
_IPV4, _IPV6           = 0x0800, 0x86dd
_PPP_IPV4, _PPP_IPV6   = 0x21, 0x57
_TCP, _NO_NEXT_HEADER  = 6, 59
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSIONS                = (0, 43, 60, _FRAGMENT, _AUTHENTICATION)


class FlowParser(LiteXModule):
    """Makes one event of each Ethernet frame, in under 40 clocks. It takes a beat in every clock, even a whole frame.

    sink    In: a LiteEth stream of `data_width` bits, without the preamble. It is always ready.
    source  Out: the flow's `key`, the packet's length as its `weight`, and TCP's `flags`. It cannot wait.
            A frame that is in no flow has the key of its kind, and no weight.
    """
    def __init__(self, data_width: int, key: FlowKey | None = None) -> None:
        if data_width not in DATA_WIDTHS or not isinstance(data_width, int):
            raise UsageError(f"a flow meter's data width must be a power of two from 8 to 512, not {data_width!r}")
        self._key   = key = key or FlowKey()
        widths      = key.config_arguments
        self.sink   = stream.Endpoint(eth_phy_description(data_width))
        self.source = stream.Endpoint([("key", widths["key_width"]), ("weight", widths["weight_width"]),
            ("flags", widths["flag_width"])])

        # # #

        self.comb     += self.sink.ready.eq(1)
        self._counting = Counting(self.sink)
        beat           = self._add_ip(self._add_labels(self._add_tags(self._counting.beat)))
        for _ in range(_MOST_EXTENSIONS*key.with_ipv6):
            beat = self._add_extension(beat)
        self._add_event(step(self, beat, spare=beat.length - 4*(beat.place - beat.ip_place)))

    def _header(self, beat: Record, at: str = "place") -> Header:
        self.submodules += (header := Header(beat, at))
        return header

    def _add_tags(self, beat: Record) -> Record:
        header     = self._header(beat)
        types      = [header.field(4*n - 2, 2) for n in range(_MOST_TAGS + 1)]
        tags, kind = self._first(~_is_in(each, _VLAN) for each in types), Signal(16)
        self.comb += kind.eq(Array(types)[tags])
        is_mpls    = _is_in(kind, _MPLS)
        return step(self, header.beat,
            place       = tags,
            is_mpls     = is_mpls,
            is_pppoe    = kind == _PPPOE,
            may_be_ipv4 = is_mpls | (kind == _IPV4),
            may_be_ipv6 = is_mpls | (kind == _IPV6),
            fault       = _fault(header.beat,
                ("cut_short", ~Array(header.reaches(4*n) for n in range(len(types)))[tags]),
                ("too_deep",  _is_in(kind, _VLAN)),
                ("not_ip",    ~_is_in(kind, (*_MPLS, _PPPOE, _IPV4, _IPV6)))))

    def _add_labels(self, beat: Record) -> Record:
        """MPLS's labels, or PPPoE's header."""
        header       = self._header(beat)
        beat, kind   = header.beat, header.field(6, 2)
        bottoms      = [header.field(4*n + 2)[0] for n in range(_MOST_LABELS)]
        bottom       = self._first(bottoms)
        return step(self, beat,
            place       = beat.place + Mux(beat.is_mpls, bottom + 1, 2*beat.is_pppoe),
            may_be_ipv4 = beat.may_be_ipv4 | (beat.is_pppoe & (kind == _PPP_IPV4)),
            may_be_ipv6 = beat.may_be_ipv6 | (beat.is_pppoe & (kind == _PPP_IPV6)),
            fault       = _fault(beat,
                ("cut_short", beat.is_mpls & ~Array(header.reaches(4*n + 4) for n in range(_MOST_LABELS))[bottom]),
                ("too_deep",  beat.is_mpls & (Cat(bottoms) == 0)),
                ("cut_short", beat.is_pppoe & ~header.reaches(8)),
                ("not_ip",    beat.is_pppoe & ~_is_in(kind, (_PPP_IPV4, _PPP_IPV6)))))

    def _add_ip(self, beat: Record) -> Record:
        header           = self._header(beat)
        beat, first      = header.beat, header.field(0)
        is_ipv4, is_ipv6 = first[4:] == 4, first[4:] == 6
        protocol         = Mux(is_ipv6, header.field(6), header.field(9))
        stated           = Mux(is_ipv6, header.field(4, 2), header.field(2, 2))
        # A sender that leaves the splitting of a packet to its network card may state no length.
        is_unstated      = (stated == 0) & (is_ipv4 | (protocol != _NO_NEXT_HEADER))
        return step(self, beat,
            ip_place          = beat.place,
            place             = beat.place + Mux(is_ipv6, 10, first[:4]),
            is_ipv6           = is_ipv6 & self._key.with_ipv6,
            protocol          = protocol,
            is_later_fragment = is_ipv4 & (header.field(6, 2)[:13] != 0),
            length            = Mux(is_unstated, beat.length - ETHERNET_HEADER - 4*beat.place, stated + 40*is_ipv6),
            fault             = _fault(beat,
                ("cut_short", ~header.reaches(1)),
                ("not_ip",    beat.is_mpls & ~is_ipv4 & ~is_ipv6),
                ("malformed", ~(is_ipv4 & beat.may_be_ipv4 & (first[:4] >= 5)) & ~(is_ipv6 & beat.may_be_ipv6)),
                ("ipv6",      is_ipv6 & (not self._key.with_ipv6)),
                ("cut_short", ~header.reaches(10))))

    def _add_extension(self, beat: Record) -> Record:
        header      = self._header(beat)
        beat, size  = header.beat, header.field(1)
        is_there    = _has_extension(beat)
        is_fragment = beat.protocol == _FRAGMENT
        words       = Mux(is_fragment, 0, Mux(beat.protocol == _AUTHENTICATION, size, Cat(C(0, 1), size)))
        return step(self, beat,
            place             = Mux(is_there, beat.place + 2 + words, beat.place),
            protocol          = Mux(is_there, header.field(0), beat.protocol),
            is_later_fragment = beat.is_later_fragment | (is_there & is_fragment & (header.field(2, 2)[3:] != 0)),
            fault             = _fault(beat, ("cut_short", is_there & ~header.reaches(4))))

    def _add_event(self, beat: Record) -> None:
        ip, transport = self._header(beat, "ip_place"), self._header(beat)
        beat, key     = transport.beat, self._key
        has_ports     = ~beat.is_later_fragment & _is_in(beat.protocol, WITH_PORTS)
        has_type      = ~beat.is_later_fragment & _is_in(beat.protocol, WITH_TYPES)
        has_flags     = has_ports & (beat.protocol == _TCP) & (beat.spare >= 14) & transport.reaches(14)
        fault         = Signal(4)
        self.comb += fault.eq(Mux(beat.is_bad, LEFT_OUT["marked_bad"], _fault(beat,
            ("too_deep",  _has_extension(beat)),
            ("malformed", (beat.spare < 0) | (has_type & (beat.spare < 2)) | (has_ports & (beat.spare < 4))
                | (beat.length[LENGTH_WIDTH:] != 0)),
            ("cut_short", ~Mux(has_ports, transport.reaches(4),
                Mux(has_type, transport.reaches(2), transport.reaches(0)))))))

        def address(end: int) -> Any:
            ipv4 = ip.field(12 + 4*end, 4) & _prefix_mask(key.ipv4_prefix, 32)
            if not key.with_ipv6:
                return ipv4
            return Mux(beat.is_ipv6, ip.field(8 + 16*end, 16) & _prefix_mask(key.ipv6_prefix, 128),
                Cat(ipv4, C(0xffff, 96)))

        values = {
            "src":        address(0),
            "dst":        address(1),
            "protocol":   beat.protocol,
            "src_port":   Mux(has_ports, transport.field(0, 2), 0),
            "dst_port":   Mux(has_ports, transport.field(2, 2), Mux(has_type, transport.field(0, 2), 0)),
            "prefix":     Mux(beat.is_ipv6, key.ipv6_prefix, key.ipv4_prefix),
            "ip_version": Mux(beat.is_ipv6, 6, 4),
        }
        flow   = stream.Endpoint(self.source.description, name="flow")
        kind   = Signal(4, reset_less=True)
        source = self.source
        for signal in (*flow.payload.flatten(), *source.payload.flatten()):
            signal.reset_less = True
        self.sync += [
            flow.valid.eq(beat.valid & beat.last),
            [flow.key[field.shift:field.shift + field.bits].eq(values[field.name])
                for field in parse_key_fields(key._fields)],
            flow.weight.eq(beat.length),
            flow.flags.eq(Mux(has_flags, transport.field(13), 0)),
            kind.eq(fault),

            flow.connect(source, omit={"ready"}),
            If(kind != 0, source.key.eq(kind), source.weight.eq(0), source.flags.eq(0)),
        ]

    def _first(self, conditions: Iterable[Any]) -> Signal:
        """The number of the first that holds, or else of the last."""
        listed     = list(conditions)
        number     = Signal(max=len(listed), reset=len(listed) - 1)
        self.comb += [If(listed[n], number.eq(n)) for n in reversed(range(len(listed)))]
        return number


def _is_in(value: Any, numbers: Iterable[int]) -> Any:
    return Cat(value == number for number in numbers) != 0


def _has_extension(beat: Record) -> Any:
    return beat.is_ipv6 & ~beat.is_later_fragment & _is_in(beat.protocol, _EXTENSIONS)


def _fault(beat: Record, *rules: tuple[str, Any]) -> Any:
    """The beat's fault, or else the first of these whose condition holds."""
    fault: Any = 0
    for name, condition in reversed(rules):
        fault = Mux(Cat(condition), LEFT_OUT[name], fault)
    return Mux(beat.fault != 0, beat.fault, fault)


def _prefix_mask(prefix: int, bits: int) -> C:
    return C(2**bits - 2**(bits - prefix), bits)
