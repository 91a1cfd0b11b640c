"""Which change between two results moved G, and by how much."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigg.analysis.budget.blinding import refuse_mixed
from bigg.core.config.load import validate_as
from bigg.core.errors import InputError
from bigg.core.text import read_text
from bigg.recipes.analysis import BAD_SPANS, Analysis
from bigg.recipes.recipe import Entry, Recipe
from bigg.recipes.sources import Sources

RESULT_FILE = "result.json"
_MAX_BYTES = 200 * 10**6
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class Saved:
    """A result with what made it."""

    G: float
    u: float
    recipe: Recipe
    tree: dict[str, Any]

    @classmethod
    def of(cls, tree: Any, name: object) -> "Saved":
        try:
            recipe = validate_as(Recipe, tree["recipe"])
            return cls(float(tree["G"]["value"]), float(tree["G"]["u"]), recipe, tree)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{name} is not a result with a G and its recipe; save one with "
                "`bigg analyze --out FOLDER`."
            ) from None

    @classmethod
    def read(cls, path: Path) -> "Saved":
        path = path / RESULT_FILE if path.is_dir() else path
        try:
            return cls.of(json.loads(read_text(path, _MAX_BYTES)), path)
        except ValueError:
            return cls.of(None, path)


@dataclass(frozen=True)
class Change:
    change: str
    relative: float
    """G after it less G before it, over the first result."""


def compare(first: Saved, second: Saved, sources: Sources) -> list[Change]:
    """Go from the first recipe to the second one change at a time, analysing after each.

    The steps add up to the whole difference. Where changes interact, the order shares that out.
    """

    def today(recipe: Recipe) -> Saved:
        return Saved.of(Analysis.of(recipe, sources).documented()[1], "A recipe")

    runs = [run for saved in (first, second) for run in Analysis.of(saved.recipe, sources).runs]
    refuse_mixed(r.source.envelope(r.config) for r in runs if not r.config.masses.sources_removed)
    start, end = today(first.recipe), today(second.recipe)
    for saved, now in ((first, start), (second, end)):
        if saved.tree["blinded"] and not (now.tree["blinded"] or now.tree["unblinded_utc"]):
            raise InputError(
                "An earlier release blinded a run that was taken open, and comparing that result "
                "would give the secret away; save it again with `bigg analyze --out`."
            )
    reached = [(_since(first, start), start.G)] if start.G != first.G else []
    waiting: list[str] = []
    for change, recipe in _steps(first.recipe, second.recipe):
        waiting.append(change)
        if not recipe.runs:
            continue
        try:
            reached.append(("; ".join(waiting), today(recipe).G))
        except InputError:  # Some changes make sense only together.
            continue
        waiting = []
    if waiting:
        reached.append(("; ".join(waiting), end.G))
    if end.G != second.G:
        reached.append((f"undoing {_since(second, end)}", second.G))
    before = [first.G, *(G for _, G in reached)]
    return [
        Change(name, (G - old) / first.G) for (name, G), old in zip(reached, before, strict=False)
    ]


def _since(then: Saved, now: Saved) -> str:
    """Name what makes the same recipe give another G today."""
    old, new = (each.tree.get("checksums", {}) for each in (then, now))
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
        "this version": then.tree.get("software") != now.tree.get("software"),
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
    if first.combine_by != second.combine_by:
        yield f"combine_by from {_shown(first.combine_by)} to {_shown(second.combine_by)}", second


def _choices(entry: Entry) -> dict[str, Any]:
    return {"group": entry.group, "refit": entry.refit, **entry.set}


def _with(entry: Entry, key: str, wanted: Entry) -> Entry:
    if key in ("group", "refit"):
        return entry.model_copy(update={key: getattr(wanted, key)})
    kept = {each: x for each, x in entry.set.items() if each != key}
    return entry.model_copy(
        update={"set": kept | {k: x for k, x in wanted.set.items() if k == key}}
    )


def _shown(value: Any) -> str:
    return "as recorded" if value is None else json.dumps(value, ensure_ascii=False)


def _short(name: str) -> str:
    return Path(name).name if Path(name).is_absolute() else name[:8]
