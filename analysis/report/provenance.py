"""Where a campaign's data came from, as text for its report."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from bigg.analysis.reduction.changed_settings import changed_settings, shown_settings
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.times import moment_text

_BENCHES = {
    "twin": "twin (simulated)",
    "emulated": "emulated (simulated)",
    "outside": "not stated: data from other software",
}


def facts(run: RunData, config: Config) -> list[tuple[str, str]]:
    """Return named facts. `config` made the result, and may differ from the one recorded."""
    metadata, time_s = run.metadata, run.ticks["time_s"]
    start_s = start_utc_s(run)
    uids = metadata.get("uids")
    is_chain = isinstance(uids, list) and "imported" not in metadata
    resumed = [str(uid) for uid in uids[1:]] if uids and is_chain else []
    rows = {
        "Uid": run.uid,
        "Resumed as": "\n".join(resumed),
        "Scan": metadata.get("scan_id"),
        "Status": metadata.get("status"),
        "Bench": _BENCHES.get(run.bench, run.bench),
        "Started": moment_text(0.0, start_s) if start_s is not None else None,
        "Last data": moment_text(time_s.max(), start_s) if len(time_s) else None,
        "Data": f"{len(run.dwells)} dwells, {len(time_s)} ticks, {len(run.bridge)} bridge readings",
        "Seed": metadata.get("seed"),
        "Recorded by": metadata.get("software"),
        "Imported": metadata.get("imported"),
        "Voltages rescaled by": metadata.get("rescaled"),
        "Instruments": metadata.get("instruments"),
        "Settings changed for this analysis": "\n".join(map(str, changed_settings(run, config))),
    }
    return [(name, _text(value)) for name, value in rows.items() if value not in (None, "", {})]


def status(run: RunData) -> Any:
    """Return how the campaign ended. An import that went well does not complete it."""
    imported = run.metadata.get("imported")
    return (isinstance(imported, Mapping) and imported.get("status")) or run.metadata.get("status")


def settings(config: Config) -> str:
    """Return the settings that bear on the result, as TOML."""
    return tomlkit.dumps(shown_settings(config))


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "\n".join(f"{key}: {each}" for key, each in flatten(value) if each is not None)
    return str(value)
