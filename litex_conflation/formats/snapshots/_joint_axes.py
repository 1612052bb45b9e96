# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The axes of files that belong together, but were not all saved with the same options for axes."""

import dataclasses
from collections.abc import Collection

from litex_conflation.formats.snapshots.axes import Axis

Axes = tuple[Axis, ...]

_MEANINGS = ("calibration", "unit", "label") # What a user can say of an axis, without changing any key.
_UNSAID   = Axis(bits=1)


def joint_axes(ours: Axes, theirs: Axes, *, replaced: Collection[str] = ()) -> Axes | None:
    """What either says of the axes. None if they contradict each other, except in the fields that get `replaced`."""
    if not (ours and theirs):
        # A binner's keys are saved without axes if its settings have changed, and then have no one meaning.
        return None if any(axis.flow or axis.offset or axis.shift for axis in ours or theirs) else ours or theirs
    if list(map(_bins, ours)) != list(map(_bins, theirs)):
        return None
    joint = []
    for prefix, our, their in zip(("", "y_"), ours, theirs, strict=False):
        said = {name: getattr(their, name) for name in _MEANINGS if getattr(their, name) != getattr(_UNSAID, name)}
        if any(getattr(our, name) not in (value, getattr(_UNSAID, name)) and prefix + name not in replaced
            for name, value in said.items()):
            return None
        joint.append(dataclasses.replace(our, **said))
    return tuple(joint)


def _bins(axis: Axis) -> tuple:
    return axis.bits, axis.flow, axis.offset, axis.shift
