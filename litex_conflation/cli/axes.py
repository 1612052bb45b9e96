# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The options by which a user says what the keys stand for."""

from __future__ import annotations

import argparse
import dataclasses
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from litex_conflation.common import MAX_KEY_WIDTH, UsageError

if TYPE_CHECKING:
    from litex_conflation.formats.snapshots.axes import Axis
    from litex_conflation.formats.snapshots.info import SnapshotInfo
    from litex_conflation.host import TrackerDriver

_FIELDS     = ("calibration", "unit", "label")
_ALL_FIELDS = (*_FIELDS, *(f"y_{field}" for field in _FIELDS))


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers and commas, as in -1.5,0.25, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1.5,0.25 for an option. A calibration often starts below 0.
    parser._negative_number_matcher = re.compile(r"-\.?[0-9]")
    add = parser.add_argument_group("axes").add_argument
    add("--calibration", type=_numbers, metavar="C0,C1,...",
        help="A key k, or a binner's sample k, stands for C0 + C1*k + C2*k^2 + ...")
    add("--unit",  metavar="TEXT", help="Of those values, as in keV.")
    add("--label", metavar="TEXT", help="What they are, as in energy.")
    add("--pack",  metavar="y:8,x:8",
        help="Split the key into two axes, with these labels and bits; the first is the most significant.")
    add("--y-calibration", type=_numbers, metavar="C0,C1,...", help="As --calibration, for the second of two axes.")
    add("--y-unit",  metavar="TEXT", help="Its unit.")
    add("--y-label", metavar="TEXT", help="Its label.")


def of_file(args: argparse.Namespace, info: SnapshotInfo | None) -> tuple[Axis, ...]:
    """The axes of `info`, changed as the options say. `info` is None for a CSV."""
    return _changed(args, info.axes, info.key_width) if info else _changed(args, (), MAX_KEY_WIDTH)


def give_to(tracker: TrackerDriver, args: argparse.Namespace, *, saved_as: str | None,
    folder: str | None = None) -> None:
    """Change the tracker's axes as the options say. `saved_as` ends the names of its files, if it has any.

    If those go to a `folder`, the options change the axes that its files have already.
    """
    if tracker.config.capacity and (given := _given(args) + ["pack"]*(args.pack is not None)):
        raise UsageError(f"--{given[0].replace('_', '-')} describes an axis, and the hash engine's keys have none; "
            "name their parts with the core's key_fields")
    has_room = (saved_as or "").lower().endswith(("npz", "json"))
    earlier  = _of_folder(tracker, folder) if folder and has_room else tracker.axes
    axes     = _changed(args, earlier, tracker.config.key_width)
    if axes != tracker.axes and not has_room:
        raise UsageError("the options for axes need a .npz or .json file to be saved in; a CSV has no room for them")
    tracker.axes = axes


def _of_folder(tracker: TrackerDriver, folder: str) -> tuple[Axis, ...]:
    """The folder's axes if they can be this tracker's, and else its own. Those of a new bitstream come first."""
    from litex_conflation.formats.snapshots._joint_axes import joint_axes
    from litex_conflation.formats.snapshots.series import Series
    try:
        series = Series(folder, name=tracker.name, own_axes=_ALL_FIELDS)
    except (UsageError, OSError): # Usually it is new.
        return tracker.axes
    if not (info := series.first.info) or info.key_width != tracker.config.key_width:
        return tracker.axes
    if not tracker.axes:
        return joint_axes((), info.axes) or ()
    is_same_build = info.boot_id == tracker._core.poll().boot_id
    # A binner's offset and shift are read from the core for each file, so only the meanings are taken over.
    binned = tuple(dataclasses.replace(axis, offset=own.offset, shift=own.shift)
        for axis, own in zip(info.axes, tracker.axes, strict=False))
    return joint_axes(tracker.axes, binned, replaced=_ALL_FIELDS if is_same_build else ()) or tracker.axes


def _given(args: argparse.Namespace) -> list[str]:
    return [name for name in _ALL_FIELDS if getattr(args, name) is not None]


def _changed(args: argparse.Namespace, axes: tuple[Axis, ...], key_width: int) -> tuple[Axis, ...]:
    from litex_conflation.formats.snapshots.axes import Axis, check_axes
    changes = [{field: value for field in _FIELDS if (value := getattr(args, prefix + field)) is not None}
        for prefix in ("", "y_")]
    if args.pack is not None:
        axes = _split(args.pack, axes)
    elif changes[0] and not axes:
        axes = (Axis(bits=key_width),)
    if changes[1] and len(axes) < 2:
        raise UsageError(f"--y-{next(iter(changes[1]))} needs two axes; split the key with --pack, as in y:8,x:8")
    check_axes(axes, key_width)
    return tuple(dataclasses.replace(axis, **change) for axis, change in zip(axes, changes, strict=False))


def _split(pack: str, old: Sequence[Axis]) -> tuple[Axis, ...]:
    from litex_conflation.formats.events.options import EventOptions
    from litex_conflation.formats.snapshots.axes import Axis
    if any(axis.flow for axis in old):
        raise UsageError("--pack cannot split these keys: a binner made them, and they have its axes")
    return tuple(Axis(bits=bits, label=label) for label, bits in reversed(EventOptions(pack=pack).packing))
