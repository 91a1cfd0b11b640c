"""Resuming at a boot. Nobody would see a refusal, so no fault of the settings stops the run."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bigg.core.config import Config, Settings, Stated, revise
from bigg.core.config.base import flatten
from bigg.core.config.load import MAX_BYTES
from bigg.core.config.model import ANALYSIS_TABLES
from bigg.core.config.typed import parse_toml
from bigg.core.config.unattended import Alerts
from bigg.core.errors import InputError
from bigg.core.rules import check_bench
from bigg.core.text import read_text
from bigg.session.alerts import Messenger
from bigg.unattended.program import Program
from bigg.unattended.resume import changes, is_free


def revised_at_boot(job: Program, file: Stated, settings: Settings) -> tuple[Program, list[str]]:
    """Return the job with those of the settings that it can take, and warnings of the others."""
    try:
        config, warnings = _with_free_settings(job.config, revise(job.config, file, settings))
        check_bench(config)
        Messenger(config.alerts)
        return job.revised(config), warnings
    except InputError as error:
        config = job.config.model_copy(update={"alerts": _usable_alerts(file, settings)})
        return replace(job, config=config), [f"The run goes on with its stored settings. {error}"]


def _with_free_settings(begun: Config, asked: Config) -> tuple[Config, list[str]]:
    """Return `begun` with only those changes that measure nothing else."""
    config = begun.model_copy(update={name: getattr(asked, name) for name in ANALYSIS_TABLES})
    free, warnings = {}, []
    for key, old, new in changes(config, asked.model_copy(update={"blinding": begun.blinding})):
        if is_free(key, asked):
            free[key] = new
        else:
            warnings.append(f"{key} has changed; the run goes on with {old!r}, as it was begun.")
    return revise(config, settings=free), warnings


def _usable_alerts(file: Stated, settings: Settings) -> Alerts:
    """Return whatever is sound of the alerts in settings that were refused."""
    config = Config()
    for part in (*_alerts_in(file), settings):
        with suppress(InputError):
            config = revise(config, settings=part)
    urls = []
    for url in config.alerts.urls:
        with suppress(InputError):
            Messenger(Alerts(urls=(url,)))
            urls.append(url)
    return config.alerts.model_copy(update={"urls": tuple(urls)})


def _alerts_in(file: Stated) -> list[dict[str, Any]]:
    """Return each key of [alerts]. Tables are read apart, since another may be no TOML."""
    text = ""
    found: list[tuple[str, Any]] = []
    with suppress(InputError):
        text = read_text(Path(file), MAX_BYTES) if isinstance(file, str | Path) else ""
    for table in re.split(r"(?m)^(?=[ \t]*\[)", text):
        with suppress(InputError):
            found += flatten(parse_toml(table, file))
    return [{key: value} for key, value in found if key.lower().startswith("alerts.")]
