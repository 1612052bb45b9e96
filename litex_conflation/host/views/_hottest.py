# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The table of `top` and `watch`. A flow meter's has the flows by name, with their rates."""

from collections.abc import Mapping

from rich.table import Table
from rich.text import Text

from litex_conflation.formats.snapshots._flows import has_flows
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.host.views.text import metric, top_table

_LEFT_OUT = {"not_ip": "not IP", "cut_short": "cut short", "malformed": "malformed", "marked_bad": "marked bad",
    "too_deep": "with too many headers", "ipv6": "of IPv6"}


def hottest_table(best: Histogram, *, earlier: Histogram | None = None, names: Mapping[int, str], hex_keys: bool,
    bars: bool) -> Table:
    """If `earlier` had the hottest keys of an earlier snapshot of the same interval, rates are those since then."""
    assert best.info
    if not (isinstance(best, WideHistogram) and has_flows(best.info)) or hex_keys:
        return top_table(best.top(len(best)), best.info, names=names, hex_keys=hex_keys, bars=bars)
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("flow", overflow="fold")
    for heading in ("packets", "bytes", "packets/s", "bit/s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for key, size in best.top(len(best)):
        if size: # The others are frames in no flow.
            totals = Text(f"{int(best.events[best._find(key)]):,}"), Text(f"{size:,}")
            table.add_row(Text(names.get(key) or best.name_of(key)), *totals, *map(Text, _rates(best, earlier, key)))
    return table


def _rates(best: WideHistogram, earlier: Histogram | None, key: int) -> tuple[str, str]:
    """Packets and bits a second. They are not known for an old flow that was not among the hottest before."""
    assert best.info and best.info.times
    place, seconds = best._find(key), best.info.times.real
    packets, size  = int(best.events[place]), best[key]
    if isinstance(earlier, WideHistogram) and earlier.info and earlier.info.times:
        seconds -= earlier.info.times.real
        if key in earlier:
            packets, size = packets - int(earlier.events[earlier._find(key)]), size - earlier[key]
        elif "first_clock" not in best.columns or best.columns["first_clock"][place] < earlier.info.end_clock:
            seconds = 0
    return (metric(packets/seconds), metric(8*size/seconds)) if seconds > 0 else ("-", "-")


def describe_flows(flows: Histogram | None) -> list[str]:
    """A line that accounts for every frame of a flow meter's whole snapshot. There is none for any other."""
    if not (isinstance(flows, WideHistogram) and flows.info and has_flows(flows.info) and flows.info.complete):
        return []
    left_out = flows.left_out
    packets  = flows.info.event_count - sum(left_out.values())
    others   = [f"{frames:,} {_LEFT_OUT[kind]}" for kind, frames in left_out.items()]
    others  += [f"{flows.info.dropped:,} dropped"]*(flows.info.dropped > 0)
    return [f"frames: {flows.info.event_count + flows.info.dropped:,}; flows: {len(flows) - len(left_out):,}, with "
        f"{packets:,} packets and {flows.total:,} bytes; left out: {', '.join(others) or 'none'}"]
