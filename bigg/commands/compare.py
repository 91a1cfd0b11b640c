"""`compare`: which change between two results moved G, and by how much."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bigg.analysis.budget.blinding import refuse_mixed
from bigg.analysis.result.result import RESULT_FILE, Result
from bigg.core.config import Settings, Stated
from bigg.core.config.load import validate_as
from bigg.core.errors import InputError
from bigg.core.printout import Sheet, Shown, concise
from bigg.core.text import read_text
from bigg.recipes.campaigns import campaigns_of, is_recipe
from bigg.recipes.provenance import BAD_SPANS, documented
from bigg.recipes.recipe import Entry, Recipe

_MAX_BYTES = 200 * 10**6
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class Saved:
    """A result with what made it."""

    name: str
    G: float
    u: float
    recipe: Recipe
    tree: dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Changes(Shown):
    results: tuple[Saved, Saved]
    table: pd.DataFrame
    """Each `change`, and as `relative` G after it less G before it, over the first result."""

    @property
    def relative(self) -> float:
        first, second = self.results
        return (second.G - first.G) / first.G

    def sheet(self) -> Sheet:
        sheet = Sheet()
        rows = []
        for saved in self.results:
            remark = "blinded" if saved.tree["blinded"] else ""
            rows.append([saved.name, concise(saved.G, saved.u, 1e-11), remark])
        sheet.table("<<<", rows, ["Result", "G × 10¹¹", ""])
        steps = [*self.table.itertuples(index=False), ("all", self.relative)]
        sheet.table("<>", [[name, f"{x * 1e6:+z.2f}"] for name, x in steps], ["Change", "ppm"])
        return sheet

    def _json(self) -> dict[str, Any]:
        return {
            "results": [{"value": saved.G, "u": saved.u} for saved in self.results],
            "relative": self.relative,
            "changes": self.table.to_dict("records"),
        }


def compare(
    first: Any, second: Any, *, config: Stated = None, set: Settings = None, store: Any = None
) -> Changes:
    """Go from the first result to the second one change at a time, analysing after each.

    The steps add up to the whole difference. Where changes interact, the order shares that out.

    Parameters
    ----------
    first, second
        What `analyze` returned, the folder in which it was saved, its result.json, or a recipe.
    store
        Where their runs are. Default: $BIGG_STORE, or else ./bigg-data.
    config, set
        Refused, since each result has its own settings.

    Examples
    --------
    >>> import bigg
    >>> _ = bigg.run(mode="cavendish", duration="4h")
    >>> compare(bigg.analyze(), bigg.analyze(exclude=[1])).table["change"].tolist()
    ['analysis.exclude from as recorded to [1], in run ...']
    """
    if config or set:
        raise InputError("Each result has its own settings; leave out --config and --set.")
    results = _saved(first, store), _saved(second, store)
    campaigns = [found for saved in results for found in campaigns_of(saved.recipe, store=store)]
    refuse_mixed(found.envelope for found in campaigns if not found.config.masses.sources_removed)
    table = pd.DataFrame(_reached(*results, store), columns=["change", "G"])
    before = table["G"].shift(fill_value=results[0].G)
    table["relative"] = (table.pop("G") - before) / results[0].G
    return Changes(results, table)


def _saved(given: Any, store: Any) -> Saved:
    if isinstance(given, Recipe) or is_recipe(given):
        name = "A recipe" if isinstance(given, Recipe) else str(given)
        text = json.dumps(documented(campaigns_of(given, store=store)).to_json())
    elif isinstance(given, Result):
        name, text = f"Run {given.uid[:8]}", json.dumps(given.to_json() | {"recipe": given.recipe})
    else:
        name, path = str(given), Path(given).expanduser()
        text = read_text(path / RESULT_FILE if path.is_dir() else path, _MAX_BYTES)
    try:
        tree = json.loads(text)
        G, recipe = tree["G"], validate_as(Recipe, tree["recipe"])
        return Saved(name, float(G["value"]), float(G["u"]), recipe, tree)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} is not a result with a G and its recipe; save one with "
            "`bigg analyze --out FOLDER`."
        ) from None


def _reached(first: Saved, second: Saved, store: Any) -> Iterator[tuple[str, float]]:
    """Yield each change with the G that it leads to."""
    start, end = _saved(first.recipe, store), _saved(second.recipe, store)
    for saved, now in ((first, start), (second, end)):
        if saved.tree["blinded"] and not (now.tree["blinded"] or now.tree["unblinded_utc"]):
            raise InputError(
                "An earlier release blinded a run that was taken open, and comparing that result "
                "would give the secret away; save it again with `bigg analyze --out`."
            )
    if start.G != first.G:
        yield _since(first, start), start.G
    waiting: list[str] = []
    for change, recipe in _steps(first.recipe, second.recipe):
        waiting.append(change)
        try:
            G = _saved(recipe, store).G
        except InputError:  # Some changes make sense only together.
            continue
        yield "; ".join(waiting), G
        waiting = []
    if waiting:
        yield "; ".join(waiting), end.G
    if end.G != second.G:
        yield f"undoing {_since(second, end)}", second.G


def _since(then: Saved, now: Saved) -> str:
    """Name what makes the same recipe give another G today."""
    new = now.tree["checksums"]
    old = then.tree.get("checksums", new)  # A result that was never saved has none.
    changed = {
        name
        for uid in old.keys() & new.keys()
        for name in {**old[uid], **new[uid]}
        if old[uid].get(name) != new[uid].get(name)
    }
    causes = {
        "the unblinding": then.tree.get("blinded") != now.tree.get("blinded"),
        "changed data": changed - {BAD_SPANS},
        # A run that is marked bad as a whole has no checksums.
        "a later note in the logbook": BAD_SPANS in changed or old.keys() != new.keys(),
        "this version": then.tree.get("software") not in (None, now.tree["software"]),
    }
    return " and ".join(cause for cause in causes if causes[cause]) or "an unknown cause"


def _steps(first: Recipe, second: Recipe) -> Iterator[tuple[str, Recipe]]:
    """Yield each change, and the recipe that has all changes up to it."""
    entries = {entry.run: entry for entry in first.runs}
    wanted = {entry.run: entry for entry in second.runs}

    def so_far() -> Recipe:
        return first.model_copy(update={"runs": tuple(entries.values())})

    # Runs leave first and join last, so that a setting changes in all that are there.
    for name in [name for name in entries if name not in wanted]:
        del entries[name]
        yield f"run {_short(name)} removed", so_far()
    alike = defaultdict(list)
    for name in entries:
        old, new = _choices(entries[name]), _choices(wanted[name])
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                alike[key, _shown(old.get(key)), _shown(new.get(key))].append(name)
    for (key, old_text, new_text), names in alike.items():
        for name in names:
            entries[name] = _with(entries[name], key, wanted[name])
        where = f"run {_short(names[0])}" if len(names) == 1 else f"{len(names)} runs"
        is_long = len(old_text + new_text) > 2 * _LONGEST_VALUE
        yield f"{key}{'' if is_long else f' from {old_text} to {new_text}'}, in {where}", so_far()
    for name in [name for name in wanted if name not in entries]:
        entries[name] = wanted[name]
        yield f"run {_short(name)} added", so_far()
    recipe = so_far()
    for key in ("law", "combine_by"):
        if (before := getattr(first, key)) != (after := getattr(second, key)):
            recipe = recipe.model_copy(update={key: after})
            yield f"{key} from {_shown(before)} to {_shown(after)}", recipe


def _choices(entry: Entry) -> dict[str, Any]:
    return {"group": entry.group, "refit": entry.refit, **entry.set}


def _with(entry: Entry, key: str, wanted: Entry) -> Entry:
    if key in ("group", "refit"):
        return entry.model_copy(update={key: getattr(wanted, key)})
    kept = {each: x for each, x in entry.set.items() if each != key}
    changed = {each: x for each, x in wanted.set.items() if each == key}
    return entry.model_copy(update={"set": kept | changed})


def _shown(value: Any) -> str:
    return "as recorded" if value is None else json.dumps(value, ensure_ascii=False)


def _short(name: str) -> str:
    return Path(name).name if Path(name).is_absolute() else name[:8]
