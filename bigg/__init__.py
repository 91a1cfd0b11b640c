"""A measurement of the gravitational constant on a torsion balance, from first dwell to budget."""

from bigg.core.exports import lazy_exports
from bigg.core.folders import place_compiled_code

place_compiled_code()

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "RunningG": "bigg.playback.running_g",
        "Session": "bigg.session.session",
        "analyze": "bigg.commands.analyze",
        "archive": "bigg.commands.archive",
        "audit": "bigg.commands.audit",
        "compare": "bigg.commands.compare",
        "design": "bigg.commands.design",
        "forecast": "bigg.commands.forecast",
        "linearity": "bigg.commands.linearity",
        "combine": "bigg.commands.combine",
        "fit": "bigg.commands.fit",
        "load_config": "bigg.core.config",
        "load_run": "bigg.store.loading",
        "masses": "bigg.commands.masses",
        "note": "bigg.store.logbook",
        "open_store": "bigg.store.broker",
        "report": "bigg.commands.report",
        "unblind": "bigg.commands.unblind",
        "replay": "bigg.commands.replay",
        "resume": "bigg.commands.run",
        "run": "bigg.commands.run",
        "verify": "bigg.playback.verification",
        "what_if": "bigg.playback.other_gains",
    },
)
