"""`analyze`: from the data of one or more campaigns to G and its budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd
from GTC import get_correlation
from GTC.lib import UncertainReal

from bigg.analysis.budget.blinding import Envelope, envelope_of
from bigg.analysis.budget.combine import combine, weighted
from bigg.analysis.budget.evaluation import bench_of
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.methods import ANALYSES, analyses_of
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.result.result import Comparison, Quantity, Result, TorqueDifference
from bigg.analysis.result.warnings import cautions
from bigg.core.config import Config, revise
from bigg.core.errors import InputError
from bigg.core.methods import BOTH

__all__ = ["Result", "analyze"]

_DISCORD = 0.01  # A χ² less likely than this gets a warning.


@dataclass(frozen=True)
class _Single:
    """One method in one campaign, with the uncertain numbers that a combination needs."""

    result: Result
    torque_Nm: UncertainReal
    measurand: UncertainReal
    """G; or without source masses ΔN, free of the blinding, to be subtracted from others."""


def analyze(
    runs: RunData | Sequence[RunData],
    config: Config | Sequence[Config] | None = None,
    estimator: str | None = None,
) -> Result:
    """Return G with its budget, from one campaign or from several combined.

    Each is analysed with the configuration that it recorded, unless `config` gives one for all
    or one for each. `estimator`, "mean" or "balance", overrides the configured one. Campaigns
    without source masses, given with others, are their background.
    """
    campaigns = _pair_with_configs(runs, config, estimator)
    _refuse_repeats([run for run, _ in campaigns])
    envelopes = [envelope_of(run, own) for run, own in campaigns]
    loaded = [i for i, (_, own) in enumerate(campaigns) if not own.masses.sources_removed]
    empty = [i for i in range(len(campaigns)) if i not in loaded]
    _refuse_mixed_blinding([envelopes[i] for i in loaded])

    ledger = Ledger()
    background, background_Nm = None, None
    if empty:
        singles = [_measure(*campaigns[i], envelopes[i], ledger, None) for i in empty]
        background, background_Nm = _combine_campaigns(singles, ledger)
        if not loaded:
            return background
    singles = [_measure(*campaigns[i], envelopes[i], ledger, background_Nm) for i in loaded]
    result, _ = _combine_campaigns(singles, ledger)
    if background is None:
        return result
    return replace(
        result,
        background=background,
        benches=result.benches + background.benches,
        warnings=result.warnings + tuple(f"Background: {each}" for each in background.warnings),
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


def _refuse_repeats(runs: list[RunData]) -> None:
    seen: set[str] = set()
    for run in runs:
        uids = {run.uid, *run.metadata.get("uids", ())}
        if uids & seen:
            raise InputError(
                f"Campaign {run.uid[:8]} is given twice, which would count its data twice; "
                "name each campaign once."
            )
        seen |= uids


def _refuse_mixed_blinding(envelopes: list[Envelope | None]) -> None:
    names = {each.name if each and not each.opened_utc else None for each in envelopes}
    if len(names) > 1:
        raise InputError(
            "These campaigns are not all blinded by the same secret, so comparing them would be "
            "meaningless or would give it away; analyse them apart, or `bigg unblind` them first."
        )


def _measure(
    run: RunData,
    config: Config,
    envelope: Envelope | None,
    ledger: Ledger,
    background_Nm: UncertainReal | None,
) -> list[_Single]:
    """Return a campaign's result by each method that has enough dwells."""
    signals, failures = [], {}
    for analysis in analyses_of(run):
        try:
            signals.append(analysis.measure(run, config))
        except InputError as error:
            failures[analysis.method.name] = error
    if not signals:
        nothing = InputError(f"Run {run.uid[:8]} has no dwells, so there is nothing to analyse.")
        cause = next(iter(failures.values()), nothing)
        raise InputError(" ".join((str(cause), *run.warnings))) from cause
    missing = tuple(f"No result in {mode} mode: {error}" for mode, error in failures.items())
    return [
        _single(
            Measurement(run, config, signal, ledger),
            envelope,
            background_Nm,
            run.warnings + missing,
        )
        for signal in signals
    ]


def _single(
    measurement: Measurement,
    envelope: Envelope | None,
    background_Nm: UncertainReal | None,
    warnings: tuple[str, ...],
) -> _Single:
    empty, ledger = measurement.config.masses.sources_removed, measurement.ledger
    if not empty and not abs(measurement.signal.value_Nm) > 0:
        raise InputError(
            f"Run {measurement.run.uid[:8]} shows no torque difference at all; check its angles "
            "and voltages, or set masses.sources_removed if the carousel was empty."
        )
    evaluation = ANALYSES[measurement.signal.mode].evaluate(measurement, background_Nm)
    factor = envelope.factor if envelope else 1.0
    signal = _scaled(measurement.signal, factor)
    torque_Nm = factor * evaluation.torque_Nm
    G = torque_Nm / evaluation.gamma
    result = Result(
        uids=(measurement.run.uid,),
        mode=signal.mode,
        benches=(bench_of(measurement.run),),
        blinded=envelope is not None and not envelope.opened_utc,
        unblinded_utc=envelope.opened_utc if envelope else None,
        G=None if empty else _quantity(G, ledger),
        torque_difference=_torque(torque_Nm, ledger, signal.sd_Nm, len(signal.differences)),
        budget=() if empty else ledger.budget(G),
        warnings=(*warnings, *cautions(measurement, evaluation)),
        config=measurement.config,
        signals={signal.mode: signal},
        gamma=None if empty else Estimate(evaluation.gamma.x, evaluation.gamma.u),
        corrections=evaluation.corrections,
    )
    return _Single(result, torque_Nm, evaluation.torque_Nm if empty else G)


def _scaled(signal: Signal, factor: float) -> Signal:
    """Return the signal with every torque in it multiplied by `factor`."""
    if factor == 1:
        return signal
    changes: dict[str, Any] = {
        "couplings": {name: each.scaled(factor) for name, each in signal.couplings.items()}
    }
    for name in (each.name for each in fields(signal)):
        if isinstance(part := getattr(signal, name), pd.DataFrame):
            changes[name] = part.assign(**{key: factor * part[key] for key in part if "_Nm" in key})
        elif "_Nm" in name:
            changes[name] = factor * part
    return replace(signal, **changes)


def _combine_campaigns(
    campaigns: list[list[_Single]], ledger: Ledger
) -> tuple[Result, UncertainReal]:
    """Return the combination of all methods in all campaigns, and its measurand."""
    singles = [single for campaign in campaigns for single in campaign]
    if len(singles) == 1:
        return singles[0].result, singles[0].measurand
    results = [single.result for single in singles]
    first, several = results[0], len(campaigns) > 1
    mean = combine([single.measurand for single in singles])
    measurand = weighted([single.measurand for single in singles], mean.weights)
    torque_Nm = weighted([single.torque_Nm for single in singles], mean.weights)
    n = sum(len(signal.differences) for each in results for signal in each.signals.values())

    by_mode = {
        mode: _combine_campaigns(found, ledger)
        for mode in ANALYSES
        if 0 < len(found := [[s] for s in singles if s.result.mode == mode]) < len(singles)
    }
    warnings = [
        f"Run {each.uid[:8]}: {warning}" if several else warning
        for each in results
        for warning in each.warnings
    ]
    if mean.p_value < _DISCORD:
        warnings.append(
            f"The results disagree: χ² = {mean.chi2:.1f} for {mean.dof} degree(s) of freedom. "
            "The uncertainty of their mean has not been enlarged."
        )
    if several and len({single.measurand.x for single in singles}) < len(singles):
        warnings.append("Two campaigns give identical results; are they copies of the same data?")

    result = Result(
        uids=tuple(campaign[0].result.uid for campaign in campaigns),
        mode=BOTH if by_mode else first.mode,
        benches=tuple(campaign[0].result.benches[0] for campaign in campaigns),
        blinded=any(each.blinded for each in results),
        unblinded_utc=max(filter(None, (each.unblinded_utc for each in results)), default=None),
        G=_quantity(measurand, ledger) if first.G else None,
        torque_difference=None if several and first.G else _torque(torque_Nm, ledger, math.nan, n),
        budget=ledger.budget(measurand) if first.G else (),
        warnings=tuple(dict.fromkeys(warnings)),
        config=None if several else first.config,
        signals={} if several else {each.mode: each.signals[each.mode] for each in results},
        methods={mode: each for mode, (each, _) in by_mode.items()},
        difference=_compare(*(G for _, G in by_mode.values())) if by_mode and first.G else None,
        campaigns=tuple(_combine_campaigns([c], ledger)[0] for c in campaigns) if several else (),
        mean=mean,
    )
    return result, measurand


def _quantity(G: UncertainReal, ledger: Ledger) -> Quantity:
    return Quantity(G.x, G.u, ledger.u_statistical(G), G.df)


def _torque(torque_Nm: UncertainReal, ledger: Ledger, sd_Nm: float, n: int) -> TorqueDifference:
    return TorqueDifference(torque_Nm.x, ledger.u_statistical(torque_Nm), torque_Nm.u, sd_Nm, n)


def _compare(servo: UncertainReal, cavendish: UncertainReal) -> Comparison:
    difference = servo - cavendish
    return Comparison(difference.x, difference.u, get_correlation(servo, cavendish))
