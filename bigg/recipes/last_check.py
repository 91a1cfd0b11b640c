"""The choices with which a blind result was last cross-checked, kept beside its envelope.

A cut that is chosen once G is known may be chosen for its effect, so `unblind` names any change.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bigg.analysis.budget.blinding import Envelope, crosscheck_path
from bigg.analysis.campaign import Campaign
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.logbook import bad_notes
from bigg.core.outputs import write_whole
from bigg.core.printout import jsonable
from bigg.core.text import printable
from bigg.recipes.campaigns import campaigns_of, is_recipe
from bigg.recipes.provenance import recipe_of

_MOST_NAMED = 6


def record_check(runs: Any, campaigns: Sequence[Campaign]) -> None:
    """Note that the campaigns which `runs` names have been cross-checked, if they are blind."""
    envelopes = (campaign.envelope for campaign in campaigns)
    for envelope in {one.id: one for one in envelopes if one and not one.opened_utc}.values():
        record = {
            "utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "recipe": _recipe_named(runs),
            "choices": _choices(campaigns),
        }
        with suppress(OSError):  # A reader may not write there. `unblind` then knows of no check.
            crosscheck_path(envelope).parent.mkdir(exist_ok=True)
            write_whole(crosscheck_path(envelope), json.dumps(record, indent=2))


def since_last_check(
    envelope: Envelope, runs: Any, **options: Any
) -> tuple[str | None, tuple[Doubt, ...]]:
    """Return when the last blind cross-check was, and a doubt if the choices have changed since.

    Today's choices are those of `runs` and `options`, or else of the recipe that was checked.
    """
    try:
        record = json.loads(crosscheck_path(envelope).read_bytes())
    except (OSError, ValueError):
        return None, ()
    before, recipe = record["choices"], _recipe_named(runs) or record["recipe"]
    try:
        now = _choices(campaigns_of(recipe or runs, **options))
    except InputError as error:
        changes = [f"the recipe cannot be followed now ({error})"]
    else:
        uids = before | now if recipe else now
        changes = [x for uid in uids for x in _changes(uid, before.get(uid), now.get(uid))]
    if not changes:
        return record["utc"], ()
    more = f"; and {len(changes) - _MOST_NAMED} more" if len(changes) > _MOST_NAMED else ""
    doubt = Doubt(
        "changed_since_crosscheck",
        f"The {'recipe has' if recipe else 'settings have'} changed since the last blind "
        f"cross-check: {printable('; '.join(changes[:_MOST_NAMED]))}{more}.",
        "Cross-check the final choices while they are blind, or report the change.",
    )
    return record["utc"], (doubt,)


def _recipe_named(runs: Any) -> str | None:
    first = runs[0] if isinstance(runs, list | tuple) else runs
    return str(Path(first).expanduser().resolve()) if is_recipe(first) else None


def _choices(campaigns: Sequence[Campaign]) -> dict[str, dict[str, Any]]:
    """Return, by uid, all that was chosen for each campaign after it was taken."""
    recipe, found = recipe_of(campaigns), {}
    shared = recipe.model_dump(exclude={"runs", "title"})
    for campaign, entry in zip(campaigns, recipe.runs, strict=True):
        spans_s = [(note.from_s, note.to_s) for note in bad_notes(campaign.notes)]
        others = {"spans marked bad": spans_s, "angle curve": campaign.curve_checksum}
        found[campaign.uid] = shared | entry.model_dump(exclude={"run", "set"}) | entry.set | others
    return jsonable(found)


def _changes(uid: str, before: dict[str, Any] | None, now: dict[str, Any] | None) -> list[str]:
    if before is None or now is None:
        return [f"run {uid[:8]} was {'dropped' if now is None else 'not checked'}"]
    return [f"{key} of run {uid[:8]}" for key in before | now if before.get(key) != now.get(key)]
