"""`evaluate_audit`: from the data of an audit to its ranking."""

from dataclasses import replace

from bigg.analysis.analyze import analyze
from bigg.analysis.audit.design import READOUT, tests_of
from bigg.analysis.audit.ranking import EffectOnG, Ranking, in_order, rank_effects
from bigg.analysis.linearity.correction import curve_line
from bigg.analysis.linearity.recovery import Linearity, measure_linearity
from bigg.analysis.reduction.channels import channels_of
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.result import Result
from bigg.core.config import Config, revise
from bigg.core.config.angle_curve import AngleCurve
from bigg.core.config.certificates import ANGLE_CURVE
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.methods import SERVO


def evaluate_audit(run: RunData, config: Config | None = None) -> Ranking:
    """Return the effects on G that an audit found, with their uncertainties, the largest first.

    `ranking.findings` lists them, and `ranking.corrected(config)` adds them to a configuration.

    Parameters
    ----------
    run
        An audit, or any campaign with switches or modulated devices.
    config
        In place of the configuration that it recorded.

    Examples
    --------
    >>> from bigg import load_config
    >>> from bigg.analysis.audit import audit_config
    >>> from bigg.study.simulate import simulate
    >>> settings = {"schedule.dwell": 440, "schedule.swings": 2, "analysis.estimator": "balance"}
    >>> config = load_config(settings=settings | {"twin.cable_error": 400e-6})
    >>> worst = evaluate_audit(simulate(audit_config(config), duration="12h")).findings[0]
    >>> print(worst.name, round(worst.value, 4))
    cables -0.0008
    """
    config = config or run.config
    if not (config.switches or config.analysis.against):
        raise InputError(
            f"Run {run.uid[:8]} varied nothing, so it is no audit; run `bigg audit` without it."
        )
    if config.masses.sources_removed:
        raise InputError(f"Run {run.uid[:8]} had no source masses, so it shows no effect on G.")
    switched = {each.device or each.key for each in config.switches}
    sensors = (x.channel for x in config.audit.values() if x.enabled and x.vary in switched)
    channels = dict.fromkeys([*config.analysis.against, *filter(None, sensors)])
    # A sensor that failed throughout costs its own test, and no other.
    doubts, read = [], []
    for name in channels:
        if name in channels_of(run):
            read.append(name)
        else:
            text = f"The run has no readings of {name}, so nothing is known of it, or corrected."
            doubts.append(Doubt("channel_unread", text))
    # An effect that is measured again is measured whole, and not what an earlier audit left of it.
    others = tuple(each for each in config.effects if each.setting not in switched)
    config = revise(config, settings={"analysis.against": read})
    config = config.model_copy(update={"effects": others})
    result, readout = analyze(run, config), []
    is_certified = any(each.of == ANGLE_CURVE for each in config.certificates)
    has_curve = is_certified or config.analysis.angle_curve != AngleCurve()
    if READOUT in tests_of(config, result.mode) and not has_curve:
        try:
            curve = measure_linearity(run)
            finding, result = _readout(run, config, result, curve)
            readout.append(finding)
            doubts += [doubt for doubt in curve.doubts if doubt not in run.doubts]
        except InputError as error:
            doubts.append(Doubt("readout_untested", f"The angle readout was not tested. {error}"))
    ranking = rank_effects(run, result)
    findings = in_order([*ranking.findings, *readout])
    return replace(ranking, findings=findings, doubts=gathered((*doubts, *ranking.doubts)))


def _readout(
    run: RunData, config: Config, plain: Result, found: Linearity
) -> tuple[EffectOnG, Result]:
    """Return what the readout's error curve does to G, and the result that is corrected by it."""
    table = found.curve.table().map(lambda x: float(f"{x:.7g}"))
    curve = AngleCurve(
        rows=tuple(table.itertuples(index=False)),
        correlation_length=found.curve.correlation_length_rad,
        source=f"run {run.uid[:8]}",
    )
    settings = {"analysis.angle_curve": curve.model_dump(exclude_unset=True)}
    result = analyze(run, revise(config, settings=settings))
    before, after = (each.methods.get(SERVO.name, each) for each in (plain, result))
    assert before.G and after.G
    # From the budget, since a correction that is too small to see is not listed.
    u = sum(line.u_relative for line in after.budget if line.name == curve_line(after.mode))
    rms_nrad = found.curve.rms_rad * 1e9
    words = f"an error curve of {rms_nrad:.1f} nrad rms, from {found.swings} swings"
    return EffectOnG(READOUT, before.G.value / after.G.value - 1, u, words, curve), result
