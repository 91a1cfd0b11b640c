"""What the data alone say about the torque difference, before any correction or budget."""

import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.reduction.differences import Differences, variance_of_sum
from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.pendulum import PendulumState
from bigg.analysis.reduction.scaling import Torque, Torques
from bigg.analysis.reduction.slices import Slices
from bigg.analysis.reduction.switches import SwitchDifference
from bigg.core.doubts import Doubt, Doubted


@dataclass(frozen=True, eq=False)
class Coupling:
    """The torque that follows a channel, in N m for one unit; NaN if it cannot be told."""

    value: Torque
    u: Torque
    dof: float
    points: Annotated[pd.DataFrame, Torques("torque_Nm")] = field(
        default_factory=pd.DataFrame, repr=False
    )
    """For each three-dwell difference: `channel`, and `torque_Nm` less all that else explains."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """Of the three-dwell differences about ΔN, and relative to it."""

    residuals: np.ndarray
    bands: np.ndarray
    """Their covariance, as the regression fitted it."""
    shared: np.ndarray
    """In rows: what each error that many dwells share, such as a gradient block's, adds to them."""

    def contrast(self, shares: np.ndarray) -> Estimate:
        """Return the sum of the differences, each times its share. The shares add up to 0."""
        variance = variance_of_sum(self.bands, shares) + np.sum((self.shared @ shares) ** 2)
        return Estimate(float(shares @ self.residuals), math.sqrt(variance))


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal(Doubted):
    """ΔN = N_gravity(ccw) − N_gravity(cw) by one method, in the parts that calibrations scale."""

    mode: str
    estimator: str
    electric_Nm: Torque = 0.0
    """The part that goes as voltage² × capacitance / angle; 0 in Cavendish mode. Where
    the balance estimator fitted κ and I to the transients, that is all of ΔN."""
    voltmeter1_share: float = 1.0
    """d ln(electric) / d ln(V1); that of V2 is 2 minus this."""
    spring_Nm: Torque = 0.0
    """The part κ φ, which goes as inertia × frequency² × angle."""
    inertial_Nm: Torque = 0.0
    """The part I φ'', which goes as inertia × angle / time²; only for balance in servo mode."""
    stiffness_Nm: Torque = 0.0
    """The part I Δω² × 1 rad, which goes as inertia / time²; all of it in the time of swing."""
    per_delay_Nm_s: Torque = 0.0
    """dΔN / d(analysis.drive_delay)."""

    u_torque_Nm: Torque
    """Statistical uncertainty of ΔN from the scatter of the dwells."""
    dof: float
    """Degrees of freedom of `u_torque_Nm`."""
    u_gradients_Nm: Torque = 0.0
    """Statistical uncertainty of ΔN from the gradients; 0 in Cavendish mode."""
    u_period_Nm: Torque = 0.0
    """Statistical uncertainty of ΔN from the fitted period, or in servo mode the transients."""
    sd_Nm: Torque
    """Scatter of the differences; NaN if there is only one."""

    dwells: Annotated[pd.DataFrame, Torques("torque_Nm")]
    """One row for each dwell used: number, series, time_s, span_s, start_s, end_s, position,
    torque_Nm (gravity, up to a constant), weight (ΔN = Σ weight × torque), and frequency_Hz in
    Cavendish mode."""
    differences: Annotated[pd.DataFrame, Torques("difference_Nm")]
    """One row for each three-dwell difference: time_s, difference_Nm."""
    triples: Differences
    """Forms those differences of any quantity that has a value for each row of `dwells`."""
    gradients: dict[str, Estimate] = field(default_factory=dict)
    """k12, k13 and k23 in F/rad, at the held angle and averaged over the dwells; servo only."""
    gradients_from: str = ""
    """Their line in the budget, if they are not the run's own. There are then no `swings`."""
    swings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each swing used: swing, pair, block, time_s, k_F_rad (at the held angle),
    u_k_F_rad, centre_rad, amplitude_rad, frequency_Hz, decay_per_s; servo only."""
    borrowed_swings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Likewise, of the run that `analysis.gradients` names."""
    frequency_Hz: Estimate | None = None
    """Fitted from the free dwells, if the pendulum swung."""
    pendulum: PendulumState | None = None
    settling_error: float = 0.0
    """Relative error of ΔN from the I φ'' that the mean leaves out, if the angles show one."""
    slice_weights: dict[int, np.ndarray] = field(default_factory=dict, repr=False)
    """By dwell number: the weight in ΔN that the transient fit gives each slice's torque."""
    couplings: dict[str, Coupling] = field(default_factory=dict)
    """For each channel in analysis.against. ΔN is free of them."""
    gradient_couplings: dict[str, Estimate] = field(default_factory=dict)
    """The gradients' relative growth for one unit of those channels that changed in the swings."""
    switches: dict[str, SwitchDifference] = field(default_factory=dict)
    """By key. ΔN is that midway between each one's two values."""
    slices: Slices | None = field(default=None, repr=False)
    """ΔN by the time since the move; None if the dwells are too few or too short for that."""
    scatter: Scatter | None = field(default=None, repr=False)
    """None without source masses, or if the differences are too few to show it."""
    is_whole_record: bool = False
    """Whether ΔN comes from one fit to the whole record, and not from differences of dwells."""
    exclusions: tuple[Exclusion, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def parts_Nm(self) -> tuple[float, ...]:
        return self.electric_Nm, self.spring_Nm, self.inertial_Nm, self.stiffness_Nm

    @property
    def value_Nm(self) -> float:
        return sum(self.parts_Nm)
