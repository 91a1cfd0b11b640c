"""The arguments that say what is to be analysed, and how."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bigg.cli.app import Options
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.analysis.reduction.run_data import RunData
    from bigg.core.config import Config
    from bigg.recipes.analysis import Analysis

RunsArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="RUN|FOLDER...|RECIPE.toml",
        help="Uids, their prefixes, scan ids, `latest` or folders; or one recipe or archive.",
    ),
]
EstimatorOption = Annotated[
    Literal["mean", "balance"] | None, typer.Option(help="Default: the run's own.")
]
ExcludeOption = Annotated[
    list[str] | None,
    typer.Option(metavar="DWELLS", help="More dwells to leave out, from 1, such as 3,17-20."),
]
AgainstOption = Annotated[
    list[str] | None,
    typer.Option(metavar="CHANNEL", help="Fit the torque to this channel too; repeatable."),
]
LawOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=POWER", help="G's error goes as that switch to this power."),
]
RefitOption = Annotated[
    bool, typer.Option("--refit", help="Fit the stored voltmeter bursts again.")
]


def load(options: Options, name: str) -> "RunData":
    """Return the data in the exchange folder of that name, or else of the store's run."""
    from bigg.recipes.sources import Sources

    return Sources(options.store).find(name).load()


def is_recipe(name: str) -> bool:
    return name.lower().endswith(".toml") and not Path(name).is_dir()


def open_analysis(
    options: Options,
    names: Sequence[str],
    estimator: str | None = None,
    exclude: list[str] | None = None,
    against: list[str] | None = None,
    refit: bool = False,
    law: list[str] | None = None,
) -> "Analysis":
    """Return the analysis of a recipe or an archive. Plain runs make a recipe without groups."""
    from bigg.core.config import revise
    from bigg.core.switches import with_switches
    from bigg.recipes.analysis import Analysis
    from bigg.recipes.archiving import archived_recipe
    from bigg.recipes.recipe import Entry, Recipe, dwell_numbers, read_recipe
    from bigg.recipes.sources import Sources
    from bigg.store.transfer.archive import is_archive

    first = Path(names[0])
    if len(names) == 1 and is_archive(first):
        recipe, sources = archived_recipe(first)
    elif not any(map(is_recipe, names)):
        recipe = Recipe(runs=tuple(Entry(run=name) for name in names))
        sources = Sources(options.store)
    elif len(names) == 1:
        recipe, sources = read_recipe(first), Sources(options.store, first.parent)
    else:
        raise InputError("A recipe names all its runs; give it alone, and add the others to it.")
    if exclude and len(recipe.runs) > 1:
        raise InputError(
            "--exclude cannot tell which campaign is meant; name them in a recipe, where each has "
            "its own `exclude`."
        )
    try:
        more = dwell_numbers(exclude or [])
    except ValueError as error:
        raise InputError(f"--exclude: {error}.") from None
    entries = tuple(
        entry.model_copy(update={"exclude": [*entry.exclude, *more], "refit": entry.refit or refit})
        for entry in recipe.runs
    )
    channels = [name.strip() for each in against or () for name in each.split(",")]

    def last_word(config: "Config") -> "Config":
        config = with_switches(options.config(config), laws=law) if law else options.config(config)
        settings: dict[str, Any] = {"analysis.estimator": estimator} if estimator else {}
        if channels:
            settings["analysis.against"] = [*config.analysis.against, *channels]
        return revise(config, settings=settings) if settings else config

    recipe = recipe.model_copy(update={"runs": entries})
    return Analysis.of(recipe, sources, sources.base, last_word)
