"""Where runs are kept: a folder, or a Tiled server. See docs/reference/store.md."""

from bigg.store.runs import Run
from bigg.store.store import Store

__all__ = ["Run", "Store"]
