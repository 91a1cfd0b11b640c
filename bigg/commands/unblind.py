"""`unblind`."""

from contextlib import suppress
from typing import Any

from bigg.analysis.budget import blinding
from bigg.analysis.budget.blinding import Envelope, refuse_mixed
from bigg.core.config import Settings, Stated
from bigg.core.doubts import Doubt
from bigg.core.errors import BiggError, InputError
from bigg.core.printout import Notice
from bigg.core.text import printable, say
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.last_check import since_last_check
from bigg.store import Store
from bigg.store.loading import as_store

_COLUMNS = ("uid", "started", "bench", "store")


def unblind(
    run: Any, *, yes: bool = False, config: Stated = None, set: Settings = None, store: Any = None
) -> Notice:
    """Lift the blinding for good, from a campaign and all that share its factor.

    Parameters
    ----------
    run
        As for `analyze`. Several campaigns must share one factor.
    yes
        Go ahead at once. Otherwise it lists the campaigns that it would open, and asks.
    config, set
        The final settings, to be compared with those of the last blind cross-check. Another
        program's data need those that blinded them.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> import bigg
    >>> bigg.run(mode="cavendish", duration="3h", set={"blinding.enabled": True}).blinded
    True
    >>> _ = unblind("latest", yes=True)
    >>> bigg.analyze("latest").blinded
    False
    """
    campaign, *others = campaigns_of(run, config=config, set=set, store=store)
    uid, envelope = campaign.uid, campaign.envelope
    refuse_mixed(found.envelope for found in (campaign, *others))
    if envelope is None:
        raise InputError(f"Run {uid[:8]} is not blind; `bigg analyze` shows its true result.")
    campaigns, doubts = _campaigns_in(envelope, as_store(campaign.store or store).location)
    checked_utc, changed = since_last_check(envelope, run, config=config, set=set, store=store)
    doubts, checked = doubts + changed, _on_crosscheck(checked_utc, bool(changed))
    if not envelope.opened_utc:
        for named in (campaign, *others):
            facts = {"uid": named.uid, "store": str(named.folder or "")}
            campaigns.setdefault(named.uid, dict.fromkeys(_COLUMNS) | facts)
        if not yes:
            _ask([*map(_described, campaigns.values()), checked, *map(str, doubts)])
    opened = blinding.unblind(envelope)
    text = f"Run {uid[:8]} was unblinded at {opened.opened_utc}; its true result is now shown."
    opening = {
        "blinded": False,
        "uid": uid,
        "envelope": opened.name,
        "unblinded_utc": opened.opened_utc,
        "campaigns": list(campaigns.values()),
        "crosschecked_utc": checked_utc,
    }
    return Notice("\n".join([*map(_described, campaigns.values()), checked, text]), opening, doubts)


def _campaigns_in(
    envelope: Envelope, store: str
) -> tuple[dict[str, dict[str, Any]], tuple[Doubt, ...]]:
    """Return the blind runs with this factor by uid, from every store that has used it."""
    campaigns: dict[str, dict[str, Any]] = {}
    doubts = []
    for location in dict.fromkeys(filter(None, (store, envelope.store, *envelope.other_stores))):
        runs = {}
        with suppress(BiggError):
            runs = {run.uid: run for run in Store(location).runs()}
        if not runs and location != store:
            text = f"Any campaigns of this envelope that were in {location} are opened too."
            doubts.append(Doubt("store_unread", f"{text} That store cannot be read now."))
        for start, own in blinding.sealed_among(run.start for run in runs.values()):
            if own.id == envelope.id:
                facts = runs[start["uid"]].to_json() | {"store": location}
                campaigns.setdefault(start["uid"], {key: facts[key] for key in _COLUMNS})
    return campaigns, tuple(doubts)


def _described(run: dict[str, Any]) -> str:
    facts = [run["uid"][:8], run["started"], run["bench"], printable(run["store"])]
    return "Run " + ", ".join(filter(None, facts))


def _on_crosscheck(checked_utc: str | None, has_changed: bool) -> str:
    if checked_utc is None:
        return "No blind cross-check is on record."
    if has_changed:
        return f"The last blind cross-check, at {checked_utc}, was of another analysis."
    return f"Recipe and settings are the same as in the last blind cross-check, at {checked_utc}."


def _ask(listing: list[str]) -> None:
    say("This unblinds these runs, with all their copies, and cannot be undone.")
    say("\n".join(listing))
    say("Are cuts, corrections and budget final? [y/N]")
    with suppress(EOFError):
        if input().strip().lower() in ("y", "yes"):
            return
    raise BiggError("Still blind; answer y, or pass --yes, to unblind.")
