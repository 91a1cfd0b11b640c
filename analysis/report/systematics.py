"""The report's section on a campaign's systematic effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bigg.analysis.audit.evaluation import evaluate_audit
from bigg.analysis.audit.ranking import EffectOnG, Ranking, rank_effects
from bigg.analysis.figures.systematics import coupling_figure, curve_figure, ranking_figure
from bigg.analysis.linearity.curve import configured_curve
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.report.plates import Plate
from bigg.analysis.report.wording import as_html
from bigg.analysis.result.result import Result
from bigg.core.config.angle_curve import AngleCurve
from bigg.core.config.effects import LabEffect
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_USE = "This table itself changes neither G nor its uncertainty."


@dataclass(frozen=True)
class Systematics:
    table_html: str
    plates: list[Plate]
    doubts: list[Doubt]
    """Those that the result does not have already."""
    corrected: list[str]
    uncorrected: list[str]
    """The effects in the table for which the report's G is corrected, and the others."""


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
    plates = list(_plates(result, ranking.table, curve))
    table_html = as_html(ranking.sheet(_USE)) if ranking.findings else ""
    effects = [finding for finding in ranking.findings if finding.effect]
    corrected = [finding.name for finding in effects if _is_corrected(result, finding)]
    uncorrected = [finding.name for finding in effects if finding.name not in corrected]
    section = Systematics(table_html, plates, doubts, corrected, uncorrected)
    return section if plates or doubts else None


def _plates(result: Result, effects: pd.DataFrame, setting: AngleCurve) -> Iterator[Plate]:
    if len(effects):
        caption = "Bars are standard uncertainties."
        yield Plate("ranking", "Effects on G", caption, ranking_figure(effects))
    for mode, signal in result.signals.items():
        for number, (channel, coupling) in enumerate(signal.couplings.items(), 1):
            yield Plate(
                f"coupling-{mode}-{number}",
                f"Torque against {channel}" + f", in {mode} mode" * bool(result.methods),
                "Each point compares a dwell with its two neighbours. What the masses and the "
                "other channels explain is taken out of the torque.",
                coupling_figure(channel, coupling),
            )
    if curve := configured_curve(setting):
        caption = f"From {curve.source}. The band is its standard uncertainty."
        yield Plate("angle-curve", "The angle readout's error", caption, curve_figure(curve))


def _is_corrected(result: Result, finding: EffectOnG) -> bool:
    """An analysis takes out the couplings that it fits, and the switches that have a law."""
    effect = finding.effect
    if any(line.name == finding.name for single in result.singles for line in single.corrections):
        return True
    if not isinstance(effect, LabEffect) or effect.gradients:
        return False
    switched = result.switches.get(effect.setting or "")
    return switched.switch.power is not None if switched else effect.channel in result.couplings
