"""Where runs are kept: a folder, or a Tiled server. See docs/store.md."""

from bigg.store.runs import Run
from bigg.store.store import Store, load_run, open_store

__all__ = ["Run", "Store", "load_run", "open_store"]
