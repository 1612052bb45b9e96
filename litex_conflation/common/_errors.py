# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The errors that a user is meant to read."""


class ConflationError(Exception):
    """A failure whose message is one line for the user. The command exits with `exit_status`."""
    exit_status = 1


class UsageError(ConflationError, ValueError):
    """A bad parameter or bad input."""
    exit_status = 2


class ToolError(ConflationError):
    """An external tool is missing, or failed."""


def check_range(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        raise UsageError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
