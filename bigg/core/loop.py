"""From the configuration to the servo's own description of the loop, and back."""

from bigg.core.config import Config, revise
from bigg.servo import Actuator, Loop
from bigg.servo.performance import Conditions

TUNED_KEYS = {  # The keys of [servo] that tuning sets, and their names in a Loop.
    **{gain: gain for gain in ("kp", "kd", "ki", "kii")},
    "output_filter": "output_filter_Hz",
    "setpoint_filter": "setpoint_filter_Hz",
    "process_noise": "process_noise_Nm",
}


def configured_loop(config: Config) -> Loop:
    """Return the loop that the configuration describes."""
    servo, actuator = config.servo, config.actuator
    return Loop(
        inertia_kg_m2=config.inertia_kg_m2,
        frequency_Hz=config.pendulum.frequency,
        q=config.pendulum.q,
        kp=servo.kp,
        kd=servo.kd,
        ki=servo.ki,
        kii=servo.kii,
        frame_s=servo.frame_time,
        frames_per_tick=servo.frames_per_tick,
        output_filter_Hz=servo.output_filter,
        setpoint_filter_Hz=servo.setpoint_filter,
        angle_noise_rad=servo.angle_noise,
        process_noise_Nm=servo.process_noise,
        lock_window_rad=servo.lock_window,
        angle_timeout_s=servo.angle_timeout,
        angle_range_rad=config.autocollimator.range,
        actuator=Actuator(actuator.k12, actuator.k13, actuator.k23, actuator.bias),
    )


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
