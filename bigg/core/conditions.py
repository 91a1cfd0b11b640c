"""From the configuration to the design of a loop, and back."""

from bigg.core.config import Config, revise
from bigg.servo import Loop
from bigg.servo.performance import Conditions

TUNED_KEYS = {  # The keys of [servo] that tuning sets, and their names in a Loop.
    **{gain: gain for gain in ("kp", "kd", "ki", "kii")},
    "output_filter": "output_filter_Hz",
    "setpoint_filter": "setpoint_filter_Hz",
    "process_noise": "process_noise_Nm",
}


def configured_conditions(config: Config, delay_s: float | None = None) -> Conditions:
    """Return the conditions. The delay defaults to `analysis.drive_delay`, but at least a frame."""
    schedule, noise = config.schedule, config.noise
    still_s = schedule.dwell - schedule.move
    is_skipped = config.analysis.waits_to_settle and schedule.settle < still_s
    if delay_s is None:
        delay_s = max(config.servo.frame_time, config.analysis.drive_delay)
    return Conditions(
        delay_s=delay_s,
        move_s=schedule.move,
        dwell_s=schedule.dwell,
        window_s=still_s - schedule.settle if is_skipped else still_s,
        angle_noise_rad=noise.angle,
        torque_noise_Nm=noise.torque,
        torque_walk=noise.torque_walk,
    )


def with_tuning(config: Config, loop: Loop) -> Config:
    """Return `config` with the gains and filters of `loop`."""
    return revise(
        config, settings={f"servo.{k}": getattr(loop, name) for k, name in TUNED_KEYS.items()}
    )
