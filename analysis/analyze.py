"""`analyze`: from the data of one or more campaigns to G and its budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from GTC.lib import UncertainReal

from bigg.analysis.budget.blinding import (
    Envelope,
    blinded,
    envelope_of,
    refuse_mixed,
    stays_open,
    with_own_blinding,
)
from bigg.analysis.budget.certificates import as_certified, calibrations_of
from bigg.analysis.budget.correlations import unknown_inputs
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.budget.unstated import check_constants
from bigg.analysis.linearity.correction import with_true_angles
from bigg.analysis.methods import ANALYSES, analyses_of
from bigg.analysis.methods.whole_record import with_readout
from bigg.analysis.reduction.bad_spans import MarkedBad, with_bad_spans_excluded
from bigg.analysis.reduction.changed_settings import (
    ChangedSetting,
    changed_settings,
    replaced_apparatus,
)
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.result.combination import Contribution, combine, quantity, torque_difference
from bigg.analysis.result.result import Result
from bigg.analysis.result.warnings import cautions
from bigg.core.config import Config, revise
from bigg.core.config.certificates import Correlation
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

__all__ = ["Result", "analyze"]

_BLIND_BACKGROUND = Doubt(
    "blind_background",
    "The background is blind, so what is subtracted may be wrong by a thousandth of itself.",
    "Unblind it for the final result.",
)


@dataclass(frozen=True)
class Campaign:
    """A campaign that is to be analysed. Its data are loaded only while it is measured."""

    uids: tuple[str, ...]
    """Of all the runs of its chain."""
    config: Config
    envelope: Envelope | None
    load: Callable[[], RunData]

    @classmethod
    def of(cls, run: RunData, config: Config) -> Self:
        uids = (run.uid, *run.metadata.get("uids", ()))
        return cls(uids, config, envelope_of(run, config), lambda: run)

    def measure(
        self, correlations: Sequence[Correlation], background_Nm: Decomposition | None
    ) -> list[Contribution]:
        """Return the result by each method that has enough dwells."""
        run, ledger = self.load(), Ledger(correlations, self.uids[0])
        restored_Nm = background_Nm and ledger.restore(background_Nm)
        return _measure(run, self.config, self.envelope, ledger, restored_Nm)


def analyze(
    runs: RunData | Sequence[RunData],
    config: Config | Sequence[Config] | None = None,
    estimator: str | None = None,
) -> Result:
    """Return G with its budget, from one campaign or from several combined.

    Parameters
    ----------
    runs
        From `load_run`. Campaigns without source masses, given with others, are their background.
    config
        One for all, or one for each. Default: what each campaign recorded.
    estimator
        "mean" or "balance", in place of the configured one.

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> result = analyze(simulate(mode="cavendish", duration="4h"))
    >>> f"{result.G.value:.1e} m³ kg⁻¹ s⁻²"
    '6.7e-11 m³ kg⁻¹ s⁻²'
    """
    pairs = _pair_with_configs(runs, config, estimator)
    return analyze_campaigns([Campaign.of(run, own) for run, own in pairs])


def analyze_campaigns(campaigns: Sequence[Campaign]) -> Result:
    """Measure each campaign in turn, and combine them."""
    _refuse_repeats(campaigns)
    loaded = [each for each in campaigns if not each.config.masses.sources_removed]
    empty = [each for each in campaigns if each.config.masses.sources_removed]
    refuse_mixed(campaign.envelope for campaign in loaded)
    stated = tuple(dict.fromkeys(x for each in campaigns for x in each.config.correlations))

    def combined(some: list[Campaign], background_Nm: Decomposition | None) -> Contribution:
        contributions, refusals = [], []
        for campaign in some:
            try:
                contributions += campaign.measure(stated, background_Nm)
            except MarkedBad as refusal:
                refusals.append(str(refusal))
        if not contributions:
            raise MarkedBad(" ".join(refusals))
        whole = combine(contributions)
        warnings = (*whole.result.doubts, *refusals)
        return replace(whole, result=replace(whole.result, doubts=warnings))

    background = combined(empty, None) if empty else None
    if background and not loaded:
        return background.result
    whole = combined(loaded, background.measurand if background else None)
    configs = [each.config for each in campaigns]
    result = whole.result
    warnings = (*result.doubts, *unknown_inputs(stated, whole.measurand.inputs, configs))
    if background is None:
        return replace(result, doubts=warnings)
    if background.result.blinded and not result.blinded:
        warnings += (_BLIND_BACKGROUND,)
    return replace(
        result,
        background=background.result,
        benches=result.benches + background.result.benches,
        doubts=warnings + tuple(f"Background: {each}" for each in background.result.doubts),
    )


def _pair_with_configs(
    runs: RunData | Sequence[RunData],
    config: Config | Sequence[Config] | None,
    estimator: str | None,
) -> list[tuple[RunData, Config]]:
    runs = list(runs) if isinstance(runs, Sequence) else [runs]
    if not runs or not all(isinstance(run, RunData) for run in runs):
        raise InputError("analyze takes a run or a list of runs, such as load_run(db[-1]).")
    configs = config if isinstance(config, Sequence) else [config or run.config for run in runs]
    if len(configs) != len(runs):
        raise InputError(f"Give one configuration, or one for each of the {len(runs)} runs.")
    if estimator is not None:
        configs = [revise(each, settings={"analysis.estimator": estimator}) for each in configs]
    return list(zip(runs, configs, strict=True))


def _refuse_repeats(campaigns: Sequence[Campaign]) -> None:
    seen: set[str] = set()
    for campaign in campaigns:
        if seen.intersection(campaign.uids):
            raise InputError(
                f"Campaign {campaign.uids[0][:8]} is given twice, which would count its data "
                "twice; name each campaign once."
            )
        seen.update(campaign.uids)


def _measure(
    run: RunData,
    config: Config,
    envelope: Envelope | None,
    ledger: Ledger,
    background_Nm: UncertainReal | None,
) -> list[Contribution]:
    """Return a campaign's result by each method that has enough dwells."""
    run = with_bad_spans_excluded(run)
    unheeded = tuple(stays_open(run, config))
    config = with_own_blinding(run, config)
    calibrations = calibrations_of(run, config)
    config = calibrations.applied_to(config)
    changes = changed_settings(replace(run, config=as_certified(run, run.config)), config)
    run = with_true_angles(with_readout(run, config), config)
    signals, failures = [], {}
    for analysis in analyses_of(run):
        try:
            signals.append(blinded(analysis.measure(run, config), envelope))
        except InputError as error:
            failures[analysis.method.name] = error
    if not signals:
        nothing = InputError(f"Run {run.uid[:8]} has no dwells, so there is nothing to analyse.")
        cause = next(iter(failures.values()), nothing)
        raise InputError(" ".join((str(cause), *run.warnings))) from cause
    missing = tuple(f"No result in {mode} mode: {error}" for mode, error in failures.items())
    return [
        _single(
            Measurement(run, config, signal, ledger, calibrations),
            envelope,
            background_Nm,
            (*run.doubts, *unheeded, *replaced_apparatus(changes), *calibrations.doubts, *missing),
            changes,
        )
        for signal in signals
    ]


def result_of(run: RunData, config: Config, signal: Signal, envelope: Envelope | None) -> Result:
    """Return G with its budget from a signal that was measured, and blinded, by `bigg fit`."""
    calibrations = calibrations_of(run, config)
    ledger = Ledger(config.correlations, run.uid)
    measurement = Measurement(run, calibrations.applied_to(config), signal, ledger, calibrations)
    return _single(measurement, envelope, None, calibrations.doubts, ()).result


def _single(
    measurement: Measurement,
    envelope: Envelope | None,
    background_Nm: UncertainReal | None,
    warnings: tuple[str, ...],
    changes: tuple[ChangedSetting, ...],
) -> Contribution:
    check_constants(measurement)
    empty, ledger = measurement.config.masses.sources_removed, measurement.ledger
    if not empty and not abs(measurement.signal.value_Nm) > 0:
        raise InputError(
            f"Run {measurement.run.uid[:8]} shows no torque difference at all; check its angles "
            "and voltages, or set masses.sources_removed if the carousel was empty."
        )
    evaluation = ANALYSES[measurement.signal.mode].evaluate(measurement, background_Nm)
    signal = measurement.signal
    torque_Nm = ledger.decompose(evaluation.torque_Nm)
    G = ledger.decompose(evaluation.torque_Nm / evaluation.gamma)
    result = Result(
        uids=(measurement.run.uid,),
        mode=signal.mode,
        benches=(measurement.run.bench,),
        blinded=envelope is not None and not envelope.opened_utc,
        unblinded_utc=envelope.opened_utc if envelope else None,
        G=None if empty else quantity(G),
        torque_difference=torque_difference(torque_Nm, signal.sd_Nm, len(signal.differences)),
        budget=() if empty else G.budget(),
        doubts=(*warnings, *cautions(measurement, evaluation, quantity(G))),
        changed_settings=changes,
        config=measurement.config,
        signals={signal.mode: signal},
        gamma=None if empty else Estimate(evaluation.gamma.x, evaluation.gamma.u),
        corrections=evaluation.corrections,
        calibrations=measurement.calibrations,
    )
    return Contribution(result, torque_Nm, torque_Nm if empty else G)
