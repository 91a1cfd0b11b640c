"""Numbers that show whether a campaign and its loop behaved."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "allan_deviation": "bigg.analysis.diagnostics.stability",
        "gradients_against_time": "bigg.analysis.diagnostics.stability",
        "spectra": "bigg.analysis.diagnostics.stability",
        "torque_against": "bigg.analysis.diagnostics.stability",
    },
)
