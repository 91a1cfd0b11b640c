"""`bigg compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.recipes.comparison import Saved

_HELP = "A folder from `bigg analyze --out`, its result.json, or a recipe."


@command("Analyse")
def compare(
    options: Options,
    first: Annotated[Path, typer.Argument(help=_HELP)],
    second: Annotated[Path, typer.Argument(help=_HELP)],
) -> None:
    """Say which change between two results moved G, and by how many ppm."""
    from bigg.core.printout import Sheet, concise
    from bigg.recipes import comparison
    from bigg.recipes.sources import Sources

    if options.config_file or options.settings:
        raise InputError("Each result has its own settings; leave out --config and --set.")
    results = [_saved(options, path) for path in (first, second)]
    changes = comparison.compare(results[0], results[1], Sources(options.store))
    whole = (results[1].G - results[0].G) / results[0].G

    sheet = Sheet()
    rows = [
        [str(path), concise(each.G, each.u, 1e-11), "blinded" * each.tree["blinded"]]
        for path, each in zip((first, second), results, strict=True)
    ]
    sheet.table("<<<", rows, ["Result", "G × 10¹¹", ""])
    rows = [[each.change, f"{each.relative * 1e6:+z.2f}"] for each in changes]
    sheet.table("<>", [*rows, ["all", f"{whole * 1e6:+z.2f}"]], ["Change", "ppm"])
    options.show(
        sheet,
        {
            "results": [{"value": each.G, "u": each.u} for each in results],
            "relative": whole,
            "changes": [asdict(each) for each in changes],
        },
    )


def _saved(options: Options, path: Path) -> "Saved":
    from bigg.cli.analysis_options import is_recipe, open_analysis
    from bigg.recipes.comparison import Saved

    if is_recipe(str(path)):
        return Saved.of(open_analysis(options, [str(path)]).documented()[1], path)
    return Saved.read(path)
