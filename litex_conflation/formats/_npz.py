# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing numpy's .npz. numpy itself takes milliseconds for a small file, and seconds for a large one."""

import functools
import io
import struct
import zlib
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import numpy as np

_LARGEST = 2**31 # Bytes in all. Larger files need ZIP64, and are left to numpy.

_STORED, _DEFLATED = 0, 8

# A zip's headers. Two of them share the version, the method, the date, the CRC, both sizes and the name's length.
_SHARED  = struct.Struct("<H2xH2xH3IH2x")
_LOCAL   = b"PK\x03\x04"
_CENTRAL = b"PK\x01\x02\x14\x03"
_PLACE   = struct.Struct("<6xII") # A member's permissions, and its offset.
_END     = struct.Struct("<4s4x2H2I2x")

_VERSION = 20
_DATE    = 0x21 # 1980-01-01, as numpy has it.


class _Member(NamedTuple):
    name:   bytes
    header: bytes
    pieces: list[bytes]


def write_npz(file: IO[bytes], fields: Mapping[str, Any]) -> None:
    """Each field is an array, or a number or a text."""
    if sum(getattr(value, "nbytes", 0) for value in fields.values()) > _LARGEST:
        np.savez_compressed(file, **fields)
        return
    directory, offset = [], 0
    for field, value in fields.items():
        name, header, pieces = _array(field, value) if isinstance(value, np.ndarray) else _scalar(field, value)
        directory.append(_CENTRAL + header + _PLACE.pack(0o600 << 16, offset) + name)
        for piece in (_LOCAL + header + name, *pieces):
            offset += file.write(piece)
    listing = b"".join(directory)
    file.write(listing + _END.pack(b"PK\x05\x06", len(fields), len(fields), len(listing), offset))


@functools.lru_cache(maxsize=256, typed=True) # Most are the same in every frame.
def _scalar(field: str, value: Any) -> _Member:
    array = np.asarray(value)
    data  = _npy_header(array.dtype.str, ()) + array.tobytes()
    return _member(field, _STORED, zlib.crc32(data), len(data), [data])


def _array(field: str, array: np.ndarray) -> _Member:
    header, data = _npy_header(array.dtype.str, array.shape), np.ascontiguousarray(array).ravel().view(np.uint8).data
    packer       = zlib.compressobj(1, wbits=-12, memLevel=6)
    pieces       = [packer.compress(piece) for piece in (header, data)]
    return _member(field, _DEFLATED, zlib.crc32(data, zlib.crc32(header)), len(header) + len(data),
        [*pieces, packer.flush()])


def _member(field: str, method: int, crc: int, size: int, pieces: list[bytes]) -> _Member:
    name   = f"{field}.npy".encode()
    header = _SHARED.pack(_VERSION, method, _DATE, crc, sum(map(len, pieces)), size, len(name))
    return _Member(name, header, pieces)


@functools.lru_cache(maxsize=256)
def _npy_header(kind: str, shape: tuple[int, ...]) -> bytes:
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": kind, "fortran_order": False, "shape": shape})
    return header.getvalue()
