"""Refuses a campaign that the apparatus could not carry out, before anything moves."""

from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.physics.move_timing import ends_of_deg, foreseen_dwells
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.loop import configured_conditions, configured_loop
from bigg.core.methods import methods_of
from bigg.core.rules import check_run
from bigg.servo.linear import Model
from bigg.servo.performance import noise, transient

_NOISE_PEAK = 4.0  # Standard deviations. The drive's noise reaches this in about every dwell.


def check_feasible(config: Config, mode: str, duration_s: float) -> None:
    """Raise `InputError`, with the way out, unless the settings allow a campaign in `mode`."""
    check_run(config, mode, duration_s, _check_apparatus)


def peak_torque_Nm(config: Config) -> float:
    """Return the most that the drive needs to follow a move, with its overshoot and its noise."""
    model = Model(configured_loop(config), delay_s=config.servo.frame_time)
    # The drive starts at half the signal, of the other sign, and overshoots its new value.
    overshoot = abs(transient(model, config.schedule.move).drive_Nm).max() - 0.5
    noise_Nm = noise(model, configured_conditions(config)).drive_Nm
    return float(_signal_Nm(config) * overshoot + _NOISE_PEAK * noise_Nm)


def _signal_Nm(config: Config) -> float:
    return 0.0 if config.masses.sources_removed else nominal_torque_Nm(config)


def _check_apparatus(config: Config, mode: str) -> None:
    method, limit_deg = methods_of(mode)[-1], config.carousel.limit
    if (farthest_deg := max(map(abs, ends_of_deg(config, mode)))) > limit_deg:
        keys = " and ".join(f"masses.angle_{position}" for position in method.positions)
        raise InputError(
            f"The masses must turn to {farthest_deg:g} deg, beyond carousel.limit = "
            f"{limit_deg:g} deg; check {keys}, or raise the limit."
        )
    signal_Nm = _signal_Nm(config)
    if any(method.is_locked for method in methods_of(mode)):
        _check_loop(config, signal_Nm)
    if any(method.swings_freely for method in methods_of(mode)):
        _check_range(config, mode, 0.0 if method.senses_stiffness else signal_Nm)


def _check_loop(config: Config, signal_Nm: float) -> None:
    loop = configured_loop(config)
    reach_Nm = loop.actuator.reach_Nm
    if not signal_Nm / 2 < reach_Nm:
        raise InputError(
            f"The masses pull with {signal_Nm / 2 * 1e9:.3g} nN m, beyond the actuator's reach of "
            f"{reach_Nm * 1e9:.3g} nN m; check masses.gamma, in kg²/m, or raise actuator.bias."
        )
    if not (peak_Nm := peak_torque_Nm(config)) < reach_Nm:
        raise InputError(
            f"Each move of the masses would saturate the loop: with its overshoot and noise the "
            f"drive needs {peak_Nm * 1e9:.3g} nN m, and the actuator's reach is "
            f"{reach_Nm * 1e9:.3g} nN m. Raise actuator.bias or schedule.move, or "
            "find other gains with `bigg design --tune`."
        )
    response = transient(Model(loop, delay_s=config.servo.frame_time), config.schedule.move)
    if not (stray_rad := signal_Nm * abs(response.angle_rad).max()) < loop.lock_window_rad:
        raise InputError(
            f"Each move of the masses would break the lock: the pendulum strays by "
            f"{stray_rad:.3g} rad, beyond servo.lock_window = {loop.lock_window_rad:g} rad. "
            "Lengthen schedule.move, or find stiffer gains with `bigg design --tune`."
        )


def _check_range(config: Config, mode: str, signal_Nm: float) -> None:
    twist_rad = signal_Nm / 2 / configured_loop(config).stiffness_Nm_rad
    farthest_rad = twist_rad + foreseen_dwells(config, mode).amplitudes_rad.max()
    if not farthest_rad < config.autocollimator.range:
        raise InputError(
            f"The free pendulum would reach {farthest_rad:.3g} rad, beyond autocollimator.range = "
            f"{config.autocollimator.range:g} rad; check masses.gamma, pendulum.inertia, "
            "pendulum.frequency and swing.cavendish_amplitude, or lengthen schedule.move."
        )
