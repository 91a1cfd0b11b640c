"""`unblind`."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bigg.analysis.budget import blinding
from bigg.analysis.budget.blinding import Envelope, refuse_mixed
from bigg.core.config import Settings, Stated
from bigg.core.doubts import Doubt
from bigg.core.errors import BiggError, InputError
from bigg.core.printout import Sheet, Shown
from bigg.core.text import printable, say
from bigg.recipes.campaigns import campaigns_of
from bigg.store import Store
from bigg.store.loading import as_store

_COLUMNS = ("uid", "started", "bench", "store")


@dataclass(frozen=True, repr=False)
class Unblinding(Shown):
    uid: str
    envelope: str
    unblinded_utc: str | None
    campaigns: tuple[dict[str, Any], ...]
    """The uid, start, bench and store of each run that this opened."""
    doubts: tuple[Doubt, ...]

    def sheet(self) -> Sheet:
        sheet = _listing(self.campaigns)
        sheet.sentence(
            f"Run {self.uid[:8]} was unblinded at {self.unblinded_utc}. "
            "`bigg analyze` now shows its true result."
        )
        return sheet

    def _json(self) -> dict[str, Any]:
        keys = ("uid", "envelope", "unblinded_utc", "campaigns")
        return {"blinded": False} | {key: getattr(self, key) for key in keys}


def unblind(
    run: Any, *, yes: bool = False, config: Stated = None, set: Settings = None, store: Any = None
) -> Unblinding:
    """Lift the blinding for good, from a campaign and all that share its factor.

    Parameters
    ----------
    run
        As for `analyze`. Several campaigns must share one factor.
    yes
        Go ahead at once. Otherwise it lists the campaigns that it would open, and asks.
    config, set
        Needed only for another program's data, which these settings blinded.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.
    """
    campaign, *others = campaigns_of(run, config=config, set=set, store=store)
    uid, envelope = campaign.uid, campaign.envelope
    refuse_mixed(found.envelope for found in (campaign, *others))
    if envelope is None:
        raise InputError(f"Run {uid[:8]} is not blind; `bigg analyze` shows its true result.")
    campaigns, doubts = _campaigns_in(envelope, as_store(campaign.store or store).location)
    if not envelope.opened_utc:
        for named in (campaign, *others):
            facts = {"uid": named.uid, "store": str(named.folder or "")}
            campaigns.setdefault(named.uid, dict.fromkeys(_COLUMNS) | facts)
        if not yes:
            _ask(tuple(campaigns.values()), doubts)
    opened = blinding.unblind(envelope)
    return Unblinding(uid, opened.name, opened.opened_utc, tuple(campaigns.values()), doubts)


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


def _listing(campaigns: tuple[dict[str, Any], ...]) -> Sheet:
    sheet = Sheet()
    rows = [
        [run["uid"][:8], run["started"] or "", run["bench"] or "", printable(run["store"])]
        for run in campaigns
    ]
    sheet.table("<<<<", rows, ["Run", "Started", "Bench", "In"])
    return sheet


def _ask(campaigns: tuple[dict[str, Any], ...], doubts: tuple[Doubt, ...]) -> None:
    say("This unblinds these runs, with all their copies, and cannot be undone.")
    for line in (*_listing(campaigns).as_text().splitlines(), *map(str, doubts)):
        say(line)
    say("Are cuts, corrections and budget final? [y/N]")
    with suppress(EOFError):
        if input().strip().lower() in ("y", "yes"):
            return
    raise BiggError("Still blind; answer y, or pass --yes, to unblind.")
