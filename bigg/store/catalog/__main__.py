"""The process that a `Feeder` starts."""

from bigg.core.child import serve
from bigg.store.catalog.feeder import Uploader

serve(Uploader)
