"""The rows of many campaigns, from the cache where it has them, and the changes among them."""

import math
from collections.abc import Sequence
from functools import partial

from bigg.analysis.campaign import Campaign
from bigg.analysis.trends.changes import changes_of
from bigg.analysis.trends.row import OF_GRAVITY, Mark, Row, kind_of
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.recipes.cache import recalled
from bigg.recipes.campaigns import campaigns_of
from bigg.store import Store

_COMPARED = 30  # So many campaigns tell a step well, and the first day need not analyse years.


def rows_of(campaigns: Sequence[Campaign]) -> tuple[list[Row], list[Doubt]]:
    """Return a row for each, oldest first, and why any of them has no figures."""
    rows, doubts = [], []
    for campaign in {campaign.uid: campaign for campaign in campaigns}.values():
        try:
            found = recalled(campaign, "trends", partial(_row, campaign))
        except InputError as error:  # Such as a missing envelope, which may yet be found.
            found = str(error)
        if isinstance(found, str):
            doubts.append(Doubt("no_figures", found).about(f"Run {campaign.uid[:8]}"))
            start = campaign.start or {}
            known = (start.get(key, "") for key in ("mode", "bench"))
            found = Row(campaign.uid, start.get("time", math.nan), *known)
        rows.append(found)
    return in_order(rows), doubts


def in_order(rows: Sequence[Row]) -> list[Row]:
    """Return them by date; or as they are, if one has none."""
    is_dated = not any(math.isnan(row.start_s) for row in rows)
    return sorted(rows, key=lambda row: row.start_s) if is_dated else list(rows)


def marks_of(rows: Sequence[Row], store: Store) -> list[Mark]:
    """Return the notes on the bench and on these runs, and their certificates, by date."""
    marks = {Mark(note.written_s, "note", note.text) for note in store.bench_notes()}
    marks.update(mark for row in rows for mark in row.marks if not math.isnan(mark.time_s))
    return sorted(marks)


def apparatus_text(location: str, uid: str) -> str:
    """Return, for an alert, a campaign's figures and what has changed in it. It has no G or ΔN."""
    store = Store(location)
    runs = [run for run in store.runs() if run.is_campaign]
    runs = runs[: [run.uid for run in runs].index(uid) + 1][-_COMPARED:]
    rows = [row.without(OF_GRAVITY) for row in rows_of(campaigns_of(runs, store=store))[0]]
    figures = next(row.figures for row in rows if row.uid == uid)
    kinds = {name: kind_of(name) for name in ("period", "Q", "zero", "drift") if name in figures}
    texts = (f"{x.title} {x.text(figures[name])} {x.unit}".strip() for name, x in kinds.items())
    lines = [f"So far: {', '.join(texts) or 'too few dwells for a result'}."]
    lines += [str(x) for x in changes_of(rows, marks_of(rows, store)) if x.uid == uid]
    return "\n".join(lines)


def _row(campaign: Campaign) -> Row | str:
    from bigg.analysis.analyze import analyze  # It takes longer to import than 200 rows to recall.

    run = campaign.load()
    try:
        return Row.of(run, analyze(run, campaign.config))
    except InputError as error:  # Worth remembering too.
        return str(error)
