"""What `bigg audit` and `bigg resume` both do with an audit: rank it, and write its effects."""

import json
from pathlib import Path
from typing import Any

from bigg.analysis.audit.evaluation import evaluate_audit
from bigg.analysis.reduction.run_data import RunData
from bigg.cli.app import Options
from bigg.core.config import Config, revise
from bigg.core.config.load import validate
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.text import say


def audit_metadata(given: Config, out: Path | None, force: bool) -> dict[str, Any]:
    """Return what an audit's start document must hold for `bigg resume` to conclude it."""
    # As text, since a document's keys may hold no dots. The addresses of alerts are secret.
    settings = given.model_dump_json(exclude_unset=True, exclude={"alerts"})
    return {
        "audit": {"settings": settings, "out": str(out.absolute()) if out else "", "force": force}
    }


def revised(options: Options, run: RunData) -> Config:
    """Return an audit's configuration under --config and --set, which cannot undo what it did."""
    config, recorded = options.config(run.config), run.config
    against = dict.fromkeys((*recorded.analysis.against, *config.analysis.against))
    config = revise(config, settings={"analysis.against": list(against)})
    return config.model_copy(update={"switches": recorded.switches, "schedule": recorded.schedule})


def conclude_audit(
    options: Options,
    run: RunData,
    given: Config,
    out: Path | None,
    force: bool,
    config: Config | None = None,
) -> None:
    """Print the ranking, and write the `given` settings with the effects found."""
    ranking = evaluate_audit(run, config)
    options.show(ranking.sheet(), ranking.to_json() | {"out": out and str(out)})
    for warning in ranking.doubts:
        say(f"Warning: {warning}")
    again = f"`bigg audit {run.uid[:8]} --out FILE`"
    if out is None:
        say(f"{again} writes these effects as a configuration.")
        return
    text = f"# The settings that run {run.uid[:8]} audited, and the effects that it found.\n\n"
    if given.analysis.exclude or given.analysis.exclude_swings:  # Those are the audit's own.
        given = revise(given, settings={"analysis.exclude": [], "analysis.exclude_swings": []})
    text += to_toml(ranking.corrected(given), only_set=True)
    try:
        Output(out, "audit", force=force).write(text)
    except InputError as error:
        raise InputError(f"{error} The audit is stored: {again}.") from None
    say(f"Wrote {out}.")


def audited_config(run: RunData) -> Config:
    """Return the settings of the plain campaigns for which `run` tested the effects."""
    if "audit" in run.metadata:
        return validate(json.loads(run.metadata["audit"]["settings"]))
    return revise(run.config, settings={"switches": [], "analysis.against": []})
