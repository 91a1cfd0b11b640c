"""Carrying out a recipe."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bigg.analysis.analyze import Campaign, analyze_campaigns
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.exchange.checksums import digest
from bigg.analysis.reduction.changed_settings import flatten, noting_changes
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.combination import Contribution
from bigg.analysis.result.result import Result
from bigg.core.config import Config, revise
from bigg.core.config.certificates import Correlation
from bigg.core.errors import InputError
from bigg.core.logbook import bad_notes
from bigg.core.provenance import software
from bigg.recipes.cache import remembered
from bigg.recipes.recipe import Entry, Recipe, Settings
from bigg.recipes.sources import Source, Sources

CURVE_FILE = "analysis.angle_curve.file"
"""The one setting that makes a result depend on a further file."""
BAD_SPANS = "bad_spans"
"""Among a run's checksums, that of the spans which its logbook marks as bad."""

_NOT_ANALYSED = {"alerts", "twin"}  # And the alerts hold secrets.


@dataclass(frozen=True)
class RecipeRun:
    """A campaign of a recipe, with all the settings under which it is analysed."""

    source: Source
    config: Config
    group: str | None
    refit: bool

    def load(self) -> RunData:
        run = self.source.load()
        if not self.refit:
            return run
        from bigg.analysis.reduction.refit import refit

        # What the run says of blinding and bench stands.
        keys = ("actuator", "burst", "voltmeter1", "voltmeter2")
        revised = run.config.model_copy(update={key: getattr(self.config, key) for key in keys})
        return refit(replace(run, config=revised, metadata=noting_changes(run, revised)))

    def curve_checksum(self) -> str | None:
        """Return the SHA-256 of the angle curve's file, if there is one."""
        file = self.config.analysis.angle_curve.file
        return digest(Path(file)) if file else None

    def entry(self) -> Entry:
        """Return an entry that gives the same by itself, wherever the run is kept."""
        recorded, used = (dict(_given(each)) for each in (self.source.config, self.config))
        changed = {key: x for key, x in used.items() if key not in recorded or recorded[key] != x}
        return Entry(run=self.source.name, group=self.group, refit=self.refit, set=changed)


@dataclass(frozen=True)
class Analysis:
    """A recipe whose runs have been found."""

    recipe: Recipe
    runs: tuple[RecipeRun, ...]

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        sources: Sources,
        base: Path = Path(),
        last_word: Callable[[Config], Config] = lambda config: config,
    ) -> "Analysis":
        """`base` is where the recipe's paths start, and `last_word` the command line's settings."""
        runs = []
        for entry in recipe.runs:
            source = sources.find(entry.run)
            config = source.config
            for layer in (recipe, recipe.groups.get(entry.group or "", Settings()), entry):
                if layer.config or layer.set:
                    settings = _with_paths_from(base, layer.set)
                    config = revise(config, layer.config and base / layer.config, settings)
            config = _with_choices(last_word(config), entry)
            runs.append(RecipeRun(source, config, entry.group, entry.refit))
        return cls(recipe, tuple(runs))

    def resolved(self) -> Recipe:
        """Return the recipe with each run's uid and settings written out, naming no other file."""
        entries = tuple(run.entry() for run in self.runs)
        return Recipe(title=self.recipe.title, combine_by=self.recipe.combine_by, runs=entries)

    def loaded(self) -> "Analysis":
        """Return the same with all data in memory, for those who need them more than once."""

        def kept(run: RecipeRun) -> RecipeRun:
            data = run.load()
            return replace(run, source=replace(run.source, load=lambda: data), refit=False)

        return replace(self, runs=tuple(map(kept, self.runs)))

    def result(self) -> Result:
        """Read every run, and return G. Nothing is kept."""
        return analyze_campaigns([self._campaign(run, None) for run in self.runs])

    def documented(self) -> tuple[Result, dict[str, Any]]:
        """Return G, and its JSON with all that made it. Unchanged runs come from the cache."""
        checksums: dict[str, dict[str, str]] = {}
        result = analyze_campaigns([self._campaign(run, checksums) for run in self.runs])
        return result, result.to_json() | {
            "recipe": self.resolved().model_dump(mode="json", exclude_defaults=True),
            "checksums": checksums,
            "software": software(),
        }

    def _campaign(self, run: RecipeRun, checksums: dict[str, Any] | None) -> Campaign:
        source, by = run.source, self.recipe.combine_by
        envelope = source.envelope(run.config)
        return _RecipeCampaign(source.uids, run.config, envelope, run.load, run, by, checksums)


@dataclass(frozen=True)
class _RecipeCampaign(Campaign):
    run: RecipeRun
    combine_by: tuple[str, ...]
    checksums: dict[str, Any] | None = field(repr=False)
    """Where the checksums of its tables go, under its uid; None if nobody wants them."""

    def measure(
        self, correlations: Sequence[Correlation], background_Nm: Decomposition | None
    ) -> list[Contribution]:
        def compute() -> tuple[list[Contribution], dict[str, str]]:
            data = self.load()
            plain = Campaign(self.uids, self.config, self.envelope, lambda: data)
            singles = plain.measure(correlations, background_Nm)
            return singles, {} if self.checksums is None else _checksums(data)

        if self.checksums is None:
            singles, _ = compute()
        else:
            factor = self.envelope and (self.envelope.factor, self.envelope.opened_utc)
            fingerprint = self.run.source.fingerprint
            curve = self.run.curve_checksum()
            key = fingerprint, self.run.entry().set, self.run.refit, factor, curve
            singles, self.checksums[self.uids[0]] = (
                remembered((*key, correlations, background_Nm), compute)
                if fingerprint
                else compute()
            )
            if curve:
                self.checksums[self.uids[0]]["angle_curve"] = curve
        return [replace(each, group=self._group(each.result.mode)) for each in singles]

    def _group(self, method: str) -> str:
        names = {"group": self.run.group, "method": method}
        chosen = [names[key] for key in names if key in self.combine_by]
        return " ".join(filter(None, chosen)) if all(chosen) else ""


def _with_paths_from(base: Path, settings: dict[str, Any]) -> dict[str, Any]:
    for key, value in flatten(settings):
        if key.lower() == CURVE_FILE and isinstance(value, str):
            return settings | {CURVE_FILE: str(base / os.path.expanduser(value.strip()))}
    return settings


def _with_choices(config: Config, entry: Entry) -> Config:
    settings: dict[str, Any] = {}
    if entry.exclude:
        settings["analysis.exclude"] = sorted({*config.analysis.exclude, *entry.exclude})
    if entry.certificates is not None:
        known = [each.id for each in config.certificates]
        if unknown := [each for each in entry.certificates if each not in known]:
            raise InputError(
                f"Run {entry.run} is to use certificate {unknown[0]}, which is not among those "
                f"given ({', '.join(known) or 'none'}); add it to [[certificates]]."
            )
        chosen = [each for each in config.certificates if each.id in entry.certificates]
        settings["certificates"] = [each.model_dump(exclude_unset=True) for each in chosen]
    return revise(config, settings=settings) if settings else config


def _given(config: Config) -> Iterator[tuple[str, Any]]:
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
    if spans := [(note.from_s, note.to_s) for note in bad_notes(run.notes)]:
        found[BAD_SPANS] = hashlib.sha256(repr(spans).encode()).hexdigest()
    return found
