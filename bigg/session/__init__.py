"""A bench, a RunEngine and a store, wired together."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Session": "bigg.session.session",
    },
)
