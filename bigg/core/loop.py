"""From the configuration to the servo's own description of the loop."""

from bigg.core.config import Config
from bigg.servo import Actuator, Loop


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
