"""What the analysis and the forecast ask of every method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import ClassVar

import numpy as np
import pandas as pd

from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.evaluation import Evaluation, evaluate
from bigg.analysis.budget.ledger import Effect
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.checks import cuts, surroundings, torque
from bigg.analysis.linearity.correction import curve_effect
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.estimators import estimator_of
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.switches import expected_switches
from bigg.analysis.reduction.ticks import ANGLE
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.methods import Method, at_first_position
from bigg.core.schedule import Step


class MethodAnalysis(ABC):
    """One method, from its dwells to ΔN; what its G depends on; and what it will give."""

    method: Method
    columns: ClassVar[tuple[str, ...]] = ANGLE
    """Of the ticks, which its dwells need."""
    mistakes: ClassVar[dict[float, str]] = {}
    """The usual ones, each under the factor that it puts on G."""

    @abstractmethod
    def measure(self, run: RunData, config: Config) -> Signal:
        """Return ΔN from this method's dwells. Raises `InputError` if too few are usable."""

    @abstractmethod
    def with_added(self, measurement: Measurement, difference_Nm: float) -> RunData:
        """Return the run as it would be if ΔN were larger by so much."""

    @abstractmethod
    def sensitivities(self, measurement: Measurement) -> Iterator[Effect]:
        """Yield the calibrations on which this method depends, beyond those that all share."""

    def doubts(self, measurement: Measurement) -> Iterator[Doubt]:
        """Yield a doubt for each calibration that may be worse than stated; here, the clock's."""
        return surroundings.clock_doubts(measurement.run)

    def check_data(self, run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
        """Yield a doubt for each way in which the data contradict what else is known."""
        yield from cuts.many_cuts(run, signal)
        if len(run.ticks):
            yield from cuts.missing_readings(run, signal, self.columns)
        yield from surroundings.conditions(run, config, signal)
        if signal.is_whole_record:  # It has no torque for each dwell; its fit judges the motion.
            return
        yield from torque.scatter(run, config, signal)
        if not config.masses.sources_removed:  # These two compare with the size of ΔN.
            values_Nm = signal.differences["difference_Nm"].to_numpy()
            yield from torque.step(signal.mode, signal.dwells["number"], signal.triples, values_Nm)
            if not self.method.senses_stiffness:
                yield from torque.within_dwells(run, config, signal)

    def evaluate(
        self, measurement: Measurement, background_Nm: Decomposition | None = None
    ) -> Evaluation:
        """Return ΔN and Γ after all calibrations and corrections."""
        curve = () if self.method.senses_stiffness else curve_effect(measurement)
        own = chain(curve, self.sensitivities(measurement))
        return evaluate(measurement, own, background_Nm)

    def expected_signal(self, config: Config, steps: Sequence[Step]) -> Signal:
        """Return what `measure` should find, on average. Each method adds its parts of ΔN."""
        places = np.array([i for i, step in enumerate(steps) if step.mode == self.method.name])
        own = [steps[i] for i in places]
        stays = [(step.end_s - step.stay_s, step.end_s, step.position) for step in own]
        dwells = pd.DataFrame(stays, columns=["start_s", "end_s", "position"])
        follows = np.diff(places, prepend=-2) == 1
        differences = self.expected_differences(config, dwells, follows)
        noisier = self.with_leak(config)
        sd_Nm, u_torque_Nm = differences.expected(noisier)
        return Signal(
            mode=self.method.name,
            estimator=config.analysis.estimator,
            u_torque_Nm=u_torque_Nm,
            dof=math.inf,
            sd_Nm=sd_Nm,
            dwells=dwells.assign(series=np.cumsum(~follows) - 1),
            differences=pd.DataFrame({"time_s": differences.time_s[differences.dwells[:, 1]]}),
            triples=differences,
            switches=expected_switches(noisier, self.method, own, differences),
        )

    def leak_Nm2_s(self, config: Config) -> float:
        """Return the white noise that the pendulum's motion adds to a mean without I φ''."""
        return 0.0

    def with_leak(self, config: Config) -> Config:
        """Return `config` with that in noise.torque, if its estimator is such a mean."""
        if estimator_of(config).cancels_swing:
            return config
        leak_Nm = math.sqrt(self.leak_Nm2_s(config) / config.servo.frame_time)
        noise = config.noise.model_copy(update={"torque": math.hypot(config.noise.torque, leak_Nm)})
        return config.model_copy(update={"noise": noise})

    def expected_differences(
        self, config: Config, dwells: pd.DataFrame, follows: np.ndarray
    ) -> Differences:
        """Return the differences that the estimator forms of dwells: start_s, end_s, position."""
        estimator, end_s = estimator_of(config), dwells["end_s"].to_numpy()
        start_s = dwells["start_s"].to_numpy() + estimator.skipped_s(config, self.method)
        counts, which = np.unique(np.round((end_s - start_s) / config.tick_s), return_inverse=True)
        span_s = np.array([estimator.span_s(config, int(n), config.tick_s) for n in counts])[which]
        return Differences.form((start_s + end_s) / 2, span_s, at_first_position(dwells), follows)
