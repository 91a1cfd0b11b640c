"""The inputs of the uncertainty budget, the corrections, and blinding."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from bigg.core.config.base import Measured, Number, Positive, Section, Text

PLACEHOLDER = "placeholder"
_NIST = f"{PLACEHOLDER}: NIST 2026"
_TYPICAL = f"{PLACEHOLDER}: typical"
_ALUMINIUM = f"{PLACEHOLDER}: aluminium"
_COPPER = f"{PLACEHOLDER}: copper"


Identity = Annotated[Text, Field(max_length=100, coerce_numbers_to_str=True)]


class Input(Measured):
    """A quantity in the budget."""

    value: Annotated[Number, Field(gt=-1e5, lt=1e5)] = 0.0
    u: Annotated[Number, Field(ge=0, lt=1e5)]
    id: Identity | None = None
    """One id is one error, in every campaign. Without one, that goes for the input's name."""
    source: str

    @property
    def is_placeholder(self) -> bool:
        """Whether it is yet to be replaced. A file says so by the first word of `source`."""
        return self.source.partition(":")[0].split()[:1] == [PLACEHOLDER]

    @property
    def is_of_default_balance(self) -> bool:
        return self.source in (_NIST, _ALUMINIUM, _COPPER)


class Assumption(Input):
    """A cautious uncertainty, in the place of something that was not stated."""

    @property
    def is_placeholder(self) -> bool:
        return True


class Skewed(Input):
    """An error of second order, whose distribution is one of Pearson's type III, as χ² is."""

    skewness: float


class Fraction(Input):
    """A small pure number. 10 ppm is 10e-6."""

    value: Annotated[Number, Field(gt=-0.1, lt=0.1)] = 0.0
    u: Annotated[Number, Field(ge=0, lt=0.1)]


class Inputs(Section):
    """A table of inputs, any part of which may be given alone."""

    @field_validator("*", mode="wrap")
    @classmethod
    def _complete(cls, given: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Take the other parts from the placeholder. They stay unstated."""
        default = cls.model_fields[str(info.field_name)].default
        if not (isinstance(default, Input) and isinstance(given, Mapping)):
            return validate(given)
        entry = validate({**vars(default), **given})
        is_own = vars(entry) != vars(default) or ("value" in given and "source" not in given)
        if is_own and entry.source == default.source:
            # The placeholder's source does not vouch for another figure.
            entry = entry.model_copy(update={"source": "not stated"})
        entry.model_fields_set.intersection_update(given)
        return entry


class Budget(Inputs):
    """Errors that the data cannot show, each as its best `value`, standard `u` and `source`.

    The defaults are placeholders: replace them with your laboratory's own. The result is
    corrected for each value that is not 0.
    """

    angle_scale: Fraction = Fraction(u=10.7e-6, source=_NIST)
    """Autocollimator over a gradient swing: reading = (1 + this) × truth."""
    angle_nonlinearity: Fraction = Fraction(u=9.3e-6, source=_NIST)
    """Its further relative error over the Cavendish deflection."""
    voltmeter1: Fraction = Fraction(u=4.24e-6, source=_NIST)
    """Calibrated reading = (1 + this) × truth."""
    voltmeter2: Fraction = Fraction(u=4.24e-6, source=_NIST)
    """Likewise."""
    voltmeter_bandwidth: Fraction = Fraction(u=270e-6, source="Swerlein, for the 3458A at 1 kHz")
    """Likewise, common to every real voltmeter that has no measured `calibration`."""
    bridge: Fraction = Fraction(u=6e-6, source=_NIST)
    """Reading = (1 + this) × truth."""
    timing: Fraction = Fraction(u=0.25e-6, source=_NIST)
    """An interval, referred to the host's UTC if that was recorded, = (1 + this) × truth."""
    drive_delay: Input = Input(u=0.005, source=_TYPICAL)
    """Truth − analysis.drive_delay, s."""
    frequency: Fraction = Fraction(u=200e-6, source=_TYPICAL)
    """Truth = (1 + this) × pendulum.frequency. It counts little, unless a free swing is lacking."""
    inertia: Fraction = Fraction(u=20e-6, source=_NIST)
    """Truth = (1 + this) × pendulum.inertia. Unused if masses.disc_inertia is given."""
    disc_inertia: Fraction = Fraction(u=200e-6, source=_NIST)
    """Truth = (1 + this) × masses.disc_inertia."""
    anelasticity: Fraction = Fraction(u=0.7e-6, source=_NIST)
    """Static stiffness = (1 + this) × that at the swing frequency, after any correction."""
    strip_nonlinearity: Input = Input(u=0.05, source=_TYPICAL)
    """The strip's torque is κ φ (1 + this × φ²), 1/rad². Only the time of swing uses it."""
    mass_integration: Fraction = Fraction(u=16.2e-6, source=_NIST)
    """Truth = (1 + this) × Γ, from all that no other input covers."""
    source_mass: Fraction = Fraction(u=0.2e-6, source=_NIST)
    """Truth = (1 + this) × the mass of every source."""
    test_mass: Fraction = Fraction(u=0.1e-6, source=_NIST)
    """Likewise."""
    source_pitch: Fraction = Fraction(u=1.07e-6, source=_NIST)
    """Truth = (1 + this) × the distance of every source from the strip."""
    test_pitch: Fraction = Fraction(u=1.67e-6, source=_NIST)
    """Likewise."""
    disc_temperature: Input = Input(u=0.01, source=_TYPICAL)
    """Truth − reading, K; with thermal_expansion off, truth − its reference."""
    carousel_temperature: Input = Input(u=0.01, source=_TYPICAL)
    """Likewise."""


class Correction(Inputs):
    enabled: bool = False
    """Whether it is applied. Until this is stated, a line in a real budget covers the effect."""


class AirBuoyancy(Correction):
    """A source attracts with its mass less that of the air it displaces."""

    air_density: Input = Input(value=1.2, u=0.01, source=_TYPICAL)
    """kg/m³."""
    source_density: Annotated[Number, Field(ge=100)] = 8900.0
    """kg/m³. A geometry replaces it."""


class AirIndex(Correction):
    """An autocollimator in air reads the angle of a mirror in vacuum too small by n."""

    refractivity: Fraction = Fraction(value=270e-6, u=3e-6, source=_TYPICAL)
    """n − 1."""


class ThermalExpansion(Correction):
    """Refers the dimensions to the temperatures recorded during the dwells."""

    reference: Annotated[Number, Field(ge=200, le=400)] = 293.15
    """Temperature at which Γ, the inertia and the geometry hold, K."""
    disc: Fraction = Fraction(value=23e-6, u=0.5e-6, source=_ALUMINIUM)
    """Coefficient of expansion, 1/K."""
    carousel: Fraction = Fraction(value=23e-6, u=0.5e-6, source=_ALUMINIUM)
    """Likewise."""
    cylinders: Fraction = Fraction(value=17e-6, u=0.5e-6, source=_COPPER)
    """Likewise, of the source and test masses."""


class Anelasticity(Correction):
    """The strip is stiffer at the swing frequency than at the switching frequency."""

    loss: Fraction = Fraction(value=5e-6, u=1e-6, source=_TYPICAL)
    """The part of 1/Q that is the strip's own."""


class Disc(Correction):
    """The sources attract the disc as well as the test masses."""

    share: Fraction = Fraction(value=1040e-6, u=5e-6, source=_NIST)
    """What it adds to Γ, relative."""


class DensityGradients(Correction):
    """Uneven sources add `cosine` × cos(masses.turn) + `sine` × sin(masses.turn) to Γ, relative."""

    cosine: Fraction = Fraction(u=10e-6, source=_TYPICAL)
    sine: Fraction = Fraction(u=10e-6, source=_TYPICAL)


class Background(Correction):
    """The torque difference of the empty carousel."""

    torque: Fraction = Fraction(u=0.17e-12, source=_NIST)
    """From a campaign with masses.sources_removed, N m."""


class Pressure(Correction):
    """Residual gas adds a torque difference in proportion to its pressure."""

    coefficient: Fraction = Fraction(u=5e-10, source=_TYPICAL)
    """N m/Pa. The placeholder is scaled by this balance's ΔN over the default one's."""
    gauge: Input = Input(u=0.1, source=_TYPICAL)
    """Truth = (1 + this) × the gauge's reading."""


class Corrections(Section):
    """Corrections to the result. For real data, state `enabled` in each, as true or false."""

    air_buoyancy: AirBuoyancy = AirBuoyancy()
    air_index: AirIndex = AirIndex()
    thermal_expansion: ThermalExpansion = ThermalExpansion()
    anelasticity: Anelasticity = Anelasticity()
    disc: Disc = Disc()
    density_gradients: DensityGradients = DensityGradients()
    background: Background = Background()
    pressure: Pressure = Pressure()


class ConsensusModel(Section):
    """The priors of the consensus of several results, in the unit of G."""

    tau_scale: Positive | dict[str, Positive] | None = None
    """If given, each result has its own dark uncertainty, with a half-Cauchy prior of this median.
    A table has one for each result, by its name."""
    prior: Measured | None = None
    """A normal prior of the consensus, as `{ value, u }`. Default: a flat one."""

    @field_validator("prior")
    @classmethod
    def _has_a_width(cls, prior: Measured | None) -> Measured | None:
        if prior and not prior.u:
            raise ValueError("it needs a u above 0")
        return prior


class Blinding(Section):
    """Hides G and the torques behind a secret factor until `bigg unblind`."""

    enabled: bool = False
    """Whether runs made with this configuration are blind."""
    envelope: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")] | None = None
    """Names the secret. Default: the one that the store's other blind campaigns share."""
