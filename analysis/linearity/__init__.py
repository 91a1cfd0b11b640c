"""The angle readout's error curve: measuring it from free swings, and correcting for it."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    dict.fromkeys(("linearity_of_record", "measure_linearity"), "bigg.analysis.linearity.recovery"),
)
