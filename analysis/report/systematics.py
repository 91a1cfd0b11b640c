"""The report's section on a campaign's systematic effects."""

from dataclasses import dataclass

from bigg.analysis.audit.evaluation import evaluate_audit
from bigg.analysis.audit.ranking import Ranking, rank_effects
from bigg.analysis.audit.summary import summarise_ranking
from bigg.analysis.figures.plates import Plate, systematics_plates
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.report.wording import for_colleague, with_method_titles
from bigg.analysis.result.result import Result
from bigg.core.errors import InputError

# The audit's sentence is about the settings that it writes, and not about the campaign's own G.
_OF_THE_AUDIT = "Every effect is corrected for, seen or not."
_OF_THE_REPORT = (
    "This table changes neither G nor its uncertainty. They hold only the corrections and "
    "couplings that are listed with the budget."
)


@dataclass(frozen=True)
class Systematics:
    table_html: str
    plates: list[Plate]
    warnings: list[str]
    """Those that the result does not have already."""


def systematics_of(run: RunData, result: Result) -> Systematics | None:
    """Return the section; None if nothing was switched or fitted, and there is no angle curve."""
    config, ranking, warnings = result.config, None, []
    if config and result.G and (config.switches or config.analysis.against):
        try:
            # An audit measures the readout too, so it is ranked as `bigg audit` ranks it.
            is_audit = "audit" in run.metadata
            ranking = evaluate_audit(run, config) if is_audit else rank_effects(run, result)
            warnings = [each for each in ranking.warnings if each not in result.warnings]
        except InputError as error:
            warnings = [f"The effects could not be ranked. {error}"]
    plates = systematics_plates(result, ranking)
    table_html = ranking_html(ranking) if ranking and ranking.findings else ""
    return Systematics(table_html, plates, warnings) if plates or warnings else None


def ranking_html(ranking: Ranking) -> str:
    def reworded(text: str) -> str:
        return for_colleague(text).replace(_OF_THE_AUDIT, _OF_THE_REPORT)

    return summarise_ranking(ranking).reworded(reworded, with_method_titles).as_html()
