"""From the data of one or more campaigns to G and its budget."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bigg.analysis.budget.blinding import (
    Envelope,
    blinded,
    refuse_mixed,
    stays_open,
    with_own_blinding,
)
from bigg.analysis.budget.certificates import Calibrations, as_certified, calibrations_of
from bigg.analysis.budget.correlations import unknown_inputs
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.budget.unstated import check_constants
from bigg.analysis.campaign import Campaign
from bigg.analysis.linearity.correction import with_true_angles
from bigg.analysis.linearity.curve import with_curve_rows
from bigg.analysis.methods import ANALYSES, analyses_of
from bigg.analysis.methods.whole_record import with_readout
from bigg.analysis.reduction.changed_settings import (
    changed_settings,
    replaced_apparatus,
)
from bigg.analysis.reduction.channels import means_in_dwells
from bigg.analysis.reduction.exclusions import (
    MarkedBad,
    with_bad_spans_excluded,
    with_extrema_alone,
)
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.result.combination import Contribution, combine, quantity, torque_difference
from bigg.analysis.result.joint_fit import allowing_for_gas, joint_fit, scopes_of, without_typed
from bigg.analysis.result.result import Result
from bigg.analysis.result.warnings import cautions
from bigg.core.config import Config
from bigg.core.config.certificates import Correlation
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.methods import method_named

Measure = Callable[[Campaign, Sequence[Correlation], Decomposition | None], list[Contribution]]

_HARMLESS = 0.1  # Of u. An error of this size adds 0.5 % to it.
_BLIND_BACKGROUND = Doubt(
    "blind_background",
    "The background is blind, so what is subtracted may be wrong by a thousandth of itself.",
    "Unblind it for the final result.",
)


def analyze(
    runs: RunData | Sequence[RunData], config: Config | Sequence[Config] | None = None
) -> Result:
    """Return G from data in memory. `config` holds all settings, for all runs or for each.

    Users call `bigg.analyze`, which also finds the runs and revises their settings.
    """
    runs = runs if isinstance(runs, Sequence) else [runs]
    configs = config if isinstance(config, Sequence) else [config] * len(runs)
    return analyze_campaigns([Campaign.of(*pair) for pair in zip(runs, configs, strict=True)])


def measure(
    campaign: Campaign, correlations: Sequence[Correlation], background_Nm: Decomposition | None
) -> list[Contribution]:
    """Return a campaign's result by each method that has enough dwells."""
    return [contribution(one, background_Nm) for one in reduced(campaign, correlations)]


def prepared(campaign: Campaign) -> tuple[RunData, Config, Calibrations]:
    """Return a campaign's data with true angles, and its settings with their certificates."""
    run = with_bad_spans_excluded(campaign.load())
    config = with_own_blinding(run, campaign.config)
    if run.config.analysis.angle_curve.rows:  # Then the file from which they came is no change.
        config = with_curve_rows(config)
    calibrations = calibrations_of(run, config)
    config = calibrations.applied_to(config)
    if run.lender:
        run = replace(run, lender=with_true_angles(with_bad_spans_excluded(run.lender), config))
    return with_true_angles(with_readout(run, config), config), config, calibrations


def reduced(campaign: Campaign, correlations: Sequence[Correlation]) -> list[Measurement]:
    """Return a campaign's signal by each of those methods, with all that its budget needs."""
    run, config, calibrations = prepared(campaign)
    run, envelope = with_extrema_alone(run), campaign.envelope
    changes = changed_settings(replace(run, config=as_certified(run, run.config)), config)
    doubts = [*run.doubts, *stays_open(run, campaign.config), *replaced_apparatus(changes)]
    signals, failures = [], []
    for analysis in analyses_of(run):
        try:
            signals.append(blinded(analysis.measure(run, config), envelope))
        except InputError as error:
            failures.append(error)
            doubts.append(Doubt("no_method", f"No result in {analysis.method.name} mode: {error}"))
    if not signals:
        nothing = InputError(f"Run {run.uid[:8]} has no dwells, so there is nothing to analyse.")
        cause = next(iter(failures), nothing)
        raise InputError(" ".join((str(cause), *run.warnings))) from None
    ledger = Ledger(correlations, campaign.uid)
    shared = ledger, calibrations, envelope, tuple(doubts), changes, campaign.laws
    return [Measurement(run, config, signal, *shared) for signal in signals]


def analyze_campaigns(campaigns: Sequence[Campaign], measure: Measure = measure) -> Result:
    """Measure each campaign in turn, and combine them. `measure` may be given a cache."""
    _refuse_repeats(campaigns)
    scopes = scopes_of(campaigns)
    campaigns = [without_typed(campaign, scopes) for campaign in campaigns]
    empty = [campaign for campaign in campaigns if campaign.config.masses.sources_removed]
    loaded = [campaign for campaign in campaigns if campaign not in empty]
    refuse_mixed(campaign.envelope for campaign in loaded)
    configs = [campaign.config for campaign in campaigns]
    stated = tuple(dict.fromkeys(pair for config in configs for pair in config.correlations))

    kinds: set[bool] = set()

    def combined(some: list[Campaign], background: Contribution | None) -> Contribution:
        background_Nm = background.measurand if background else None
        singles, left_out = [], []
        for campaign in some:
            try:
                for single in measure(campaign, stated, background_Nm):
                    singles.append(replace(single, group=campaign.group_of(single.result.mode)))
            except MarkedBad as refusal:
                left_out.append(Doubt("marked_bad", str(refusal)))
        if not singles:
            raise MarkedBad(" ".join(map(str, left_out)))
        kinds.update(method_named(single.result.mode).senses_stiffness for single in singles)
        if empty and len(kinds) > 1:
            raise InputError(
                "The background of a torque is not that of a stiffness; analyse the campaigns in "
                "mode time_of_swing, with their own background, apart from the others."
            )
        if scopes and some is loaded:
            whole = joint_fit(singles, scopes, background.result if background else None)
        else:
            whole = combine(singles, some[0].config.consensus)
        return replace(whole, result=_doubting(whole.result, *left_out))

    background = combined(empty, None) if empty else None
    if background and not loaded:
        return background.result
    whole = combined(loaded, background)
    result = _doubting(whole.result, *unknown_inputs(stated, whole.measurand.inputs, configs))
    if background is None:
        return result
    subtracted = allowing_for_gas(background.result, result.laws)
    doubts = list(subtracted.doubts)
    if _confirms_frequency(result, subtracted):  # An empty carousel starts no swing.
        doubts = [doubt for doubt in doubts if doubt.code != "no_swing"]
    result = _doubting(result, *(doubt.about("Background") for doubt in doubts))
    if subtracted.blinded and not result.blinded:
        result = _doubting(result, _BLIND_BACKGROUND)
    return replace(result, background=subtracted, benches=result.benches + subtracted.benches)


def result_of(run: RunData, config: Config, signal: Signal, envelope: Envelope | None) -> Result:
    """Return G with its budget from a signal that was measured, and blinded, by `bigg fit`."""
    calibrations = calibrations_of(run, config)
    ledger = Ledger(config.correlations, run.uid)
    config = calibrations.applied_to(config)
    return contribution(Measurement(run, config, signal, ledger, calibrations, envelope)).result


def _doubting(result: Result, *doubts: Doubt) -> Result:
    return replace(result, doubts=gathered((*result.doubts, *doubts)))


def _confirms_frequency(result: Result, background: Result) -> bool:
    """Tell whether the periods measured with the masses leave the background's κ sure enough."""
    measured_s = [x.pendulum["period"].value for x in result.singles if "period" in x.pendulum]
    if not (measured_s and result.G and background.torque_difference):
        return False
    periods_s = [*measured_s, *(x.config.period_s for x in background.singles if x.config)]
    error_Nm = ((max(periods_s) / min(periods_s)) ** 2 - 1) * background.torque_difference.value
    least_Nm = min(abs(x.signals[x.mode].value_Nm) for x in result.singles)
    return abs(error_Nm) / least_Nm < _HARMLESS * result.G.u / abs(result.G.value)


def _refuse_repeats(campaigns: Sequence[Campaign]) -> None:
    seen: set[str] = set()
    for campaign in campaigns:
        if seen.intersection(campaign.uids):
            raise InputError(
                f"Campaign {campaign.uid[:8]} is given twice, which would count its data "
                "twice; name each campaign once."
            )
        seen.update(campaign.uids)


def contribution(
    measurement: Measurement, background_Nm: Decomposition | None = None
) -> Contribution:
    """Return the result of one method in one campaign."""
    check_constants(measurement)
    run, signal, ledger = measurement.run, measurement.signal, measurement.ledger
    empty, envelope = measurement.config.masses.sources_removed, measurement.envelope
    if not empty and not abs(signal.value_Nm) > 0:
        raise InputError(
            f"Run {run.uid[:8]} shows no torque difference at all; check its angles "
            "and voltages, or set masses.sources_removed if the carousel was empty."
        )
    evaluation = ANALYSES[signal.mode].evaluate(measurement, background_Nm)
    torque_Nm = ledger.decompose(evaluation.torque_Nm)
    G = ledger.decompose(evaluation.G)
    own_doubts = cautions(measurement, evaluation, quantity(G))
    result = Result(
        uids=(run.uid,),
        mode=signal.mode,
        benches=(run.bench,),
        blinded=envelope is not None and not envelope.opened_utc,
        unblinded_utc=envelope.opened_utc if envelope else None,
        G=None if empty else quantity(G),
        torque_difference=torque_difference(torque_Nm, signal.sd_Nm, len(signal.differences)),
        budget=() if empty else G.budget(),
        doubts=gathered((*measurement.doubts, *measurement.calibrations.doubts, *own_doubts)),
        changed_settings=measurement.changes,
        config=measurement.config,
        signals={signal.mode: signal},
        gamma=None if empty else Estimate(evaluation.gamma.x, evaluation.gamma.u),
        corrections=evaluation.corrections,
        channels=means_in_dwells(run, signal.dwells),
        calibrations=measurement.calibrations,
    )
    return Contribution(result, torque_Nm, torque_Nm if empty else G)
