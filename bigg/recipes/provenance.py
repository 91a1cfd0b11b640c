"""A result with all that made it: its recipe written out, and the checksums of its data."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bigg.analysis.analyze import analyze_campaigns, measure
from bigg.analysis.campaign import Campaign
from bigg.analysis.exchange.checksums import digest
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.combination import Contribution
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.logbook import bad_notes
from bigg.recipes.cache import Kept, remembered
from bigg.recipes.recipe import Entry, Recipe

BAD_SPANS = "bad_spans"
"""Among a run's checksums, that of the spans which its logbook marks as bad."""

_NOT_ANALYSED = {"alerts", "twin"}  # And the alerts hold secrets.


def recipe_of(campaigns: Sequence[Campaign]) -> Recipe:
    """Return a recipe that gives the same by itself, with every uid and setting written out."""
    first, entries = campaigns[0], tuple(map(_entry, campaigns))
    laws = {law.key: law.form for law in first.laws}
    return Recipe(title=first.title, combine_by=first.combine_by, law=laws, runs=entries)  # type: ignore[arg-type]


def documented(campaigns: Sequence[Campaign]) -> Result:
    """Return G with its recipe and checksums. Unchanged runs come from the cache."""
    checksums: dict[str, dict[str, str]] = {}

    def measured(campaign: Campaign, *shared: Any) -> list[Contribution]:
        def compute() -> tuple[list[Contribution], dict[str, str]]:
            loaded = campaign.loaded()
            return measure(loaded, *shared), _checksums(loaded.load())

        curve = curve_checksum(campaign)
        singles, tables = recalled(campaign, shared, compute)
        checksums[campaign.uid] = tables | ({"angle_curve": curve} if curve else {})
        return singles

    result = analyze_campaigns(campaigns, measured)
    return replace(with_recipe(result, campaigns), checksums=checksums)


def recalled(campaign: Campaign, purpose: object, compute: Callable[[], Kept]) -> Kept:
    """Return `compute()`, from the cache if data, settings, blinding and `purpose` are the same."""
    if not campaign.fingerprint:
        return compute()
    entry, envelope, curve = _entry(campaign), campaign.envelope, curve_checksum(campaign)
    blinding = envelope and (envelope.factor, envelope.opened_utc)
    key = campaign.fingerprint, entry.set, entry.refit, blinding, curve, purpose
    return remembered(key, compute)


def with_recipe(result: Result, campaigns: Sequence[Campaign]) -> Result:
    recipe = recipe_of(campaigns).model_dump(mode="json", exclude_defaults=True)
    return replace(result, recipe=recipe)


def curve_checksum(campaign: Campaign) -> str | None:
    """Return the SHA-256 of the angle curve's file, if there is one."""
    file = campaign.config.analysis.angle_curve.file
    return digest(Path(file)) if file else None


def _entry(campaign: Campaign) -> Entry:
    changed = {}
    if campaign.config is not campaign.recorded:  # Comparing the two takes milliseconds.
        recorded, used = dict(_stated(campaign.recorded)), dict(_stated(campaign.config))
        changed = {key: value for key, value in used.items() if recorded.get(key) != value}
    return Entry(run=campaign.name, group=campaign.group, refit=campaign.refit, set=changed)


def _stated(config: Config) -> Iterator[tuple[str, Any]]:
    how: dict[str, Any] = {"exclude_unset": True, "exclude_none": True, "exclude": _NOT_ANALYSED}
    return flatten(config.model_dump(mode="json", **how))


def _checksums(run: RunData) -> dict[str, str]:
    """Return the SHA-256 of each table's contents, which is the same in every store."""
    found = {}
    for name in ("dwells", "ticks", "bridge", "environment"):
        sha = hashlib.sha256()
        for column, values in sorted(getattr(run, name).items()):
            array = values.to_numpy()
            is_number = array.dtype.kind in "biuf"
            sha.update(column.encode())
            sha.update(
                np.ascontiguousarray(array, "<f8").data if is_number else repr([*array]).encode()
            )
        found[name] = sha.hexdigest()
    if run.lender:
        found["gradients"] = _checksums(run.lender)["bridge"]
    if spans := [(note.from_s, note.to_s) for note in bad_notes(run.notes)]:
        found[BAD_SPANS] = hashlib.sha256(repr(spans).encode()).hexdigest()
    return found
