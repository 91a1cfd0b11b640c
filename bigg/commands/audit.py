"""`audit`: one campaign that makes every test, and the effects on G that it finds."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bigg.analysis.audit.design import omissions
from bigg.analysis.audit.evaluation import evaluate_audit
from bigg.analysis.audit.ranking import Ranking
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, Settings, Stated, load_config, revise, validate
from bigg.core.config.render import write_settings
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.text import say
from bigg.core.times import parse_start
from bigg.store.loading import as_store, load_run

_PURPOSE = "audit"


@dataclass(frozen=True, repr=False)
class Audit(Ranking):
    out: str | Path | None = None
    """The file that holds the settings with these effects."""

    def _json(self) -> dict[str, Any]:
        return super()._json() | {"out": self.out}


def audit(
    run: Any = None,
    *,
    out: str | Path | None = None,
    mode: str = "servo",
    duration: str | float = "6d",
    seed: int | None = None,
    start: str | datetime = "now",
    supervise: bool = False,
    note: str = "",
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Audit:
    """Look for systematic errors: make every test in one campaign, and rank the effects on G.

    What is returned has `findings`, a `table`, `plot()`, and `corrected(config)` to apply them.

    Parameters
    ----------
    run
        Whatever `load_run` takes, to rank it and measure nothing.
    out, force
        A file for the given settings with the effects, and whether to replace any file.
    mode, duration, seed, start, supervise, note
        As for `bigg.run`.
    config, set, store
        As for every command.

    Examples
    --------
    >>> short = {"schedule.dwell": 440, "schedule.swings": 2, "analysis.estimator": "balance"}
    >>> found = audit(duration="8h", seed=1, set=short | {"twin.cable_error": 1e-3})
    >>> found.findings[0].name
    'cables'
    """
    if out:
        Output(out, _PURPOSE, force=force)
    if run is not None:
        data = load_run(run, store=store)
        given = revise(_audited_config(data), config, set)
        return _ranked(data, given, out, force, _as_measured(data, config, set))

    from bigg.unattended.launch import carry_out  # Ranking a stored audit needs no bench.
    from bigg.unattended.program import Program

    moment, given, store = parse_start(str(start)), load_config(config, set), as_store(store)
    # As text, since a document's keys may hold no dots. The addresses of alerts are secret.
    settings = given.model_dump_json(exclude_unset=True, exclude={"alerts"})
    path = str(Path(out).expanduser().absolute()) if out else ""
    md = {"audit": {"settings": settings, "out": path, "force": force}}
    job = Program.campaign(given, mode, duration, seed, note=note, md=md)
    for doubt in omissions(given, mode):
        say(f"Warning: {doubt}")
    carry_out(job, store, supervise, moment)
    return _ranked(store.load(job.begun(store.runs())[1]), given, out, force)


def conclude_audit(
    run: RunData, is_new: bool, force: bool, config: Stated, settings: Settings
) -> Audit:
    """Rank a resumed audit. Its file is written only if it `is_new`, and so not yet edited."""
    asked = run.metadata["audit"]
    out = asked["out"] if is_new else None
    given = revise(_audited_config(run), config, settings)
    return _ranked(run, given, out or None, force or asked.get("force", False))


def _ranked(
    run: RunData, given: Config, out: str | Path | None, force: bool, config: Config | None = None
) -> Audit:
    """Return the ranking, and write the `given` settings with the effects found."""
    ranking, again = evaluate_audit(run, config), f"`bigg audit {run.uid[:8]} --out FILE`"
    if out:
        if given.analysis.exclude or given.analysis.exclude_swings:  # Those are the audit's own.
            given = revise(given, settings={"analysis.exclude": [], "analysis.exclude_swings": []})
        text = f"# The settings that run {run.uid[:8]} audited, and the effects that it found.\n\n"
        corrected = ranking.corrected(given)
        try:
            write_settings(Output(out, _PURPOSE, force=force), corrected, text)
        except InputError as error:
            raise InputError(f"{error} The audit is stored: {again}.") from None
    say(f"Wrote {out}." if out else f"{again} writes these effects as a configuration.")
    return Audit(ranking.result, ranking.findings, ranking.doubts, out)


def _audited_config(run: RunData) -> Config:
    """Return the settings of the plain campaigns for which `run` tested the effects."""
    if "audit" in run.metadata:
        return validate(json.loads(run.metadata["audit"]["settings"]))
    return revise(run.config, settings={"switches": [], "analysis.against": []})


def _as_measured(run: RunData, file: Stated, settings: Settings) -> Config:
    """Return the run's revised settings, with the tests that it made, which none can undo."""
    recorded, config = run.config, revise(run.config, file, settings)
    against = dict.fromkeys((*recorded.analysis.against, *config.analysis.against))
    config = revise(config, settings={"analysis.against": list(against)})
    return config.model_copy(update={"switches": recorded.switches, "schedule": recorded.schedule})
