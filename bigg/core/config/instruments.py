"""The instruments and the laboratory's own devices: what drives each, and its settings."""

import keyword
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, JsonValue

from bigg.core.config.base import Count, Duration, Interval, Number, Positive, Section

ALWAYS = ("autocollimator", "carousel")
DRIVE = ("dac", "generator1", "generator2", "voltmeter1", "voltmeter2", "bridge", "relays")
"""What the servo method needs. A bench has all of these, or none."""

CHANNEL_NAME = r"[A-Za-z0-9_][A-Za-z0-9_ -]*"  # What stream files and documents can hold.

Slot = Annotated[Count, Field(le=3)]


def _is_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII) or keyword.iskeyword(text):
        raise ValueError("a name is made of letters, digits and underscores, such as tilt_rad")
    return text


def _is_factory(text: str) -> str:
    if not re.fullmatch(r"[\w.]+[:.][\w.]+", text.strip()):
        raise ValueError('it should read "package.module:Class"')
    return text.strip()


def _are_distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("each needs a name of its own")
    return names


Name = Annotated[str, AfterValidator(_is_name)]
Names = Annotated[tuple[Name, ...], Field(max_length=20), AfterValidator(_are_distinct)]


class Serial(Section):
    """Settings of a serial port. Those left out are as the model leaves the factory."""

    baud: Annotated[Count, Field(ge=50, le=4_000_000)] | None = None
    data_bits: Annotated[Count, Field(ge=7, le=8)] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: Annotated[Count, Field(le=2)] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None


class Instrument(Section):
    address: str | None = None
    """VISA address. There is no default; the twin needs none."""
    driver: str | None = None
    """Another model's driver, as "package.module:Class"."""
    options: dict[str, JsonValue] = {}  # noqa: RUF012  # pydantic copies it.
    """Further keyword arguments of that driver, as { key = value }."""
    timeout: Interval = 2.0
    """Longest wait for a reply, beyond the time that the measurement takes, s."""
    serial: Serial | None = None
    """{ baud, data_bits, parity, stop_bits, flow_control }, where they are not the factory's."""
    adapter: str | None = None
    """The Prologix adapter that leads to a GPIB address, such as "PRLGX-TCPIP0::host::INTFC"."""


class Autocollimator(Instrument):
    """ELCOMAT autocollimator."""

    range: Positive = 4.848e-3
    """Largest angle that it reads, either way, rad: 1000″ for the 3000, 7.27e-4 for the HR."""


class Dac(Instrument):
    """Two-channel DAC that modulates the generators: a 34907A card, in a frame of its own."""

    slot: Slot = 3
    """Slot of its card in the 34970A frame."""


class Generator(Instrument):
    """33500B generator."""

    phase: Annotated[Number, Field(ge=-6.2832, le=6.2832)] = 0.0
    """Phase trim, rad."""


class Voltmeter(Instrument):
    """3458A voltmeter."""

    calibration: Annotated[Number, Field(gt=0.9, lt=1.1)] | None = None
    """Measured factor at the drive frequency, in place of the nominal bandwidth correction."""
    terminals: Literal["front", "rear"] | None = None
    """Those that are wired; hardware needs it. The switch on its front is checked against it."""
    security_code_file: str | None = None
    """A file that holds its security code, if its autocalibration is secured."""


class Autocal(Section):
    """When a servo campaign has the voltmeters calibrate themselves. The 3458A asks for these."""

    enabled: bool = True
    interval: Annotated[Interval, Field(ge=3600)] = 86400.0
    """The longest time between two calibrations, s."""
    temperature_change: Annotated[Number, Field(ge=0.2)] = 1.0
    """The most that a voltmeter's inner temperature may change between two, K."""
    rest: Annotated[Duration, Field(ge=0, le=7200)] | None = None
    """No servo dwell begins so soon after one, s. Default: 15 min, and none when simulated."""


class Burst(Section):
    """What both voltmeters sample in each tick."""

    samples: Annotated[Count, Field(ge=16, le=5000)] = 1250
    """Samples in a burst."""
    interval: Interval = 160e-6
    """From one sample to the next, s."""
    aperture: Interval = 100e-6
    """Integration time of a sample, s."""
    settle: Interval = 0.05
    """Wait between a change of the DAC and the burst, s."""


class Bridge(Instrument):
    """Andeen-Hagerling capacitance bridge."""

    model: Literal["AH2700A", "AH2500A"] = "AH2700A"
    """The AH2500A has other commands, and cannot be asked for its name."""
    average: Annotated[int, Field(ge=0, le=15, strict=True)] | None = None
    """Its AV setting. Default: guessed from integration_time."""
    integration_time: Annotated[Interval, Field(ge=0.1, le=10)] = 1.0
    """Time over which one reading averages at that setting, as you have measured it, s."""
    voltage: Annotated[Positive, Field(le=15)] = 15.0
    """Highest rms test voltage, V."""


class Relays(Instrument):
    """34903A card that drives the high-voltage relays."""

    slot: Slot = 2
    """Slot of its card in the 34970A frame."""


class Carousel(Instrument):
    """ESP301 motion controller."""

    limit: Positive = 50.0
    """Farthest angle allowed, either way, degrees."""
    tolerance: Positive = 0.01
    """A move that ends farther than this from its target has failed, degrees."""


class Thermometers(Instrument):
    """34901A card with thermistors."""

    sensors: Names = ("disc", "carousel", "room")
    """Their names, from channel 1 on. The corrections use disc (the disc's can) and carousel."""

    slot: Slot = 1
    """Slot of its card in the 34970A frame."""


class Gauge(Instrument):
    """TPG 26x pressure gauge of the vacuum can. Optional on hardware."""


class Device(Section):
    """Any ophyd or bluesky device. Each number that it reads is recorded with the environment."""

    factory: Annotated[str, AfterValidator(_is_factory)]
    """A class or function, as "package.module:Class". It is called with name= and the options."""
    options: dict[str, JsonValue] = {}  # noqa: RUF012  # pydantic copies it.
    """Further keyword arguments of the factory. They are stored with each run."""
    park: bool | int | float | str | None = None
    """The device is set to this whenever the bench is parked, and during a suspension."""
    timeout: Interval = 5.0
    """Longest wait for a reading or a setting, s."""
