# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Compressed files and archives: unpacked, or named and refused, and never counted as they are."""

import bz2
import importlib
import io
import lzma
import sys
import tarfile
import zipfile
import zlib

import numpy as np
import pytest

from litex_conflation.common import UsageError
from litex_conflation.host import Histogram
from test.helpers.events import collect, gzipped, npy

ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
zstd = importlib.import_module(ZSTD)

DATA = bytes(range(200))


def tar(form):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", format=form) as archive:
        (member := tarfile.TarInfo("keys")).size = len(DATA)
        archive.addfile(member, io.BytesIO(DATA))
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return buffer.getvalue()


@pytest.mark.parametrize("content", [
    zstd.compress(DATA),
    zstd.compress(DATA[:50]) + zstd.compress(DATA[50:]),
    b"\x50\x2a\x4d\x18\4\0\0\0size" + zstd.compress(DATA), # As pzstd writes it.
    b"\x28\xb5\x2f\xfd\0\xa8" + (8*len(DATA) + 1).to_bytes(3, "little") + DATA, # A window of 2 GiB, from --long=31.
    gzipped(zstd.compress(DATA)),
    bz2.compress(gzipped(DATA)),
    lzma.compress(DATA[:50]) + bytes(4) + lzma.compress(DATA[50:]) + bytes(4),
    bz2.compress(DATA[:50]) + bz2.compress(DATA[50:]),
], ids=range(8))
def test_unpacked(read, content):
    assert read(content, raw_type="uint8") == (list(DATA), None)


@pytest.mark.parametrize("options", [{}, {"raw_type": "uint8"}, {"key_regex": "(.)", "renumber": "n.csv"}], ids=str)
@pytest.mark.parametrize("content, message", [
    (zstd.compress(DATA)[:-3],                      "damaged or cut short"),
    (zstd.compress(DATA)[:4] + b"\xff"*20,          "damaged or cut short"),
    (gzipped(gzipped(gzipped(gzipped(DATA)))),      "compressed 4 times"),
    (tar(tarfile.GNU_FORMAT),                       "a tar archive"),
    (zstd.compress(tar(tarfile.PAX_FORMAT)),        "a tar archive"),
    (zipped({"keys": DATA}),                        "a zip archive"),
    (zipped({}),                                    "a zip archive"),
    (lzma.compress(DATA, lzma.FORMAT_ALONE),        "compressed with lzma"),
    (zlib.compress(DATA),                           "compressed with zlib"),
    (b"\x04\x22\x4d\x18" + DATA,                    "compressed with LZ4"),
    (b"\x1f\x9d\x90" + DATA,                        "compressed with compress"),
    (b"7z\xbc\xaf\x27\x1c" + DATA,                  "a 7z archive"),
    (b"Rar!\x1a\x07\1\0" + DATA,                    "a RAR archive"),
    (b"\x89HDF\r\n\x1a\n" + DATA,                   "an HDF5 file"),
    (lzma.compress(DATA) + gzipped(DATA),           "damaged or cut short"),
    (bz2.compress(DATA) + b"BZh9" + DATA,           "damaged or cut short"),
], ids=range(16))
def test_named_and_refused(read, content, message, options):
    with pytest.raises(UsageError, match=message):
        read(content, **options)


def test_the_name_decides_where_the_content_cannot(tmp_path):
    for name, content, message in (("a.br", DATA, "Brotli"), ("a.gz", b"\x1f\x8b\x08" + b"\xff"*20, "damaged")):
        (tmp_path/name).write_bytes(content)
        with pytest.raises(UsageError, match=message):
            collect(tmp_path/name, raw_type="uint8")
    (tmp_path/"branches.br").write_text("5\n")
    assert collect(tmp_path/"branches.br") == ([5], None)


@pytest.mark.parametrize("kind, first",
    [("<u2", 0x178), ("<u2", 0x9c78), ("<u2", 0x9d1f), ("<u2", 0x4b50), ("<u4", 93)])
def test_raw_data_that_starts_like_a_container(read, kind, first):
    for keys in ([first]*9, [first] + [0]*9, [first, *range(1, 999)]):
        assert read(np.array(keys, kind).tobytes(), raw_type=kind) == (keys, None)


def test_zstd_without_its_package(read, monkeypatch):
    monkeypatch.setitem(sys.modules, ZSTD, None)
    with pytest.raises(UsageError, match="needs the package backports.zstd"):
        read(zstd.compress(b"5\n"))


@pytest.mark.parametrize("shape", [f"({10**12},)", f"({10**30},)", f"({2**40}, {2**40})", "(3,", "{[]: 1}"])
def test_a_snapshot_whose_array_has_a_damaged_shape(tmp_path, shape):
    array = npy(np.arange(3)).replace(b"(3,), }".ljust(50), f"{shape}, }}".ljust(50).encode())
    (tmp_path/"h.npz").write_bytes(zipped({"counts.npy": array}))
    with pytest.raises(UsageError, match="damaged"):
        Histogram.load(tmp_path/"h.npz")
