"""Many campaigns on the twin, to see how often the result is right."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, dict.fromkeys(("study", "summarize"), "bigg.study.seeds")
)
