# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Arrays of keys of up to 512 bits, and their text, without a Python object for each.

Up to 64 bits, such an array is of uint64. Above that it has a row of uint8 for each key, the most significant first.
"""

from collections.abc import Iterable

import numpy as np

from litex_conflation.common._key_fields import KeyField

_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


def as_rows(keys: np.ndarray) -> np.ndarray:
    return keys if keys.ndim == 2 else keys.astype(">u8").view(np.uint8).reshape(-1, 8)


def resized(rows: np.ndarray, size: int) -> np.ndarray:
    """With zeros in front, or without the first bytes."""
    return np.ascontiguousarray(np.pad(rows, ((0, 0), (max(size - rows.shape[1], 0), 0)))[:, -size:])


def from_rows(rows: np.ndarray, key_width: int) -> np.ndarray:
    return resized(rows, -(-key_width//8)) if key_width > 64 else resized(rows, 8).view(">u8")[:, 0].astype(np.uint64)


def from_integers(values: Iterable[int], key_width: int) -> np.ndarray:
    size = -(-key_width//8)
    data = b"".join(value.to_bytes(size, "big") for value in values)
    return from_rows(np.frombuffer(data, np.uint8).reshape(-1, size), key_width)


def to_integers(keys: np.ndarray) -> list[int]:
    return keys.tolist() if keys.ndim == 1 else [int.from_bytes(row.tobytes(), "big") for row in keys]


def sortable(keys: np.ndarray) -> np.ndarray:
    """One value for each key, which numpy compares as it would the key."""
    return keys if keys.ndim == 1 else np.ascontiguousarray(keys).view(f"S{keys.shape[1]}")[:, 0]


def highest_bit(rows: np.ndarray) -> int:
    """The bits that the highest key needs."""
    return int.from_bytes(np.bitwise_or.reduce(rows, axis=0).tobytes(), "big").bit_length()


def bit_field(rows: np.ndarray, shift: int, bits: int) -> np.ndarray:
    """These bits of each row, as an array of keys."""
    end  = rows.shape[1] - shift//8
    part = resized(rows[:, :end], -(-bits//8) + 1).astype(np.uint16)
    part = ((part[:, :-1] << 8 | part[:, 1:]) >> shift % 8).astype(np.uint8)
    part[:, 0] &= 0xff >> -bits % 8
    return from_rows(part, bits)

# Text ---------------------------------------------------------------------------------------------
# A column of text is a row of ASCII codes for each value. Zeros in it are padding, and stand for nothing.

def literal(text: bytes, count: int) -> np.ndarray:
    return np.tile(np.frombuffer(text, np.uint8), (count, 1))


def hexadecimal(keys: np.ndarray, bits: int) -> np.ndarray:
    rows   = as_rows(keys)
    digits = _HEX[np.stack([rows >> 4, rows & 15], axis=2).reshape(len(rows), 2*rows.shape[1])]
    return np.hstack([literal(b"0x", len(rows)), digits[:, -((bits + 3)//4):]])


def decimal(values: np.ndarray) -> np.ndarray:
    powers = np.array([10**n for n in reversed(range(len(str(int(values.max(initial=0))))))], np.uint64)
    above  = values.astype(np.uint64)[:, None]//powers
    return np.where((above > 0) | (powers == 1), above % np.uint64(10) + np.uint64(ord("0")), 0).astype(np.uint8)


def field_text(values: np.ndarray, field: KeyField) -> np.ndarray:
    """As `KeyField.spell`, but a number of more than 64 bits is in hexadecimal."""
    if field.kind == "ipv4":
        return _dotted(as_rows(values)[:, -4:])
    if field.kind == "ipv6":
        return _ipv6(values)
    if field.kind == "time": # Nanoseconds, shown as seconds.
        return np.hstack([decimal(values//10**9), literal(b".", len(values)), decimal(values % 10**9 + 10**9)[:, 1:]])
    return hexadecimal(values, field.bits) if field.kind == "hex" or field.bits > 64 else decimal(values)


def _dotted(rows: np.ndarray) -> np.ndarray:
    return np.hstack([part for n in range(4) for part in (decimal(rows[:, n]), literal(b".", len(rows)))][:-1])


def _ipv6(rows: np.ndarray) -> np.ndarray:
    """By RFC 5952: without leading zeros, and with :: for the first of the longest runs of two or more zero groups."""
    groups = np.ascontiguousarray(rows).view(">u2").astype(np.int64)
    runs   = np.zeros((len(rows), 9), np.int64) # The zero groups from each one on.
    for n in reversed(range(8)):
        runs[:, n] = np.where(groups[:, n] == 0, runs[:, n + 1] + 1, 0)
    start, length = runs.argmax(axis=1)[:, None], runs.max(axis=1)[:, None]
    place   = np.arange(8)
    is_gone = (length >= 2) & (start <= place) & (place < start + length)
    above   = groups[:, :, None] >> np.array([12, 8, 4, 0])
    digits  = np.where(((above > 0) | (np.arange(4) == 3)) & ~is_gone[:, :, None], _HEX[above & 15], 0)
    before  = is_gone & (place == 0)
    after   = np.where(is_gone, place == start, place < 7)
    text    = np.concatenate([(before*ord(":"))[:, :, None], digits, (after*ord(":"))[:, :, None]], axis=2)
    text    = text.reshape(len(rows), 48).astype(np.uint8)
    if (is_mapped := ~groups[:, :5].any(axis=1) & (groups[:, 5] == 0xffff)).any(): # An IPv4 address is shown as one.
        dotted          = _dotted(rows[is_mapped, -4:])
        text[is_mapped] = np.pad(dotted, ((0, 0), (0, 48 - dotted.shape[1])))
    return text


def joined(columns: list[np.ndarray]) -> bytes:
    codes = np.hstack(columns).ravel()
    return codes[codes != 0].tobytes()


def from_hexadecimal(cells: np.ndarray) -> np.ndarray | None:
    """Rows for an array of byte strings that are all "0x" and digits, or else None."""
    codes   = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)
    lengths = np.count_nonzero(codes, axis=1) - 2
    if lengths.min() < 1 or (codes[:, 0] != ord("0")).any() or (codes[:, 1] | 0x20 != ord("x")).any():
        return None
    width = int(lengths.max() + 1)//2*2
    table = np.full(256, 255, np.uint8)
    table[_HEX] = table[np.frombuffer(_HEX.tobytes().upper(), np.uint8)] = np.arange(16)
    places = np.arange(width) - (width - lengths)[:, None] # Of each digit in its cell, if those ended together.
    digits = np.where(places < 0, 0, table[np.take_along_axis(codes, np.maximum(places, 0) + 2, axis=1)])
    return None if digits.max() > 15 else (digits[:, ::2] << 4 | digits[:, 1::2]).astype(np.uint8)
