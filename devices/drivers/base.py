"""What the drivers of VISA instruments have in common."""

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.devices.drivers.link import Bus, Framing, InstrumentFault

_ERROR_QUEUE = 32  # No instrument here keeps more.


def address_of(config: Config, name: str) -> str | None:
    """Return an instrument's address. On the twin it is made up, and leads to an emulator."""
    if config.bench == "twin":
        return f"TCPIP0::{'frame' if name in ('relays', 'thermometers') else name}::INSTR"
    return (getattr(config, name).address or "").strip() or None


class VisaDriver:
    """A driver with a `link` to the address in its section of the configuration."""

    framing = Framing()

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        self.name, self.config, self.clock = name, config, bus.clock
        address = address_of(config, name)
        if address is None:
            raise InputError(f"{name}.address is missing; give the instrument's VISA address")
        self.link = bus.link(name, address, self.framing, getattr(config, name).timeout)

    def close(self) -> None:
        self.link.close()

    def identify(self, command: str, *models: str) -> str:
        """Reopen the link, and return the reply to `command`, which must name one of `models`."""
        self.link.close()
        identity = self.link.query(command)
        if not any(model in identity for model in models):
            self.link.close()
            raise InstrumentFault(
                self.name,
                f"{self.link.address} calls itself {identity[:80]!r}, not {' or '.join(models)}; "
                f"check {self.name}.address",
            )
        return identity


class ScpiDriver(VisaDriver):
    """The same, for an instrument with SCPI's error queue."""

    def command(self, command: str) -> None:
        """Send a command, and wait to hear that it was accepted."""
        errors: list[str] = []
        question = f"{command};:SYST:ERR?"
        with self.link.lock:
            while len(errors) < _ERROR_QUEUE:
                reply = self.link.match(question, r'([+-]?\d+),\s*".*"')
                if int(reply[1]) == 0:
                    break
                errors.append(reply[0])
                question = "SYST:ERR?"
        if errors:
            raise InstrumentFault(self.name, f"reports {'; '.join(errors)} after {command!r}")
