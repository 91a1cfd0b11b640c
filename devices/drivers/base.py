"""What the drivers of VISA instruments have in common."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bigg.core.config import Config
from bigg.core.errors import Fault, InputError
from bigg.core.streams import ILL_HEALTH
from bigg.devices.drivers.link import Bus, Complaint, Framing, InstrumentFault

_ERROR_QUEUE = 32  # No instrument here keeps more.
_ILL_HEALTH_ERRORS = range(-340, -309)  # SCPI's: system, memory, self-test and calibration.


def box_of(name: str) -> str:
    """Return the emulator in which an instrument sits."""
    return "frame" if name in ("relays", "thermometers") else name


def address_of(config: Config, name: str) -> str | None:
    """Return an instrument's address. On the twin it is made up, and leads to an emulator."""
    if config.bench == "twin":
        return f"TCPIP0::{box_of(name)}::INSTR"
    return (getattr(config, name).address or "").strip() or None


class VisaDriver:
    """A driver with a `link` to the address in its section of the configuration."""

    framing = Framing()

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        self.name, self.config, self.clock = name, config, bus.clock
        address = address_of(config, name)
        if address is None:
            raise InputError(f"{name}.address is missing; give the instrument's VISA address")
        settings = getattr(config, name)
        changed = settings.serial.model_dump(exclude_none=True) if settings.serial else {}
        self.link = bus.link(
            name,
            address,
            replace(self.framing, **changed),
            settings.timeout,
            adapter=settings.adapter if config.bench == "hardware" else None,
            transcript=Path(config.transcript) if config.transcript else None,
        )

    def close(self) -> None:
        self.link.close()

    def identify(self, command: str, *models: str) -> str:
        """Reopen the link, and return the reply to `command`, which must name one of `models`."""
        self.link.close()
        identity = self.link.query(command)
        if not any(model in identity for model in models):
            fault = self.link.reject(command, identity)
            if identity == command:
                raise fault
            raise InstrumentFault(
                self.name,
                f"{self.link.address} calls itself {identity[:80]!r}, not {' or '.join(models)}; "
                f"check {self.name}.address",
            )
        return identity


class ScpiDriver(VisaDriver):
    """The base of a driver for an instrument that speaks SCPI. It talks through `self.link`.

    Parameters
    ----------
    name
        The instrument's section in the configuration, such as "dac".
    config
        The whole configuration.
    bus
        Gives the link, and the bench's clock.

    Examples
    --------
    >>> class Scanner(ScpiDriver):
    ...     def connect(self):
    ...         return self.identify("*IDN?", "34970A")
    >>> from bigg.core.clock import VirtualClock
    >>> from bigg.devices.twin.apparatus import Apparatus
    >>> from bigg.devices.twin.emulators import Rack
    >>> rack = Rack(Apparatus(Config(), seed=1), clock := VirtualClock())
    >>> Scanner("relays", Config(), Bus(rack.resource_manager(), clock)).connect()
    'HEWLETT-PACKARD,34970A,...'
    """

    framing = Framing(
        markers=(
            (("*OPC?;*IDN?\n", r"\+?1;(?!\+?1;).+"),),
            (("*OPC?;*OPC?;*IDN?\n", r"\+?1;\+?1;.+"),),
        ),
        may_lack_markers=True,  # Not every instrument that claims SCPI has *OPC?.
    )

    def command(self, command: str) -> None:
        """Send a command, and wait to hear that it was accepted."""
        errors: list[str] = []
        code = ""
        question = f"{command};:SYST:ERR?"
        with self.link.lock:
            try:
                self.link.get_in_step()
            except Fault:  # It may still obey, and the command may be to switch off.
                with suppress(Fault):
                    self.link.write(command)
                raise
            while len(errors) < _ERROR_QUEUE:
                reply = self.link.match(question, r'([+-]?\d+),\s*".*"')
                if int(reply[1]) == 0:
                    break
                errors.append(reply[0])
                if int(reply[1]) in _ILL_HEALTH_ERRORS:
                    code = ILL_HEALTH
                question = "SYST:ERR?"
        if errors:
            raise Complaint(self.name, f"reports {'; '.join(errors)} after {command!r}", code)
