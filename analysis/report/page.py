"""Putting the report together."""

import base64
import io
import json
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from bigg.analysis.analyze import Result, analyze_campaigns
from bigg.analysis.campaign import Campaign
from bigg.analysis.crosscheck.examine import crosscheck
from bigg.analysis.crosscheck.findings import Crosscheck
from bigg.analysis.figures.readings import Span
from bigg.analysis.reduction.exclusions import MarkedBad
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.analysis.report.campaign import MOST_CLOSE_UPS, Chapter, describe, status_of, with_data
from bigg.analysis.report.plates import Plate, crosscheck_plate, result_plates, torques_plate
from bigg.analysis.report.wording import as_html, terms, unbroken, with_method_titles
from bigg.analysis.result.summary import corrected_for, summarise
from bigg.analysis.torque_meter import measure_torques
from bigg.analysis.trends.row import Row
from bigg.core.doubts import Doubt, Doubted, gathered
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import concise
from bigg.core.times import clock_text, moment_text

_UNFINISHED = ("running", "interrupted", "aborted", "failed")


@dataclass(frozen=True, eq=False)
class Report(Doubted):
    result: Result | None
    """None if a campaign is marked bad, or has none yet; `doubts` then says why."""
    doubts: tuple[Doubt, ...]
    plates: list[Plate]
    campaigns: list[Chapter]
    crosscheck: Crosscheck | None
    crosscheck_plates: list[Plate]
    title: str

    @property
    def disagreement(self) -> str:
        """The sentence with which the page leads if the parts of the result disagree."""
        return " ".join(doubt.text for doubt in self.doubts if doubt.code == "disagreement")

    @property
    def reservations(self) -> list[str]:
        """The other doubts without their advice, and what the budget only assumes."""
        texts = [doubt.text for doubt in self.doubts if doubt.code != "disagreement"]
        budget = self.result.budget if self.result else ()
        if assumed := [line.u_relative * 1e6 for line in budget if line.placeholder]:
            texts.append(
                f"Placeholders make up {math.hypot(*assumed):.1f} ppm of the uncertainty: "
                f"{len(assumed)} of the budget's lines were not measured on this apparatus."
            )
        return texts

    def to_html(self) -> str:
        """Return the page. It has no script, and asks for no other file."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, ""),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters.update(
            svg_url=_svg_url, json_url=_json_url, titled=with_method_titles, unbroken=unbroken
        )
        return environment.get_template("report.html").render(
            report=self,
            result=self.result,
            summary=lambda result: as_html(summarise(result, for_report=True)),
            findings=self.crosscheck and as_html(self.crosscheck.findings()),
            terms=terms(self.result),
            simulated=not all(campaign.run.is_real for campaign in self.campaigns),
            concise=concise,
            corrected_for=corrected_for,
            clock_text=clock_text,
            most_close_ups=MOST_CLOSE_UPS,
            version=version("bigg-torsion"),
            now=clock_text(time.time()),
        )

    def save_figures(self, folder: Path, format: str = "pdf", force: bool = False) -> list[Path]:
        """Save each figure in a file of its own, and return them."""
        named = {plate.name: plate for plate in (*self.plates, *self.crosscheck_plates)}
        for number, campaign in enumerate(self.campaigns, 1):
            suffix = f"-{number}" if len(self.campaigns) > 1 else ""
            named |= {plate.name + suffix: plate for plate in campaign.all_plates}
        folder.mkdir(parents=True, exist_ok=True)
        outputs = [Output(folder / f"{name}.{format}", "figure", force=force) for name in named]
        for output, plate in zip(outputs, named.values(), strict=True):
            with output.draft() as draft:
                plate.save(draft, dpi=300)
        return [output.path for output in outputs]


def make_report(campaigns: Sequence[Campaign], spans_s: Sequence[Span] | None = None) -> Report:
    """Analyse and cross-check campaigns, and draw them.

    `spans_s` has a span of each to show close up. It leaves the result as it is.
    """
    runs = [campaign.load() for campaign in campaigns]
    if spans_s:
        _refuse_empty(runs, spans_s)
    configs = [campaign.config for campaign in campaigns]
    doubts = [
        Doubt(
            "unfinished",
            f"Run {run.uid[:8]} is not complete (status: {status}); this is its data so far."
            + _cause(run) * (status == "failed"),
        )
        for run in runs
        if (status := status_of(run)) in _UNFINISHED
    ]
    result: Result | None = None
    checked, plates = None, []
    try:
        if not all(config.masses.sources_removed for config in configs):
            checked = crosscheck(campaigns)
        result = checked.result if checked else analyze_campaigns(campaigns)
    except InputError as error:
        is_campaign = "mode" in runs[0].metadata or "plan_name" not in runs[0].metadata
        if len(runs) > 1 or (is_campaign and not (doubts or isinstance(error, MarkedBad))):
            raise
        with suppress(InputError):
            plates.append(torques_plate(runs[0], measure_torques(campaigns[0])))
        why = error if len(runs[0].dwells) or is_campaign else "this plan does not measure G."
        doubts.append(Doubt("no_result", f"There is no result: {why}"))
    groups = [each for each in (result, result and result.background) if each]
    own = {each.uid: each for group in groups for each in group.campaigns or [group]}
    shown_s: list[Span | None] = [*spans_s] if spans_s else [None] * len(runs)
    if result:
        measured = [(run, own[run.uid]) for run in runs if result.campaigns and own[run.uid].G]
        plates = result_plates(result, [Row.of(*pair) for pair in measured])
    chapters = [
        describe(run, campaign.config, own.get(run.uid), span_s, campaign.group, len(runs) > 1)
        for run, campaign, span_s in zip(runs, campaigns, shown_s, strict=True)
    ]
    all_doubts = gathered((*doubts, *(result.doubts if result else ())))
    checks = [crosscheck_plate(checked)] if checked and checked.checks else []
    return Report(result, all_doubts, plates, chapters, checked, checks, campaigns[0].title)


def _cause(run: RunData) -> str:
    """Return why a run failed, as its log ends."""
    return "".join(f" The cause: {x}" for x in run.log["message"][run.log["kind"] == "end"][-1:])


def _refuse_empty(runs: Sequence[RunData], spans_s: Sequence[Span]) -> None:
    if any(not from_s < to_s for from_s, to_s in spans_s):
        raise InputError("The span must end after it begins; check --from and --to.")
    if any(map(with_data, runs, spans_s)):
        return
    covered = [
        f" Run {run.uid[:8]} covers {moment_text(time_s.min(), start_utc_s(run))} to "
        f"{moment_text(time_s.max(), start_utc_s(run))}."
        for run in runs[:3]
        if len(time_s := run.ticks["time_s"])
    ]
    raise InputError(f"Nothing was recorded in that span.{''.join(covered)}")


def _svg_url(plate: Plate) -> str:
    file = io.BytesIO()
    plate.save(file, format="svg", dpi=200, metadata={"Date": None})
    return _url("image/svg+xml", file.getvalue())


def _json_url(data: Any) -> str:
    return _url("application/json", json.dumps(data, indent=2).encode())


def _url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
