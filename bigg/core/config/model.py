"""The whole configuration."""

from functools import reduce
from operator import attrgetter, getitem
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from bigg.core.config import apparatus, campaign, instruments, unattended
from bigg.core.config.base import Section
from bigg.core.config.budget import Blinding, Budget, ConsensusModel, Corrections
from bigg.core.config.certificates import Certificate, Correlation, check_certificates
from bigg.core.config.effects import Effects
from bigg.core.config.instruments import Device, Name
from bigg.core.config.masses import Masses
from bigg.core.config.record import Dumbbell, Readout
from bigg.core.config.switches import AuditTest, Switches
from bigg.core.config.twin import Twin

ANALYSIS_TABLES = (
    *("analysis", "noise", "budget", "corrections"),
    *("effects", "certificates", "correlations"),
)
"""Those that only the analysis reads. They have no say in what the bench does."""

_SWITCHED_ON = tuple(f"corrections.{name}.enabled" for name in Corrections.model_fields)
_OF_A_REAL_BALANCE = (
    "pendulum.frequency",
    "pendulum.q",
    "bridge.integration_time",
    "corrections.air_buoyancy.source_density",
)
"""The twin has the defaults of these, but a real balance has values of its own."""


class Config(Section):
    """Every setting of bigg, in SI unless its comment says otherwise."""

    bench: Literal["twin", "emulated", "hardware"] = "twin"
    """"twin" simulates in the process, "emulated" reaches `bigg emulate`, "hardware" is real."""
    clock: str | None = None
    """host:port of a sped-up emulator's clock; `bigg emulate` writes it."""
    visa_library: str = "@py"
    """The pyvisa back end: "@py" needs no vendor software, "@ivi" is the vendor's."""
    transcript: str | None = None
    """A file that gets all the instruments' bytes; `bigg check --transcript` sets it."""

    pendulum: apparatus.Pendulum = apparatus.Pendulum()
    masses: Masses = Masses()
    dumbbell: Dumbbell = Dumbbell()
    readout: Readout = Readout()
    actuator: apparatus.Actuator = apparatus.Actuator()
    servo: apparatus.Servo = apparatus.Servo()
    swing: apparatus.Swing = apparatus.Swing()
    schedule: campaign.Schedule = campaign.Schedule()
    switches: Switches = ()
    """Settings and devices that a campaign switches between two values, as `--vary` adds them."""
    analysis: campaign.Analysis = campaign.Analysis()
    noise: apparatus.Noise = apparatus.Noise()

    autocollimator: instruments.Autocollimator = instruments.Autocollimator()
    dac: instruments.Dac = instruments.Dac()
    generator1: instruments.Generator = instruments.Generator()
    generator2: instruments.Generator = instruments.Generator()
    voltmeter1: instruments.Voltmeter = instruments.Voltmeter()
    voltmeter2: instruments.Voltmeter = instruments.Voltmeter()
    autocal: instruments.Autocal = instruments.Autocal()
    burst: instruments.Burst = instruments.Burst()
    bridge: instruments.Bridge = instruments.Bridge()
    relays: instruments.Relays = instruments.Relays()
    carousel: instruments.Carousel = instruments.Carousel()
    thermometers: instruments.Thermometers = instruments.Thermometers()
    gauge: instruments.Gauge = instruments.Gauge()
    devices: dict[Name, Device] = {}  # noqa: RUF012  # pydantic copies it.
    """The laboratory's own devices, each in a table [devices.NAME] with a factory."""
    procedures: tuple[str, ...] = ()
    """The laboratory's own plans, as "module:name", for the shell, the queue and programmes."""

    watch: unattended.Watch = unattended.Watch()
    supervisor: unattended.Supervisor = unattended.Supervisor()
    alerts: unattended.Alerts = unattended.Alerts()
    budget: Budget = Budget()
    corrections: Corrections = Corrections()
    effects: Effects = ()
    """Your own lines of the budget, each a table [[effects]]; see docs/reference/budget.md."""
    certificates: tuple[Certificate, ...] = ()
    """Dated calibrations, each a table [[certificates]]; see docs/reference/combining.md."""
    correlations: tuple[Correlation, ...] = ()
    """Stated coefficients between inputs, each a table [[correlations]] with a, b and r."""
    consensus: ConsensusModel = ConsensusModel()
    audit: dict[Name, AuditTest] = {}  # noqa: RUF012  # pydantic copies it.
    """Further tests of `bigg audit`, each a table [audit.NAME]; see docs/guides/systematics.md."""
    blinding: Blinding = Blinding()
    twin: Twin = Twin()

    @field_validator("certificates")
    @classmethod
    def _check_certificates(cls, given: tuple[Certificate, ...]) -> tuple[Certificate, ...]:
        check_certificates(given, cls)
        return given

    @model_validator(mode="after")
    def _let_the_twin_follow(self) -> Self:
        """Give the twin the actuator's gradients, unless it has its own. They stay unset."""
        stated = self.twin.model_fields_set
        nominal = {k: getattr(self.actuator, k) for k in ("k12", "k13", "k23") if k not in stated}
        self.__dict__["twin"] = Twin.model_construct(set(stated), **dict(self.twin) | nominal)
        return self

    def setting(self, key: str) -> Any:
        """Return the value at a dotted key, such as "actuator.bias"."""
        return attrgetter(key)(self)

    def states(self, key: str) -> bool:
        """Tell whether a dotted key was given, and not left to its default."""
        table, _, name = key.rpartition(".")
        return name in (self.setting(table) if table else self).model_fields_set

    def is_fitted(self, name: str) -> bool:
        """Tell whether an instrument has an address or its own driver. The twin has them all."""
        settings = getattr(self, name)
        if name == "thermometers" and not settings.sensors:
            return False
        return self.bench == "twin" or bool((settings.address or "").strip() or settings.driver)

    @property
    def has_drive(self) -> bool:
        """False for a Cavendish-only bench: an angle readout, a carousel, and none of `DRIVE`."""
        is_complete = all(map(self.is_fitted, instruments.ALWAYS))
        return not is_complete or any(map(self.is_fitted, instruments.DRIVE))

    @property
    def inertia_kg_m2(self) -> float:
        """That of the disc and the test masses if both are given, or else pendulum.inertia."""
        if self.masses.disc_inertia is None:
            return self.pendulum.inertia
        return self.masses.disc_inertia + self.masses.test_inertia_kg_m2

    @property
    def describes_masses(self) -> bool:
        """Whether the settings name masses of their own, and do not leave them to the defaults."""
        return self.dumbbell.is_given or self.masses.is_given

    @property
    def period_s(self) -> float:
        return 1 / self.pendulum.frequency

    @property
    def tick_s(self) -> float:
        return self.servo.frame_time * self.servo.frames_per_tick

    @property
    def look_s(self) -> float:
        return self.watch.interval or (300.0 if self.bench == "twin" else 15.0)

    @property
    def sample_s(self) -> float:
        """The time between rows of the environment. A dwell's mean of a channel needs many."""
        return min(self.look_s, self.schedule.dwell / 30) if self.devices else self.look_s

    def to_json(self) -> dict[str, Any]:
        """Return what `bigg config --json` prints."""
        return self.model_dump(mode="json", exclude_none=True)

    def recorded(self) -> dict[str, Any]:
        """Return what a run stores: no secrets, and no default that would pass for stated."""
        is_real = self.bench == "hardware"
        left_out = {"alerts", "transcript"} | ({"twin"} if is_real else set())
        tree = self.model_dump(mode="json", exclude=left_out, exclude_none=True)
        # In these, a figure without `u` is not exact.
        figures = {"dumbbell", "readout", "effects"}
        tree |= self.model_dump(mode="json", include=figures, exclude_unset=True, exclude_none=True)
        for key in (*_SWITCHED_ON, *(_OF_A_REAL_BALANCE if is_real else ())):
            if not self.states(key):
                *tables, name = key.split(".")
                del reduce(getitem, tables, tree)[name]
        return tree

    def as_meant_in(self, format_version: int) -> Self:
        """Return a run's settings. Before format 3, `enabled = false` was stored by default."""
        if format_version >= 3:
            return self
        tree = self.model_dump(exclude_unset=True)
        for correction in tree.get("corrections", {}).values():
            if not correction.get("enabled", True):
                del correction["enabled"]
        return self.model_validate(tree)
