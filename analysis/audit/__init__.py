"""The audit: one switched campaign that makes every test at once, and the effects that it finds."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "audit_config": "bigg.analysis.audit.design",
        "evaluate_audit": "bigg.analysis.audit.evaluation",
    },
)
