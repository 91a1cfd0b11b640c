"""The drivers: plain classes that speak each instrument's own language, and return SI."""

import pkgutil
from collections.abc import Iterator
from typing import Any

from pyvisa import ResourceManager

from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.config.instruments import ALWAYS, DRIVE
from bigg.core.errors import InputError
from bigg.devices.drivers import roles
from bigg.devices.drivers.checked import hold_to_role
from bigg.devices.drivers.link import Bus
from bigg.devices.drivers.models.ah2700 import Ah2500, Ah2700
from bigg.devices.drivers.models.elcomat import Elcomat
from bigg.devices.drivers.models.esp301 import Esp301
from bigg.devices.drivers.models.keysight3458 import Keysight3458
from bigg.devices.drivers.models.keysight33500 import Keysight33500
from bigg.devices.drivers.models.keysight34970 import Dac34907, Relays34903, Thermometers34901
from bigg.devices.drivers.models.tpg26x import Tpg26x

_ROLES: dict[str, tuple[type, type]] = {
    "autocollimator": (roles.Autocollimator, Elcomat),
    "dac": (roles.Dac, Dac34907),
    "generator1": (roles.Generator, Keysight33500),
    "generator2": (roles.Generator, Keysight33500),
    "voltmeter1": (roles.Voltmeter, Keysight3458),
    "voltmeter2": (roles.Voltmeter, Keysight3458),
    "bridge": (roles.Bridge, Ah2700),
    "relays": (roles.Relays, Relays34903),
    "carousel": (roles.Carousel, Esp301),
    "thermometers": (roles.Thermometers, Thermometers34901),
    "gauge": (roles.Gauge, Tpg26x),
}
INSTRUMENTS = tuple(_ROLES)


class Drivers:
    """The drivers, none of them connected yet. Iterating gives those of the fitted instruments.

    The others are None: the gauge, the thermometers, or on a Cavendish-only bench the whole drive.
    """

    def __init__(self, config: Config, resource_manager: ResourceManager, clock: Clock) -> None:
        if missing := missing_addresses(config):
            raise InputError(
                f'bench = "{config.bench}" has no address for {", ".join(missing)}; '
                f"give each its own, as in {missing[0]}.address"
            )
        bus = Bus(resource_manager, clock)

        def make(name: str) -> Any:
            return make_driver(name, config, bus) if config.is_fitted(name) else None

        self.autocollimator: roles.Autocollimator = make("autocollimator")
        self.dac: roles.Dac = make("dac")
        self.generator1: roles.Generator = make("generator1")
        self.generator2: roles.Generator = make("generator2")
        self.voltmeter1: roles.Voltmeter = make("voltmeter1")
        self.voltmeter2: roles.Voltmeter = make("voltmeter2")
        self.bridge: roles.Bridge = make("bridge")
        self.relays: roles.Relays = make("relays")
        self.carousel: roles.Carousel = make("carousel")
        self.thermometers: roles.Thermometers | None = make("thermometers")
        self.gauge: roles.Gauge | None = make("gauge")

    def __iter__(self) -> Iterator[roles.Driver]:
        return (driver for name in INSTRUMENTS if (driver := getattr(self, name)) is not None)


def missing_addresses(config: Config) -> list[str]:
    """Return the instruments that need an address, and have none."""
    needed = {*ALWAYS, *DRIVE} if config.has_drive else {*ALWAYS}
    if config.has_drive and config.thermometers.sensors:
        needed.add("thermometers")
    return [name for name in INSTRUMENTS if name in needed and not config.is_fitted(name)]


def make_driver(name: str, config: Config, bus: Bus) -> Any:
    """Return the driver of one instrument: ours, or the class that its section names.

    The twin emulates only our models, so it always gets ours.
    """
    role, default = _ROLES[name]
    path, options = getattr(config, name).driver, getattr(config, name).options
    if options and path is None:
        raise InputError(f"{name}.options are for a driver of your own; name it in {name}.driver.")
    if path is None or config.bench == "twin":
        is_2500 = name == "bridge" and config.bridge.model == "AH2500A"
        return (Ah2500 if is_2500 else default)(name, config, bus)
    try:
        driver = pkgutil.resolve_name(path)(name, config, bus, **options)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f'{name}.driver = "{path}" cannot be used ({error}); '
            'give "package.module:Class", for a class built from (name, config, bus, **options)'
        ) from None
    if not isinstance(driver, role):
        raise InputError(
            f'{name}.driver = "{path}" lacks part of bigg.devices.drivers.roles.{role.__name__}'
        )
    hold_to_role(driver, role, name, config)
    return driver
