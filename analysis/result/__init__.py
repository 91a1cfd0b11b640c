"""The result of an analysis, its warnings, and how it is printed."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Result": "bigg.analysis.result.result",
    },
)
