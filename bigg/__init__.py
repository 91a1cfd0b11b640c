"""A measurement of the gravitational constant on a torsion balance, from first dwell to budget."""

from bigg.core.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "RunningG": "bigg.playback.running_g",
        "Session": "bigg.session.session",
        "analyze": "bigg.analysis.analyze",
        "load_config": "bigg.core.config",
        "load_run": "bigg.store.loading",
        "note": "bigg.store.logbook",
        "open_store": "bigg.store.broker",
        "replay": "bigg.playback.documents",
        "unblind": "bigg.commands.unblind",
        "verify": "bigg.playback.verification",
        "what_if": "bigg.playback.other_gains",
    },
)
