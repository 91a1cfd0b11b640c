"""The accepted value of G. It sizes forecasts and checks, and never enters a result."""

from bigg.analysis.physics.masses import mass_model
from bigg.core.config import Config
from bigg.core.config.budget import Pressure
from bigg.core.config.masses import Masses
from bigg.core.methods import Method

NOMINAL_G = 6.6743e-11  # CODATA 2022.


def nominal_torque_Nm(config: Config, method: Method | None = None) -> float:
    """Return the ΔN that the configured masses should give."""
    return NOMINAL_G * mass_model(config, method).gamma


def pressure_scale(config: Config, method: Method | None = None) -> float:
    """Return the factor that makes the pressure's placeholder the same share of every ΔN."""
    if dict(config.corrections.pressure.coefficient) != dict(Pressure().coefficient):
        return 1.0
    return abs(mass_model(config, method).gamma) / Masses().gamma
