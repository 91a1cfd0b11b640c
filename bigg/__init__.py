"""A measurement of the gravitational constant on a torsion balance, from first dwell to budget."""

from bigg import study as study  # Its function is `bigg.study.study`.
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
        "combine": "bigg.commands.combine",
        "check": "bigg.commands.check",
        "commission": "bigg.commands.commission",
        "compare": "bigg.commands.compare",
        "crosscheck": "bigg.commands.crosscheck",
        "design": "bigg.commands.design",
        "export": "bigg.commands.export",
        "fit": "bigg.commands.fit",
        "forecast": "bigg.commands.forecast",
        "identify": "bigg.commands.identify",
        "import_runs": "bigg.commands.import_runs",
        "linearity": "bigg.commands.linearity",
        "load_config": "bigg.core.config",
        "load_run": "bigg.store.loading",
        "masses": "bigg.commands.masses",
        "note": "bigg.commands.note",
        "open_store": "bigg.store.broker",
        "replay": "bigg.commands.replay",
        "report": "bigg.commands.report",
        "resume": "bigg.commands.run",
        "run": "bigg.commands.run",
        "runs": "bigg.commands.runs",
        "torques": "bigg.commands.torques",
        "trends": "bigg.commands.trends",
        "unblind": "bigg.commands.unblind",
        "verify": "bigg.playback.verification",
        "what_if": "bigg.playback.other_gains",
    },
)
