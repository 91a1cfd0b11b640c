"""The simulated balance, as the instruments see and drive it."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm

from bigg.core.config import Config
from bigg.devices.twin import kernel
from bigg.devices.twin.normals import Normals
from bigg.devices.twin.surroundings import Surroundings
from bigg.devices.twin.truth import Truth
from bigg.devices.twin.voltmeter_drift import VoltmeterDrift

_PAIRS = ((0, 1), (0, 2), (1, 2))  # Electrodes, from 0.
_CABLE_REFERENCE_HZ = 1e3


class Apparatus:
    """What lies behind the emulators. A change of voltage acts from the latest frame on.

    Channels count from 0. Readings carry their noise; emulators add only their own rounding.
    """

    def __init__(self, config: Config, seed: int, start_s: float = 0.0) -> None:
        self.config = config
        self.time_s = start_s
        self.truth = truth = Truth(config)
        self._alarms: list[tuple[float, int, Callable[[], None]]] = []
        self._alarm_numbers = itertools.count()
        self.next_alarm_s = math.inf
        # `FaultInjector` replaces these.
        self.heating_K: Callable[[], float] = lambda: 0.0
        self.is_jammed: Callable[[], bool] = lambda: False
        self.sticking: Callable[[frozenset[str]], frozenset[str]] = lambda closed: closed
        twin = config.twin
        # A stream for each noise, so that none depends on how often another is drawn.
        seeds = np.random.SeedSequence([seed, round(start_s * 1000)]).spawn(5)
        frame_rng, self._bridge_rng, burst_rng, self.tick_rng = (
            np.random.Generator(np.random.SFC64(each)) for each in seeds[:4]
        )
        self._frame_normals = Normals(frame_rng, np.float32)
        self._burst_normals = Normals(burst_rng, np.float64)
        self.noise = np.zeros((kernel.NOISE_FRAMES, 3), np.float32)
        self.world = np.zeros(1, kernel.WORLD)
        self.w = w = self.world[0]

        frame_s = config.servo.frame_time * (1 + twin.frame_clock_error)
        omega = truth.omega_rad_s
        motion = [[0, 1, 0], [-(omega**2), -omega / truth.q, 1 / truth.inertia_kg_m2], [0, 0, 0]]
        (w["f00"], w["f01"], w["g0"]), (w["f10"], w["f11"], w["g1"]), _ = expm(
            np.array(motion) * frame_s
        )
        w["start_s"] = w["time_s"] = start_s
        w["frame_s"] = frame_s
        w["angle_rad"] = twin.initial_swing
        w["reading_rad"], w["next_note_s"] = math.nan, math.inf
        w["drift_Nm_s"], w["gradient_drift"] = twin.drift, twin.gradient_drift
        w["angle_noise_rad"] = twin.noise * twin.angle_noise
        w["torque_noise_Nm"] = twin.noise * twin.torque_noise
        # A one-sided density (a/f)² is a walk whose variance grows by 2π²a² each second.
        w["walk_step_Nm"] = twin.noise * twin.torque_walk * math.pi * math.sqrt(2 * frame_s)
        w["angle_gain"], w["angle_cubic"] = truth.angle_gain, truth.angle_cubic
        w["zero_rad"] = twin.equilibrium
        w["contact_V"], w["alpha_rad"] = twin.contact_potential, twin.phase
        w["k"], w["curvature"] = (twin.k12, twin.k13, twin.k23), twin.curvatures
        self.surroundings = Surroundings(twin, truth, w, seeds[4])

        self.frequencies_Hz = (config.actuator.frequency,) * 2
        """Of each generator, when it was last on."""
        self._biases_V = [0.0, 0.0]
        w["bias_gain"] = w["cable_gain"] = 1.0
        self.voltmeter_drifts = [VoltmeterDrift(each) for each in twin.voltmeter_warming]
        self._phases_rad = [0.0, 0.0]
        self._bridge_V = 0.0
        self._waves_V: dict[tuple[float, ...], np.ndarray] = {}
        self.voltmeter_noise_V = twin.noise * twin.voltmeter_noise
        self._from_deg = self._to_deg = 0.0
        self._bridge_noise_F = twin.noise * twin.bridge_noise / config.bridge.integration_time**0.5
        self._stiffness = truth.inertia_kg_m2 * omega**2
        self.refill_noise()
        self.set_contacts(frozenset())
        self.stop_carousel()

    def advance(self, time_s: float) -> None:
        """Let the pendulum move, under the present voltages, up to `time_s`."""
        self.ring_alarms(time_s, self.advance)
        while kernel.run_open(self.world, self.noise, time_s):
            self.refill_noise()
        self.time_s = time_s

    def set_alarm(self, time_s: float, action: Callable[[], None]) -> None:
        """Have `action` called when the simulation reaches `time_s`."""
        heapq.heappush(self._alarms, (time_s, next(self._alarm_numbers), action))
        self.next_alarm_s = self._alarms[0][0]

    def ring_alarms(self, until_s: float, advance: Callable[[float], None]) -> None:
        """`advance` to each alarm before `until_s` in turn, and call its action."""
        while self.next_alarm_s < until_s:
            time_s, _, action = heapq.heappop(self._alarms)
            self.next_alarm_s = math.inf  # Or `advance` would ring the next ones first.
            advance(max(time_s, self.time_s))
            self.next_alarm_s = self._alarms[0][0] if self._alarms else math.inf
            action()

    def refill_noise(self) -> None:
        if self.config.twin.noise:
            self._frame_normals.fill(self.noise)
        self.surroundings.refill()
        self.w["noise_used"] = 0

    # The drive.

    def set_dac(self, channel: int, volts_V: float) -> None:
        self.w["dac_V"][channel] = volts_V
        kernel.energise(self.w)

    def set_frequency(self, channel: int, frequency_Hz: float) -> None:
        first_Hz, second_Hz = self.frequencies_Hz
        self.frequencies_Hz = (first_Hz, frequency_Hz) if channel else (frequency_Hz, second_Hz)
        square = (frequency_Hz / _CABLE_REFERENCE_HZ) ** 2
        self.w["cable_gain"][channel] = 1 + self.config.twin.cable_error * square
        kernel.energise(self.w)

    def set_generator(self, channel: int, rest_V: float, slope: float, phase_rad: float) -> None:
        """The generator now gives `rest_V + slope × DAC volts`, rms; both are 0 when it is off."""
        twin = self.config.twin
        self._biases_V[channel] = self.config.actuator.transformer_ratio * rest_V
        self.w["bias_gain"] = 1 + twin.bias_coupling * (sum(self._biases_V) / 2) ** 2
        ratio = self.config.actuator.transformer_ratio * (1 + twin.transformer_errors[channel])
        self.w["rest_V"][channel], self.w["slope"][channel] = ratio * rest_V, ratio * slope
        self._phases_rad[channel] = phase_rad
        self.w["alpha_rad"] = twin.phase + self._phases_rad[1] - self._phases_rad[0]
        kernel.energise(self.w)

    def drive_V(self, channel: int) -> float:
        return kernel.drive_V(self.w, channel)

    def set_contacts(self, closed: frozenset[str]) -> None:
        self.contacts = closed = self.sticking(closed)

        def on(terminal: str) -> list[bool]:
            return [f"{electrode}-{terminal}" in closed for electrode in (1, 2, 3)]

        drive, self._high, low, ground = on("drive"), on("high"), on("low"), on("ground")
        self.w["driven"] = [drive[e] and not ground[e] for e in (0, 1)]
        high, capacitances_F = self._high, self.config.twin.capacitances
        shares = [float((high[a] and low[b]) or (high[b] and low[a])) for a, b in _PAIRS]
        floating = [not (drive[e] or high[e] or low[e] or ground[e]) for e in range(3)]
        if sum(shares) == 1 and any(floating):  # The third electrode adds a path in series.
            a, b = (pair for pair in range(3) if not shares[pair])
            total_F = capacitances_F[a] + capacitances_F[b]
            shares[a], shares[b] = (
                (capacitances_F[b] / total_F) ** 2,
                (capacitances_F[a] / total_F) ** 2,
            )
        if any((ground[e] or drive[e]) and (high[e] or low[e]) for e in range(3)):  # Shorted.
            shares = [0.0] * 3
        self._seen = [
            float(np.dot(shares, values)) * (1 + self.config.twin.bridge_gain_error)
            for values in (capacitances_F, self.w["k"], self.w["curvature"])
        ]
        self.set_bridge(self._bridge_V)

    def set_bridge(self, volts_V: float) -> None:
        self._bridge_V = volts_V
        self.w["bridge_V"] = [volts_V * is_high for is_high in self._high]
        kernel.energise(self.w)

    # The carousel.

    def move_carousel(self, target_deg: float, speed_deg_s: float) -> None:
        self._from_deg = self.carousel_deg()
        if abs(target_deg - self._from_deg) > 0.1 and self.is_jammed():
            target_deg = self._from_deg + (target_deg - self._from_deg) / 3
        self._to_deg = target_deg
        self.w["move_start_s"] = self.time_s
        self.w["move_end_s"] = self.time_s + abs(target_deg - self._from_deg) / speed_deg_s
        path_deg = np.linspace(self._from_deg, target_deg, kernel.MOVE_NODES)
        self.w["gravity_Nm"] = self.truth.carousel_torque_Nm(path_deg)
        self.w["twist_Nm"] = self.truth.twist_Nm(target_deg)
        self.surroundings.start_move(math.copysign(speed_deg_s, target_deg - self._from_deg))

    def stop_carousel(self) -> None:
        self.move_carousel(self.carousel_deg(), 1.0)

    def carousel_deg(self) -> float:
        if not self.carousel_moving():
            return self._to_deg
        start_s, end_s = self.w["move_start_s"], self.w["move_end_s"]
        share = float((self.time_s - start_s) / (end_s - start_s))
        return self._from_deg + share * (self._to_deg - self._from_deg)

    def carousel_moving(self) -> bool:
        return bool(self.time_s < self.w["move_end_s"])

    # The readings.

    def reading_rad(self) -> float:
        """Return φ as the autocollimator read it in its latest frame; NaN without a beam."""
        return float(self.w["reading_rad"])

    def capacitance_F(self) -> float:
        """Return the reading that the bridge would reply now, integration and delay included."""
        return float(self._capacitance_F(self.time_s, *self._motion()))

    def capacitances_F(
        self, until_s: float, sleep: Callable[[float], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let the bridge read on and on, and return the times of its replies, and their values.

        It stops short of `until_s` and of the next alarm, which may begin a fault.
        """
        w, span_s = self.w, self.config.bridge.integration_time
        left_s = min(until_s, self.next_alarm_s) - self.time_s
        count = min(max(math.ceil(left_s / span_s) - 1, 0), kernel.MOST_NOTES)
        times_s = self.time_s + span_s * np.arange(1, count + 1)
        w["next_note_s"], w["note_every_s"], w["notes_kept"] = self.time_s + span_s, span_s, 0
        sleep(count * span_s)
        w["next_note_s"] = math.inf
        w["notes"][w["notes_kept"] : count] = self._motion()  # No frame has followed these.
        return times_s, self._capacitance_F(times_s, *w["notes"][:count].T)

    def _motion(self) -> list[float]:
        return [self.w[name] for name in ("time_s", "angle_rad", "rate_rad_s", "torque_Nm")]

    def _capacitance_F(self, time_s: Any, *motion: Any) -> Any:
        """Follow the free swing back from the latest frame, and average over the reading."""
        frame_s, angle_rad, rate_rad_s, torque_Nm = motion
        twin, span_s = self.config.twin, self.config.bridge.integration_time
        middle_s = time_s - twin.bridge_delay - span_s / 2
        omega, centre = self.truth.omega_rad_s, torque_Nm / self._stiffness
        turn, half = omega * (middle_s - frame_s), omega * span_s / 2
        x, v = angle_rad - centre, rate_rad_s / omega
        swing, power = x * np.cos(turn) + v * np.sin(turn), (x * x + v * v) / 2
        mean = centre + swing * math.sin(half) / half
        mean_square = power + (swing * swing - power) * math.sin(2 * half) / (2 * half)
        mean_square += centre * (2 * mean - centre)

        rest_F, k, curvature = self._seen
        growth = 1 + twin.gradient_drift * middle_s
        growth += twin.gradients_per_kelvin * self.surroundings.room_warming_K(middle_s)
        change_F = (curvature * mean_square / 2 - k * mean) * growth
        noise_F = self._bridge_noise_F * self._bridge_rng.standard_normal(np.shape(time_s))
        return rest_F + change_F + noise_F

    def burst_V(
        self, channel: int, samples: int, interval_s: float, aperture_s: float
    ) -> np.ndarray:
        phase_rad = channel * float(self.w["alpha_rad"])
        rms_V = self.drive_V(channel) * float(self.voltmeter_drifts[channel].gain(self.time_s))
        weights = rms_V * math.cos(phase_rad), rms_V * math.sin(phase_rad)
        waves_V = self.waves_V(channel, samples, interval_s, aperture_s)
        return np.dot(weights, waves_V) + self.burst_noise_V((samples,))

    def waves_V(self, channel: int, n: int, interval_s: float, aperture_s: float) -> np.ndarray:
        """Return a voltmeter's samples of a sine and of a cosine, of 1 V rms, from the trigger."""
        twin, frequency_Hz = self.config.twin, self.frequencies_Hz[channel]
        key = channel, frequency_Hz, n, interval_s, aperture_s
        if key not in self._waves_V:
            # Each sample is the mean over its aperture, behind a first-order input filter.
            omega = 2 * math.pi * frequency_Hz * (1 + twin.voltmeter_clock_errors[channel])
            opens = np.exp(1j * omega * interval_s * np.arange(n))
            mean = opens * np.expm1(1j * omega * aperture_s) / (1j * omega * aperture_s)
            gain = math.sqrt(2) * (1 + twin.voltmeter_gain_errors[channel])
            wave = gain * mean / (1 + 1j * frequency_Hz / twin.voltmeter_bandwidths[channel])
            self._waves_V[key] = np.array([wave.imag, wave.real])
        return self._waves_V[key]

    def burst_noise_V(self, shape: tuple[int, ...]) -> np.ndarray:
        if not self.voltmeter_noise_V:
            return np.zeros(shape)
        noise_V = self._burst_normals.fill(np.empty(shape))
        noise_V *= self.voltmeter_noise_V
        return noise_V

    def voltmeter_temperature_K(self, channel: int) -> float:
        return self.voltmeter_drifts[channel].temperature_K(self.time_s)

    def autocalibrate(self, channel: int) -> None:
        self.voltmeter_drifts[channel].autocalibrate(self.time_s)

    def temperatures_K(self) -> tuple[float, float, float]:
        disc_K, carousel_K, room_K = self.config.twin.temperatures
        room_K += float(self.surroundings.room_warming_K(self.time_s))
        return disc_K, carousel_K, room_K + self.heating_K()

    def pressure_Pa(self) -> float:
        return self.config.twin.pressure
