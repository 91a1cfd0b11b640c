"""The bytes of a stream's two files.

NAME.npy is an ordinary numpy file. NAME.crc begins with a copy of its header and that copy's
CRC-32. Then comes an `ENTRY` for each piece of the rows.
"""

import io
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy
from zlib_ng.zlib_ng import crc32  # The same CRC as zlib gives, four times as fast.

MIMETYPE = "application/x-bigg-stream"
PIECE_BYTES = 8192  # The most that one wrong bit costs: a minute of ticks.
ENTRY = np.dtype([("start", "<u8"), ("stop", "<u8"), ("crc", "<u4"), ("own_crc", "<u4")])
"""Rows `start` to `stop`, their CRC-32, and the CRC-32 of these three numbers."""

_PIECE = struct.Struct("<QQI")
_CRC = struct.Struct("<I")

# The count comes first, at a fixed width: updating it touches one disk sector.
_OPENING = "{'shape': ("
COUNT_AT = npy.MAGIC_LEN + 2 + len(_OPENING)
COUNT_FORMAT = b"%20d"


class Header(NamedTuple):
    dtype: np.dtype
    size: int
    rows: int


def stream_path(folder: Path | str, name: str) -> Path:
    """Return the file of the stream `name`."""
    return Path(folder) / f"{name}.npy"


def empty_header(dtype: np.dtype) -> bytes:
    """Return the header of a stream that has no rows yet."""
    descr = npy.dtype_to_descr(dtype)
    text = f"{_OPENING}{0:20d},), 'fortran_order': False, 'descr': {descr!r}}}"
    text += " " * (-(npy.MAGIC_LEN + 3 + len(text)) % npy.ARRAY_ALIGN) + "\n"
    return npy.magic(1, 0) + struct.pack("<H", len(text)) + text.encode("latin-1")


def with_crc(data: bytes) -> bytes:
    return data + _CRC.pack(crc32(data))


def read_header(file: BinaryIO, *, is_copy: bool = False) -> Header | None:
    """Return the header that begins a file; None if it is unfinished. Raises `ValueError`."""
    lead = file.read(npy.MAGIC_LEN + 2)
    if len(lead) < npy.MAGIC_LEN + 2 or not any(lead):
        return None
    if not lead.startswith(npy.magic(1, 0)):
        raise ValueError
    length = struct.unpack("<H", lead[-2:])[0] + _CRC.size * is_copy
    if len(rest := file.read(length)) < length:
        return None
    header = lead + rest[: length - _CRC.size * is_copy]
    if not (with_crc(header) == lead + rest if is_copy else rest.endswith(b"\n")):
        raise ValueError
    try:
        (rows,), _, dtype = npy.read_array_header_1_0(io.BytesIO(lead[-2:] + rest))
    except Exception:  # numpy's parser lets several kinds through.
        raise ValueError from None
    if rows < 0 or not dtype.names or dtype.hasobject:
        raise ValueError
    return Header(dtype, len(header), rows)


def first_entry_at(header_size: int) -> int:
    return header_size + _CRC.size


def entries(data: bytes | memoryview, first_row: int, row_bytes: int) -> bytes:
    """Return the entries for whole rows, the first of which has the number `first_row`."""
    view, step = memoryview(data), max(PIECE_BYTES // row_bytes, 1)
    count, made = len(view) // row_bytes, []
    for start in range(0, count, step):
        stop = min(start + step, count)
        crc = crc32(view[start * row_bytes : stop * row_bytes])
        made.append(with_crc(_PIECE.pack(first_row + start, first_row + stop, crc)))
    return b"".join(made)


def pieces(table: np.ndarray) -> list[tuple[int, int, int]]:
    """Return the start, stop and CRC of each entry that is itself undamaged."""
    return [
        (start, stop, crc)
        for start, stop, crc, own_crc in table.tolist()
        if crc32(_PIECE.pack(start, stop, crc)) == own_crc
    ]
