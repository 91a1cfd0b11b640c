"""A result with all that made it: its recipe written out, and the checksums of its data."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigg.analysis.analyze import Measure, analyze_campaigns, measure
from bigg.analysis.campaign import Campaign
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.combination import Contribution
from bigg.analysis.result.result import Result
from bigg.core.logbook import bad_notes
from bigg.recipes.cache import recalled
from bigg.recipes.recipe import Entry, Recipe

BAD_SPANS = "bad_spans"
"""Among a run's checksums, that of the spans which its logbook marks as bad."""


def recipe_of(campaigns: Sequence[Campaign]) -> Recipe:
    """Return a recipe that gives the same by itself, with every uid and setting written out."""
    first = campaigns[0]
    entries = tuple(
        Entry(run=x.name, group=x.group, refit=x.refit, set=x.revisions) for x in campaigns
    )
    laws = {law.key: law.form for law in first.laws}
    return Recipe(title=first.title, combine_by=first.combine_by, law=laws, runs=entries)  # type: ignore[arg-type]


def documented(campaigns: Sequence[Campaign], examine: Measure | None = None) -> Result:
    """Return G with its recipe and checksums. Unchanged runs come from the cache.

    `examine` measures each campaign in place of the usual way, and must see them all.
    """
    checksums: dict[str, dict[str, str]] = {}

    def measured(campaign: Campaign, *shared: Any) -> list[Contribution]:
        def compute() -> tuple[list[Contribution], dict[str, str]]:
            loaded = campaign.loaded()
            return (examine or measure)(loaded, *shared), _checksums(loaded.load())

        curve = campaign.curve_checksum
        purpose = shared, campaign.laws
        singles, tables = compute() if examine else recalled(campaign, purpose, compute)
        checksums[campaign.uid] = tables | ({"angle_curve": curve} if curve else {})
        return singles

    result = analyze_campaigns(campaigns, measured)
    return replace(with_recipe(result, campaigns), checksums=checksums)


def with_recipe(result: Result, campaigns: Sequence[Campaign]) -> Result:
    recipe = recipe_of(campaigns).model_dump(mode="json", exclude_defaults=True)
    return replace(result, recipe=recipe)


def _checksums(run: RunData) -> dict[str, str]:
    """Return the SHA-256 of each table's contents, which is the same in every store."""
    found = {}
    for name in ("dwells", "ticks", "bridge", "environment"):
        sha = hashlib.sha256()
        for column, values in sorted(getattr(run, name).items()):
            array = values.to_numpy()
            is_number = array.dtype.kind in "biuf"
            data = np.ascontiguousarray(array, "<f8").data if is_number else repr([*array]).encode()
            sha.update(column.encode())
            sha.update(data)
        found[name] = sha.hexdigest()
    if run.lender:
        found["gradients"] = _checksums(run.lender)["bridge"]
    if spans := [(note.from_s, note.to_s) for note in bad_notes(run.notes)]:
        found[BAD_SPANS] = hashlib.sha256(repr(spans).encode()).hexdigest()
    return found
