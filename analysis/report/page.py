"""Putting the report together."""

import base64
import io
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from bigg.analysis.analyze import Result, analyze
from bigg.analysis.budget.evaluation import bench_of
from bigg.analysis.figures.plates import Plate, result_plates, run_plates
from bigg.analysis.methods.whole_record import with_readout
from bigg.analysis.reduction.bad_spans import MarkedBad
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.report import provenance
from bigg.analysis.report.systematics import Systematics, systematics_of
from bigg.analysis.result.printout import concise
from bigg.analysis.result.summary import summarise
from bigg.core.config import Config
from bigg.core.errors import InputError

_UNFINISHED = ("running", "interrupted", "aborted", "failed")
_MOST_LOG_ROWS = 500


@dataclass(frozen=True, eq=False)
class _Campaign:
    run: RunData
    config: Config
    result: Result | None
    plates: list[Plate]
    systematics: Systematics | None


@dataclass(frozen=True, eq=False)
class Report:
    result: Result | None
    """None if a campaign is marked bad, or has none yet; `warnings` then says why."""
    warnings: tuple[str, ...]
    plates: list[Plate]
    campaigns: list[_Campaign]

    def to_html(self) -> str:
        """Return the page. It has no script, and asks for no other file."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, ""),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters.update(svg_url=_svg_url, json_url=_json_url)
        benches = {bench_of(each.run) for each in self.campaigns}
        return environment.get_template("report.html").render(
            report=self,
            result=self.result,
            summary=self.result and summarise(self.result).as_html(),
            simulated=bool(benches & {"twin", "emulated"}),
            concise=concise,
            provenance=provenance,
            most_log_rows=_MOST_LOG_ROWS,
            version=version("bigg-torsion"),
            now=provenance.utc_text(time.time()),
        )

    def save_figures(self, folder: Path, format: str = "pdf") -> list[Path]:
        """Save each figure in a file of its own, and return them."""
        named = {plate.name: plate for plate in self.plates}
        for number, campaign in enumerate(self.campaigns, 1):
            suffix = f"-{number}" * (len(self.campaigns) > 1)
            plates = campaign.plates + (campaign.systematics.plates if campaign.systematics else [])
            named |= {plate.name + suffix: plate for plate in plates}
        folder.mkdir(parents=True, exist_ok=True)
        files = [folder / f"{name}.{format}" for name in named]
        for file, plate in zip(files, named.values(), strict=True):
            plate.figure.savefig(file, dpi=300)
        return files


def make_report(
    runs: Sequence[RunData],
    configs: Sequence[Config] | None = None,
    analysis: Callable[[], Result] | None = None,
) -> Report:
    """Analyse campaigns, each with its own configuration unless given one, and draw them.

    `analysis` gives their result in place of `analyze`, as a recipe with groups does.
    """
    configs = configs or [run.config for run in runs]
    warnings = [
        f"Run {run.uid[:8]} is not complete (status: {status}); this is its data so far."
        for run in runs
        if (status := provenance.status(run)) in _UNFINISHED
    ]
    result: Result | None
    try:
        result = analysis() if analysis else analyze(runs, configs)
    except InputError as error:
        if len(runs) > 1 or not (warnings or isinstance(error, MarkedBad)):
            raise
        result = None
        warnings.append(f"There is no result: {error}")
    groups = [each for each in (result, result and result.background) if each]
    own = {each.uid: each for group in groups for each in group.campaigns or [group]}
    return Report(
        result,
        (*warnings, *(result.warnings if result else ())),
        result_plates(result) if result else [],
        [_campaign(run, c, own.get(run.uid)) for run, c in zip(runs, configs, strict=True)],
    )


def _campaign(run: RunData, config: Config, result: Result | None) -> _Campaign:
    systematics = systematics_of(run, result) if result else None
    plates = run_plates(with_readout(run, config), result)
    return _Campaign(run, config, result, plates, systematics)


def _svg_url(plate: Plate) -> str:
    file = io.BytesIO()
    plate.figure.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    return _url("image/svg+xml", file.getvalue())


def _json_url(data: Any) -> str:
    return _url("application/json", json.dumps(data, indent=2).encode())


def _url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
