"""Append-only `.npy` files that stay whole through a kill, a power cut and a full disk.

Rows are written first, then their checksums to NAME.crc, and last their count to the header.
Whatever lies beyond both is a torn tail, which every reader ignores, `numpy.load` included.
"""
