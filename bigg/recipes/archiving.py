"""An archive that holds a recipe with all its runs, and so gives its result by itself."""

from contextlib import suppress
from pathlib import Path

import tomlkit

from bigg.core.errors import InputError
from bigg.recipes.analysis import CURVE_FILE, Analysis
from bigg.recipes.recipe import Entry, Recipe, read_recipe
from bigg.recipes.sources import Sources
from bigg.store.transfer.archive import PAYLOAD, open_archive, write_archive

RECIPE_FILE = "recipe.toml"
_MAX_RECIPE_BYTES = 10**8  # It repeats every certificate for every run.


def archive(analysis: Analysis, folder: Path) -> list[str]:
    """Archive the runs, with a recipe in which every setting is written out. Return warnings."""
    recipe = analysis.resolved()
    files: dict[str, bytes | Path] = {}
    entries, envelopes, warnings = [], [], []
    for number, (run, entry) in enumerate(zip(analysis.runs, recipe.runs, strict=True), 1):
        source = run.source
        if file := run.config.analysis.angle_curve.file:
            if checksum := run.curve_checksum():
                name = f"curves/{checksum[:8]}/{Path(file).name}"
                files[name] = Path(file)
                entry = entry.model_copy(update={"set": entry.set | {CURVE_FILE: name}})
            else:
                warnings.append(
                    f"The angle curve {file} is missing, so the archive cannot give G by itself; "
                    f"archive again with --set {CURVE_FILE}=FILE."
                )
        if source.run is None:  # An exchange folder.
            place, name = Path(source.name), f"folders/{number}"
            paths = (path for path in place.glob("[!.]*") if path.is_file())
            files |= {f"{name}/{path.name}": path for path in paths}
            entries.append(entry.model_copy(update={"run": name}))
        elif source.run.is_campaign:
            entries.append(entry)
        with suppress(InputError):  # Its secret is on another computer, and it stays blind.
            envelopes.append(source.envelope(run.config))
    if entries:
        tree = recipe.model_copy(update={"runs": tuple(entries)})
        text = tomlkit.dumps(tree.model_dump(mode="json", exclude_defaults=True))
        files[RECIPE_FILE] = text.encode()
    runs = [each.source.run for each in analysis.runs if each.source.run]
    return [*dict.fromkeys(warnings), *write_archive(runs, folder, files, filter(None, envelopes))]


def archived_recipe(folder: Path) -> tuple[Recipe, Sources]:
    """Return an archive's recipe, or else one of all its runs, and where to find them."""
    opened, payload = open_archive(folder), folder / PAYLOAD
    sources = Sources(opened.store.location, payload, opened.warnings)
    try:
        if (payload / RECIPE_FILE).exists():
            return read_recipe(payload / RECIPE_FILE, _MAX_RECIPE_BYTES), sources
        if not (runs := opened.store.runs()):
            raise InputError(f"The archive {folder} holds no runs.")
    except InputError as error:
        raise InputError(" ".join([str(error), *opened.warnings])) from None
    return Recipe(runs=tuple(Entry(run=run.uid) for run in runs)), sources
