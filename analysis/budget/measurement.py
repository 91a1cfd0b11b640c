"""One method in one campaign, with the inputs and conditions that its budget draws on."""

from dataclasses import dataclass, field, replace

import numpy as np

from bigg.analysis.budget.blinding import Envelope
from bigg.analysis.budget.certificates import Calibrations
from bigg.analysis.budget.laws import Law
from bigg.analysis.budget.ledger import Ledger, Uncertain
from bigg.analysis.physics.masses import MassModel, mass_model, nominal_torque_Nm
from bigg.analysis.physics.sensitivities import Exponents, exponents
from bigg.analysis.physics.stated_errors import covered_inputs
from bigg.analysis.reduction.changed_settings import ChangedSetting
from bigg.analysis.reduction.channels import during_dwells
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.config.budget import Assumption
from bigg.core.config.masses import Masses
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import Method, at_first_position, method_named

BARE_CONSTANT = 0.01
"""The relative uncertainty of a constant that has none: a ruler's, or a maker's round figure."""
_ANGLE_SCALE = 1e-3  # Of a readout that gives angles, and has no stated calibration.
_EXPONENT = 2.0  # From two near spheres to the default balance's rings, they range over 2 to 5.
_ALIKE = 0.01


@dataclass(frozen=True)
class Measurement:
    """One method in one campaign, on its way to G."""

    run: RunData
    config: Config
    signal: Signal
    ledger: Ledger
    calibrations: Calibrations = field(default_factory=Calibrations)
    envelope: Envelope | None = None
    """Whose factor the signal carries, if it is blind."""
    doubts: tuple[Doubt, ...] = ()
    """About the campaign as a whole."""
    changes: tuple[ChangedSetting, ...] = ()
    laws: tuple[Law, ...] = ()
    """To be fitted across campaigns."""

    @property
    def method(self) -> Method:
        return method_named(self.signal.mode)

    @property
    def model(self) -> MassModel:
        """The masses, with this method's Γ."""
        return mass_model(self.config, self.method)

    @property
    def nominal_Nm(self) -> float:
        return nominal_torque_Nm(self.config, self.method)

    @property
    def is_of_another_balance(self) -> bool:
        """Whether the data are real, and their Γ shows that they are not the default balance's."""
        ratio = mass_model(self.config).gamma / Masses().gamma
        return self.run.is_real and (self.config.dumbbell.is_given or abs(ratio - 1) > _ALIKE)

    def is_borrowed(self, key: str) -> bool:
        """Tell whether an input is the default balance's, in another balance's data."""
        return self.config.setting(key).is_of_default_balance and self.is_of_another_balance

    def input(self, key: str) -> Uncertain:
        """Return the input at a key such as `budget.bridge`, or what certificates put there."""
        table, _, within = key.partition(".")
        name = within.replace(".", ": ").replace("_", " ")
        entry = self.config.setting(key)
        if entry.is_placeholder and self._is_covered(key) and not self.calibrations.inputs(within):
            return 0.0
        if self.signal.is_whole_record and table == "budget" and entry.is_placeholder:
            return self.assumed(name, key, self._u_of_a_record(within))
        shares = self.calibrations.inputs(within) or [(1.0, entry)]
        stated = sum(weight * self.ledger.systematic(name, entry) for weight, entry in shares)
        misfit = self.calibrations.misfits.get(within, 0.0)
        return stated + self.assumed(f"{name}, misfit", "a calibration that fits the run", misfit)

    def _is_covered(self, key: str) -> bool:
        """Tell whether the bodies state their own uncertainties in the place of an input."""
        covered = covered_inputs(mass_model(self.config))
        # A record's bare mass may be a maker's round figure.
        is_bare = self.signal.is_whole_record and "budget.source_mass" not in covered
        return key in covered and not is_bare

    def assumed(self, name: str, key: str, u: float, part: str = "") -> Uncertain:
        """Return an error of mean 0 that covers what `key` would state. The twin has none."""
        if not (u and self.run.is_real):
            return 0.0
        return self.ledger.systematic(name, Assumption(u=u, source=f"assumed: state {key}"), part)

    def exponents(self) -> Exponents:
        """Return how Γ depends on the sizes. Without a geometry, that is the default balance's."""
        known = exponents(self.model)
        if self.config.masses.has_geometry or not self.is_of_another_balance:
            return known
        # Their sum is the same for every balance, since Γ goes as 1 / length.
        error = self.assumed("exponents of Γ", "[[masses.source]] and [[masses.test]]", _EXPONENT)
        source, test = known.source_pitch + error, known.test_pitch - error
        return replace(known, source_pitch=source, test_pitch=test)

    def _u_of_a_record(self, key: str) -> float:
        """Return what stands in for a placeholder, since none holds for a record's balance."""
        if key == "angle_scale":
            return 0.0 if self.config.readout.is_given else _ANGLE_SCALE
        is_constant = key in ("mass_integration", "inertia", "disc_inertia")
        return BARE_CONSTANT if is_constant and not self.config.dumbbell.is_given else 0.0

    def recorded(self, column: str, correction: str) -> float:
        """Return the mean of an environment column, weighted as the dwells are in ΔN."""
        dwells = self.signal.dwells
        values = during_dwells(self.run.environment, column, dwells)
        if np.isnan(values).any():
            raise InputError(
                f"corrections.{correction} needs {column}, which run {self.run.uid[:8]} did not "
                f"record; analyse it with --set corrections.{correction}.enabled=false."
            )
        sign = np.where(at_first_position(dwells), 1.0, -1.0)
        return float(np.average(values, weights=sign * dwells["weight"]))
