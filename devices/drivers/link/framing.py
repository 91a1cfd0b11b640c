"""What a link must know of a model before it can talk to it."""

from dataclasses import dataclass

Marker = tuple[tuple[str, str], ...]
"""A question that changes nothing: each message, terminator included, and its reply's pattern."""


@dataclass(frozen=True)
class Framing:
    """How a model delimits its messages, and how it leaves the factory on a serial port."""

    command_end: str = "\n"
    reply_end: str = "\n"
    """One character. White space before it is dropped."""
    baud: int = 9600
    """This and the next four are named and spelt as in `serial` of the settings."""
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"
    streams: bool = False
    """True if it talks unasked, so that waiting for silence is futile."""
    markers: tuple[Marker, Marker] | None = None
    """Two questions whose replies cannot be taken for each other. They flush out late replies."""
    may_lack_markers: bool = False
    """True to do without them for as long as the instrument has never answered them."""
