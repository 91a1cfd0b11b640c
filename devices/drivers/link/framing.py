"""What a link must know of a model before it can talk to it."""

from dataclasses import dataclass, replace

from pyvisa.constants import ControlFlow, Parity, StopBits

from bigg.core.config.instruments import Serial

Marker = tuple[tuple[str, str], ...]
"""A question that changes nothing: each message, terminator included, and its reply's pattern."""


@dataclass(frozen=True)
class Framing:
    """How a model delimits its messages, and how it leaves the factory on a serial port."""

    command_end: str = "\n"
    reply_end: str = "\n"
    """One character. White space before it is dropped."""
    baud: int = 9600
    flow_control: ControlFlow = ControlFlow.none
    streams: bool = False
    """True if it talks unasked, so that waiting for silence is futile."""
    data_bits: int = 8
    parity: Parity = Parity.none
    stop_bits: StopBits = StopBits.one
    markers: tuple[Marker, Marker] | None = None
    """Two questions whose replies cannot be taken for each other. They flush out late replies."""
    may_lack_markers: bool = False
    """True to do without them for as long as the instrument has never answered them."""

    def with_serial(self, serial: Serial | None) -> "Framing":
        """Return this framing, changed to the serial settings that a laboratory has given."""
        if serial is None:
            return self
        return replace(
            self,
            baud=serial.baud or self.baud,
            data_bits=serial.data_bits or self.data_bits,
            parity=Parity[serial.parity] if serial.parity else self.parity,
            stop_bits=StopBits(10 * serial.stop_bits) if serial.stop_bits else self.stop_bits,
            flow_control=(
                ControlFlow[serial.flow_control] if serial.flow_control else self.flow_control
            ),
        )
