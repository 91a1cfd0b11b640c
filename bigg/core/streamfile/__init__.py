"""Append-only `.npy` files that stay whole through a kill, a power cut and a full disk.

Rows are written first, then their checksums to NAME.crc, and last their count to the header.
Whatever lies beyond both is a torn tail, which every reader ignores, `numpy.load` included.
"""

from bigg.core.streamfile.layout import MIMETYPE, stream_path
from bigg.core.streamfile.reader import CheckedRows, StreamFile, count_rows, map_rows
from bigg.core.streamfile.writer import StreamWriter

__all__ = [
    "MIMETYPE",
    "CheckedRows",
    "StreamFile",
    "StreamWriter",
    "count_rows",
    "map_rows",
    "stream_path",
]
