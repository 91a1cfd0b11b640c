"""`bigg analyze`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.analysis_options import (
    AgainstOption,
    EstimatorOption,
    ExcludeOption,
    LawOption,
    RefitOption,
    RunsArgument,
    is_recipe,
    open_analysis,
)
from bigg.cli.app import Options, command, finite
from bigg.cli.files import save
from bigg.core.text import printable, say

if TYPE_CHECKING:
    from bigg.analysis.analyze import Result


@command("Analyse")
def analyze(
    options: Options,
    runs: RunsArgument,
    estimator: EstimatorOption = None,
    exclude: ExcludeOption = None,
    against: AgainstOption = None,
    law: LawOption = None,
    refit: RefitOption = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the result there, with tables as CSV and LaTeX."),
    ] = None,
) -> None:
    """Compute G and its budget from stored or exported data; combine campaigns, or a recipe's."""
    from bigg.store.transfer.archive import is_archive

    analysis = open_analysis(options, runs, estimator, exclude, against, refit, law)
    if not (out or is_recipe(runs[0]) or is_archive(Path(runs[0]))):
        show(options, analysis.result())
        return
    result, tree = analysis.documented()
    if analysis.recipe.title and not options.json:
        print(printable(analysis.recipe.title))
    show(options, result, tree)
    if out:
        save(out, lambda folder: write_result(result, tree, folder))


def write_result(result: "Result", tree: dict[str, Any], folder: Path) -> None:
    """Save a documented result as JSON, and its tables as CSV and LaTeX."""
    from bigg.analysis.result.tables import write_tables
    from bigg.recipes.comparison import RESULT_FILE

    folder.mkdir(parents=True, exist_ok=True)
    (folder / RESULT_FILE).write_text(json.dumps(finite(tree), indent=2) + "\n", encoding="utf-8")
    write_tables(result, folder)


def show(options: Options, result: "Result", tree: dict[str, Any] | None = None) -> None:
    """Print a result to stdout, and its warnings to stderr."""
    options.show(result, tree or result.to_json())
    for warning in result.doubts:
        say(f"Warning: {warning}")
