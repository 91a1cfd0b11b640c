"""What a campaign will give, and the schedule that gives the most."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {"forecast": "bigg.analysis.forecast.uncertainty"}
)
