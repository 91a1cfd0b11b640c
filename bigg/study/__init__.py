"""Many campaigns on the twin, to see how often the result is right."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "study": "bigg.study.seeds",
        "summarize": "bigg.study.trials",
    },
)
