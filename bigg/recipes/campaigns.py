"""From whatever names one or more campaigns to those campaigns, each with its settings."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from bigg.analysis.budget.laws import Law
from bigg.analysis.campaign import Campaign
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, Settings, Stated, revise
from bigg.core.config.base import flatten
from bigg.core.config.load import PATH_KEYS
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.switches import is_switched, with_switches
from bigg.recipes.cache import fingerprint
from bigg.recipes.recipe import (
    ARCHIVED_RECIPE,
    GRADIENTS,
    Entry,
    Layer,
    Recipe,
    dwell_numbers,
    read_recipe,
)
from bigg.store.loading import as_store, find_run, load_run, names_folder
from bigg.store.location import PAYLOAD, is_archive
from bigg.store.runs import Run, find
from bigg.store.tables import all_uids, recorded_config

_MAX_ARCHIVED_BYTES = 10**8  # An archive's recipe repeats every certificate for every run.


def campaigns_of(
    runs: Any,
    *,
    config: Stated | Sequence[Stated] = None,
    set: Settings = None,
    store: Any = None,
    estimator: str | None = None,
    exclude: Any = None,
    against: str | Sequence[str] | None = None,
    law: Settings = None,
    refit: bool = False,
) -> list[Campaign]:
    """Return the campaigns that `bigg.analyze` takes with these arguments.

    Each starts from the settings that it recorded. Any recipe revises them, and then the arguments.
    """
    campaigns = _named(list(runs) if isinstance(runs, list | tuple) else [runs], store)
    configs = config if isinstance(config, list | tuple) else [config] * len(campaigns)
    if len(configs) != len(campaigns):
        raise InputError(f"Give one configuration, or one for each of the {len(campaigns)} runs.")
    try:
        excluded = dwell_numbers([] if exclude is None else exclude)
    except ValueError as error:
        raise InputError(f"--exclude: {error}.") from None
    if excluded and len(campaigns) > 1:
        raise InputError(
            "--exclude cannot tell which campaign is meant; name them in a recipe, where each has "
            "its own `exclude`."
        )
    channels = [name.strip() for names in _texts(against) for name in names.split(",")]
    laws = {each.key: each for each in (*campaigns[0][0].laws, *map(Law.parse, _texts(law)))}

    def revised(campaign: Campaign, entry: Entry, stated: Any) -> Campaign:
        own = revise(campaign.config, stated, set) if stated or set else campaign.config
        if switched := [f"{key}={laws[key].form}" for key in laws if is_switched(own, key)]:
            own = with_switches(own, laws=switched)
        choices = _certificates(own, entry)
        if estimator:
            choices["analysis.estimator"] = estimator
        if channels:
            choices["analysis.against"] = [*own.analysis.against, *channels]
        if entry.exclude or excluded:
            choices["analysis.exclude"] = sorted({*own.analysis.exclude, *entry.exclude, *excluded})
        own = revise(own, settings=choices) if choices else own
        campaign = replace(campaign, config=own, refit=entry.refit or refit, laws=(*laws.values(),))
        return _with_lender(campaign, store)

    return [revised(*named, stated) for named, stated in zip(campaigns, configs, strict=True)]


def is_recipe(name: Any) -> bool:
    """Tell whether `name` is the path of a recipe."""
    is_path = isinstance(name, str | os.PathLike)
    return is_path and str(name).lower().endswith(".toml") and not os.path.isdir(name)


def _texts(given: Any) -> list[str]:
    """Return an option as the command line has it: a list of texts, with KEY=VALUE for a dict."""
    if isinstance(given, dict):
        return [f"{key}={value}" for key, value in given.items()]
    return [given] if isinstance(given, str) else list(given or ())


def _named(names: list[Any], store: Any) -> list[tuple[Campaign, Entry]]:
    """Return each campaign under the settings of any recipe, with its entry there."""
    if not names:
        raise InputError('Name at least one run, such as "latest".')
    only = names[0] if len(names) == 1 else None
    if isinstance(only, Recipe):
        return _of_recipe(only, Path(), store)
    if isinstance(only, str | os.PathLike):
        if is_archive(path := Path(only).expanduser()):
            return _of_archive(path)
        if is_recipe(only):
            return _of_recipe(read_recipe(path), path.parent, store)
    if any(map(is_recipe, names)):
        raise InputError("A recipe names all its runs; give it alone, and add the others to it.")
    campaigns = map(_finder(store, Path()), names)
    return [(campaign, Entry(run=campaign.name)) for campaign in campaigns]


def _of_recipe(recipe: Recipe, base: Path, store: Any) -> list[tuple[Campaign, Entry]]:
    if not recipe.runs:
        raise InputError("The recipe names no runs.")
    found, campaigns = _finder(store, base), []
    laws = tuple(map(Law.parse, _texts(recipe.law)))
    for entry in recipe.runs:
        campaign = found(entry.run)
        config = campaign.recorded
        for layer in (recipe, recipe.groups.get(entry.group or "", Layer()), entry):
            if layer.config or layer.set:
                settings = _with_paths_from(base, layer.set)
                config = revise(config, layer.config and base / layer.config, settings)
        campaign = replace(campaign, title=recipe.title, combine_by=recipe.combine_by, laws=laws)
        campaign = replace(campaign, config=config, group=entry.group, is_from_recipe=True)
        campaigns.append((campaign, entry))
    return campaigns


def _of_archive(folder: Path) -> list[tuple[Campaign, Entry]]:
    """Follow an archive's recipe, or else take all its runs. Any damage goes with each of them."""
    from bigg.store.transfer.archive import open_archive

    archive, payload = open_archive(folder), folder / PAYLOAD
    try:
        if (payload / ARCHIVED_RECIPE).exists():
            recipe = read_recipe(payload / ARCHIVED_RECIPE, _MAX_ARCHIVED_BYTES)
        elif runs := archive.store.runs():
            recipe = Recipe(runs=tuple(Entry(run=run.uid) for run in runs))
        else:
            raise InputError(f"The archive {folder} holds no runs.")
        campaigns = _of_recipe(recipe, payload, archive.store)
    except InputError as error:
        raise InputError(" ".join([str(error), *archive.warnings])) from None
    if not archive.doubts:
        return campaigns
    return [(_doubting(campaign, archive.doubts), entry) for campaign, entry in campaigns]


def _doubting(campaign: Campaign, doubts: tuple[Doubt, ...]) -> Campaign:
    def read() -> RunData:
        run = campaign.read()
        return replace(run, doubts=(*doubts, *run.doubts))

    return replace(campaign, read=read, fingerprint=None)


def _with_lender(campaign: Campaign, store: Any) -> Campaign:
    """Find the run in `analysis.gradients`, and give it there the name that will stay the same."""
    if not isinstance(name := campaign.config.analysis.gradients, str):
        return campaign
    try:
        lender = _finder(campaign.store or store, Path())(name)
    except InputError as error:
        raise InputError(f"{GRADIENTS}: {error}") from None
    config = revise(campaign.config, settings={GRADIENTS: lender.name})
    both = campaign.fingerprint, lender.fingerprint
    return replace(campaign, config=config, lender=lender, fingerprint=both if all(both) else None)


def _finder(store: Any, base: Path) -> Callable[[Any], Campaign]:
    """Return a function that finds one campaign. The store is listed once, and only if need be."""

    @cache
    def listed() -> list[Run]:
        return as_store(store).runs()

    def found(name: Any) -> Campaign:
        if isinstance(name, RunData):
            return replace(Campaign.of(name), store=store)
        if isinstance(name, os.PathLike) or (isinstance(name, str) and names_folder(name, base)):
            return _in_folder(base / Path(name).expanduser())
        if isinstance(name, str | int):
            name = find(listed(), name, as_store(store).location)
        own, run = find_run(name, store)
        config = recorded_config(run)
        campaign = Campaign(tuple(all_uids(run)), config, config, partial(own.load, run), run.notes)
        return replace(campaign, store=own, start=run.start, fingerprint=fingerprint(own, run))

    return found


def _in_folder(folder: Path) -> Campaign:
    if is_archive(folder):
        raise InputError(
            f"{folder} is an archive, which names all its runs and their settings; give it alone "
            "to `bigg analyze` or `bigg report`, or else `bigg import` it first."
        )
    return replace(Campaign.of(load_run(folder)), folder=folder.resolve())


def _with_paths_from(base: Path, settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {
        key.lower(): str(base / os.path.expanduser(value.strip()))
        for key, value in flatten(settings)
        if isinstance(value, str)
        and (key.lower() in PATH_KEYS or (key.lower() == GRADIENTS and names_folder(value, base)))
    }


def _certificates(config: Config, entry: Entry) -> dict[str, Any]:
    """Return the setting that holds a run to the certificates which its entry names."""
    if entry.certificates is None:
        return {}
    known = [certificate.id for certificate in config.certificates]
    if unknown := [name for name in entry.certificates if name not in known]:
        raise InputError(
            f"Run {entry.run} is to use certificate {unknown[0]}, which is not among those "
            f"given ({', '.join(known) or 'none'}); add it to [[certificates]]."
        )
    chosen = (given for given in config.certificates if given.id in entry.certificates)
    return {"certificates": [given.model_dump(exclude_unset=True) for given in chosen]}
