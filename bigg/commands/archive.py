"""`archive`: runs with their recipe, so that they give their result by themselves."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from bigg.analysis.campaign import Campaign
from bigg.core.config import Settings, Stated
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.printout import Notice
from bigg.core.streams import ELSEWHERE
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.provenance import recipe_of
from bigg.recipes.recipe import ARCHIVED_RECIPE, CURVE_FILE, GRADIENTS
from bigg.store import Run, Store
from bigg.store.loading import find_run
from bigg.store.transfer.archive import portable_name, write_archive


def archive(
    runs: Any, *, out: str | Path, config: Stated = None, set: Settings = None, store: Any = None
) -> Notice:
    """Keep runs for good, as a BagIt bag with all raw data, notes, settings and certificates.

    Parameters
    ----------
    runs, config, set, store
        As for `analyze`, which takes the archive too. A blind run stays blind.
    out
        A new or empty folder.

    Examples
    --------
    >>> import bigg
    >>> taken = bigg.run(mode="cavendish", duration="3h")
    >>> _ = archive("latest", out="bag")
    >>> bigg.analyze("bag").G == taken.G
    True
    """
    campaigns, folder = campaigns_of(runs, config=config, set=set, store=store), Path(out)
    recipe = recipe_of(campaigns)
    files: dict[str, bytes | Path] = {}
    stored: dict[str, Run] = {}
    stores: dict[str, Store] = {}
    entries, envelopes, doubts = [], [], []

    def kept(campaign: Campaign, place: str) -> str:
        """Take in a stored run, or put a folder in this place. Return its name in the archive."""
        if not campaign.folder:
            own, stored[campaign.uid] = find_run(campaign.uid, campaign.store)
            stores[own.location] = own
            return campaign.uid
        paths = (path for path in campaign.folder.glob("[!.]*") if path.is_file())
        files.update({f"{place}/{path.name}": path for path in paths})
        return place

    for number, (campaign, entry) in enumerate(zip(campaigns, recipe.runs, strict=True), 1):
        file = campaign.config.analysis.angle_curve.file
        if file and (checksum := campaign.curve_checksum):
            name = portable_name(f"curves/{checksum[:8]}/{Path(file).name}")
            files[name] = Path(file)
            entry = entry.model_copy(update={"set": entry.set | {CURVE_FILE: name}})
        elif file:
            text = f"The angle curve {file} is missing, so the archive cannot give G by itself."
            doubts.append(Doubt("curve_missing", text, f"Archive with --set {CURVE_FILE}=FILE."))
        if campaign.lender:
            name = kept(campaign.lender, f"folders/{number}-gradients")
            entry = entry.model_copy(update={"set": entry.set | {GRADIENTS: name}})
        name = kept(campaign, f"folders/{number}")
        is_campaign = campaign.folder or stored[campaign.uid].is_campaign
        if is_campaign or (campaign.read().dwells["position"] != ELSEWHERE).any():  # It gives G.
            entries.append(entry.model_copy(update={"run": name}))
        with suppress(InputError):  # Its secret is on another computer, and it stays blind.
            envelopes.append(campaign.envelope)
    if entries:
        recipe = recipe.model_copy(update={"runs": tuple(entries)})
        text = tomlkit.dumps(recipe.model_dump(mode="json", exclude_defaults=True))
        files[ARCHIVED_RECIPE] = text.encode()
    bench = [run for own in stores.values() for run in own.bench()]
    doubts += write_archive([*stored.values(), *bench], folder, files, filter(None, envelopes))
    uids = list(dict.fromkeys(campaign.uid for campaign in campaigns))
    size = sum(path.stat().st_size for path in folder.expanduser().rglob("*") if path.is_file())
    what = f"run {uids[0][:8]}" if len(uids) == 1 else f"{len(uids)} runs"
    facts = {"uid": uids[0], "uids": uids, "folder": folder, "bytes": size}
    return Notice(f"Archived {what} in {folder}, {size / 1e6:.1f} MB.", facts, gathered(doubts))
