"""What a seed draws: a balance, a guess of it, a campaign, and what goes wrong."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import Boltzmann

from bigg import load_config
from bigg.core.config import Config, revise
from bigg.core.config.twin import LINK_KINDS
from bigg.core.schedule import block_s, remaining_steps
from bigg.devices.drivers import INSTRUMENTS
from bigg.study.hidden_errors import draw_hidden_errors

PAPER = load_config()
GUESS_ERROR = 0.2
OTHER_KINDS = (
    *("lost_beam", "lost_reference", "earthquake"),
    *("stuck_carousel", "stuck_relay", "temperature_step"),
)
# Only a power cycle makes an instrument forget its settings, so it is half of these.
INSTRUMENT_KINDS = (*LINK_KINDS, "power_cycle", "power_cycle")
Settings = dict[str, Any]


@dataclass(frozen=True)
class Death:
    """The end of the process, some writes after `at_s`, or after the next dwell that is done."""

    step: int
    """Of a programme; otherwise 1."""
    at_s: float
    waits_for_dwell: bool
    writes: int
    is_power_cut: bool


class Draw:
    """Each part has a generator of its own, so a change to one leaves the others as they were."""

    def __init__(self, seed: int) -> None:
        own, self._balance, self._schedule, self._luck, self.disk = np.random.default_rng(
            seed
        ).spawn(5)
        self.mode = str(own.choice(["servo", "cavendish", "both"]))
        self.is_unlucky = bool(own.random() < 0.5)
        # Comparing u_a with the forecast takes a long campaign, and bad luck does not.
        is_long = not self.is_unlucky and own.random() < 0.8
        self.dwells = int(own.integers(60, 120) if is_long else own.integers(14, 22))
        self.is_programme = self.is_unlucky and bool(own.random() < 0.15)
        """Whether to run the campaign twice, as the steps of a programme."""

    def balance(self) -> Settings:
        """Return the truth, in `[twin]`, and what the experimenter states and guesses."""
        rng, twin = self._balance, PAPER.twin
        period_s, inertia, q = (spread(rng, *x) for x in ((30, 600), (1e-3, 0.1), (300, 1e5)))
        omega = math.tau / period_s
        signal_Nm = 2 * inertia * omega**2 * spread(rng, 30e-6, 400e-6)
        signal = signal_Nm / (twin.G * PAPER.masses.gamma)
        stiffness = inertia / PAPER.inertia_kg_m2 * (PAPER.period_s / period_s) ** 2
        # Electrodes that can hold the masses and pump a swing, and are never tiny.
        size = max(signal, stiffness / 2, 0.15) * spread(rng, 1, 3)
        frame_s = PAPER.servo.frame_time
        thermal_Nm = math.sqrt(2 * Boltzmann * 293 * inertia * omega / q / frame_s)
        truth = {
            "q": q,
            "k12": size * twin.k12 * rng.uniform(-2, 2),
            "k13": size * twin.k13 * rng.uniform(0.9, 1.1),
            "k23": size * twin.k23 * rng.uniform(0.9, 1.1),
            "angle_noise": spread(rng, 50e-9, 400e-9),
            "torque_noise": max(signal * twin.torque_noise * spread(rng, 0.3, 3), thermal_Nm),
            "torque_walk": signal * twin.torque_walk * spread(rng, 0.3, 3),
            "bridge_noise": size * twin.bridge_noise * spread(rng, 0.3, 3),
            "curvatures": [size * value for value in twin.curvatures],
            "capacitances": [size * value for value in twin.capacitances],
            "drift": signal * twin.drift * rng.uniform(-3, 3),
            "phase": rng.uniform(-0.1, 0.1),
            "initial_swing": spread(rng, 20e-6, 400e-6),
            "equilibrium": rng.uniform(-300e-6, 300e-6),
            "start_state": int(rng.integers(2**31)),
            "start_state_by_hand": False,
        }
        guessed = {"pendulum.q": "q", "noise.angle": "angle_noise", "noise.torque": "torque_noise"}
        guessed |= {"noise.torque_walk": "torque_walk", "noise.capacitance": "bridge_noise"}
        guessed |= {f"actuator.{name}": name for name in ("k12", "k13", "k23")}
        frequency, *factors = 1 + rng.uniform(-GUESS_ERROR, GUESS_ERROR, 1 + len(guessed))
        tick_s = max(period_s / spread(rng, 50, 120), 0.4)
        stated = {
            "pendulum.inertia": inertia,
            "pendulum.frequency": frequency / period_s,
            "masses.gamma": signal_Nm / twin.G,
            "servo.frames_per_tick": round(tick_s / frame_s),
        }
        return (
            draw_hidden_errors(PAPER, rng)
            | {f"twin.{name}": value for name, value in truth.items()}
            | {key: truth[guessed[key]] * by for key, by in zip(guessed, factors, strict=True)}
            | stated
            | {"twin.frequency_error": 1 / frequency - 1}
        )

    def schedule(self, commissioned: Config) -> Settings:
        """Half of the experimenters keep the schedule that commissioning chose."""
        rng, chosen = self._schedule, commissioned.schedule
        if rng.random() < 0.5:
            return {}
        estimator = str(rng.choice(["mean", "balance"]))
        skipped_s = chosen.move + chosen.settle * (estimator == "mean")
        settings = {
            "analysis.estimator": estimator,
            "schedule.dwell": round(skipped_s + commissioned.period_s * rng.uniform(2.2, 5)),
            "schedule.swings": int(rng.integers(2, 12)),
            "schedule.swings_12": int(rng.integers(1, 4)),
        }
        dwelling_s = settings["schedule.dwell"] * rng.uniform(12, 60)
        interval_s = block_s(revise(commissioned, settings=settings)) + dwelling_s
        return settings | {"schedule.gradient_interval": round(interval_s)}

    def duration_s(self, config: Config, mode: str) -> float:
        duration_s = self.dwells * config.schedule.dwell
        while (
            sum(x.kind == "dwell" for x in remaining_steps(config, mode, duration_s)) < self.dwells
        ):
            duration_s += config.schedule.dwell
        return duration_s

    def troubles(self, duration_s: float) -> tuple[list[Settings], list[Death]]:
        """Return faults and deaths. They crowd about a few moments, so that they overlap."""
        rng = self._luck
        if not self.is_unlucky:
            return [], []
        moments_s = rng.uniform(0, duration_s, 3)

        def when_s() -> float:
            return float(rng.choice(moments_s) + rng.exponential(60))

        def death(step: int, at_s: float) -> Death:
            waits_for_dwell = at_s > 0 and rng.random() < 0.4
            return Death(step, at_s, waits_for_dwell, rng.geometric(0.3) - 1, rng.random() < 0.6)

        if self.is_programme:  # One falls where one step gives way to the next.
            return [], [death(1, when_s()), death(2, 0.0), death(2, when_s())][rng.integers(2) :]
        faults = [self._fault(when_s()) for _ in range(rng.integers(1, 7))]
        return faults, [death(1, at_s) for at_s in sorted(when_s() for _ in range(rng.integers(4)))]

    def commissioning_faults(self, period_s: float) -> list[Settings]:
        """Each run of a commissioning meets them anew, since its twin begins at time zero."""
        rng = self._luck
        count = rng.integers(1, 3) if self.is_unlucky and rng.random() < 0.3 else 0
        return [self._fault(rng.uniform(0, 20 * period_s), longest_s=300) for _ in range(count)]

    def _fault(self, at_s: float, longest_s: float = 1500) -> Settings:
        """The longest outlast `watch.patience`, and so end the run until it is resumed."""
        rng = self._luck
        fault = {"at": at_s, "duration": spread(rng, 3, longest_s)}
        if rng.random() < 0.5:
            return fault | {"kind": str(rng.choice(OTHER_KINDS))}
        return fault | {
            "kind": str(rng.choice(INSTRUMENT_KINDS)),
            "instrument": str(rng.choice(INSTRUMENTS)),
        }


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw evenly in the logarithm."""
    return low * (high / low) ** rng.random()
