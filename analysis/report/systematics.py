"""The report's section on a campaign's systematic effects."""

from dataclasses import dataclass

from bigg.analysis.audit.evaluation import evaluate_audit
from bigg.analysis.audit.ranking import Ranking, rank_effects
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.report.plates import Plate, systematics_plates
from bigg.analysis.report.titles import with_method_titles
from bigg.analysis.result.result import Result
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_USE = (
    "This table changes neither G nor its uncertainty. They hold only the corrections and "
    "couplings that are listed with the budget."
)


@dataclass(frozen=True)
class Systematics:
    table_html: str
    plates: list[Plate]
    doubts: list[Doubt]
    """Those that the result does not have already."""


def systematics_of(run: RunData, result: Result) -> Systematics | None:
    """Return the section; None if nothing was switched or fitted, and there is no angle curve."""
    config, ranking = result.config, Ranking(result, ())
    assert config is not None
    if result.G and (config.switches or config.analysis.against):
        try:
            # An audit measures the readout too, so it is ranked as `bigg audit` ranks it.
            is_audit = "audit" in run.metadata
            ranking = evaluate_audit(run, config) if is_audit else rank_effects(run, result)
        except InputError as error:
            doubt = Doubt("effects_unranked", f"The effects could not be ranked. {error}")
            ranking = Ranking(result, (), (doubt,))
    doubts = [doubt for doubt in ranking.doubts if doubt not in result.doubts]
    curve = (ranking.result.config or config).analysis.angle_curve
    plates = systematics_plates(result, ranking.table, curve)
    sheet = ranking.sheet(_USE).for_reader(with_method_titles)
    table_html = sheet.as_html() if ranking.findings else ""
    return Systematics(table_html, plates, doubts) if plates or doubts else None
