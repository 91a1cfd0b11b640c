"""Where runs are kept: a folder, or a Tiled server. See docs/store.md."""

from typing import TYPE_CHECKING

from bigg.core.exports import lazy_exports
from bigg.store.runs import Run
from bigg.store.store import Store

if TYPE_CHECKING:
    from bigg.store.broker import load_run, open_store

_, __getattr__, __dir__ = lazy_exports(
    __name__, dict.fromkeys(("load_run", "open_store"), "bigg.store.broker")
)
__all__ = ["Run", "Store", "load_run", "open_store"]
