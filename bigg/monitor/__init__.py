"""The live web page. A run keeps a `Snapshot` current, and `bigg monitor` serves it."""

from bigg.monitor.snapshot import Snapshot

__all__ = ["Snapshot"]
