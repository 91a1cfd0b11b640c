"""The SCPI grammar: short and long headers, compound lines and the error queue."""

import functools
import re
from collections.abc import Callable
from random import Random

from bigg.devices.twin.emulators.base import Emulator
from bigg.devices.twin.emulators.wiring import Wiring

Handler = Callable[[str], str | None]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?")
_ERROR_QUEUE = 10


class ScpiError(Exception):
    """Its arguments are a code and a text for the error queue."""


class ScpiEmulator(Emulator):
    """`commands` maps headers, written as in a manual, to functions of the argument's text."""

    _clears_at_power_on = True
    takes_s = 0.0
    """A handler adds to this the time that its work takes."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        commands: dict[str, Handler] = {
            "*CLS": lambda _: self.errors.clear(),
            "*OPC?": lambda _: "1",
            "*ESE": self._enable_events,
            "*ESE?": lambda _: f"{self._enabled_events:+d}",
            "*PSC": self._set_power_on_clear,
            "SYSTem:ERRor?": lambda _: self.errors.pop(0) if self.errors else '+0,"No error"',
            **self.commands(),
        }
        self._handlers = [(_pattern(header), handler) for header, handler in commands.items()]
        self._find = functools.lru_cache(256)(self._search)

    def commands(self) -> dict[str, Handler]:
        raise NotImplementedError

    def reset(self) -> None:
        self.errors: list[str] = []
        if self._clears_at_power_on:
            self._enabled_events = 0

    def leave_used(self, random: Random) -> None:
        self.errors = ['-113,"Undefined header"'] * random.randint(0, _ERROR_QUEUE)
        self._enabled_events = random.randrange(256)
        self._clears_at_power_on = random.random() < 0.5

    def handle(self, line: str) -> None:
        self.takes_s = 0.001
        answers = []
        for header, argument in _split(line):
            try:
                if (answer := self._find(header)(argument)) is not None:
                    answers.append(answer)
            except ScpiError as error:
                if len(self.errors) < _ERROR_QUEUE:
                    self.errors.append('{:+d},"{}"'.format(*error.args))
        if answers:
            self.reply(";".join(answers), self.takes_s)

    def _search(self, header: str) -> Handler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError(-113, "Undefined header")

    def _set_power_on_clear(self, argument: str) -> None:
        self._clears_at_power_on = choice(argument, "0", "1") == "1"

    def _enable_events(self, argument: str) -> None:
        self._enabled_events = round(number(argument, 0, 255))


def number(text: str, lowest: float, highest: float) -> float:
    if not text:
        raise ScpiError(-109, "Missing parameter")
    if not _NUMBER.fullmatch(text):
        raise ScpiError(-104, "Data type error")
    if not lowest <= float(text) <= highest:
        raise ScpiError(-222, "Data out of range")
    return float(text)


def choice(text: str, *options: str) -> str:
    """Return the short form of the option that `text` names."""
    for option in options:
        short = option.rstrip("abcdefghijklmnopqrstuvwxyz")
        if text in (short, option.upper()):
            return short
    raise ScpiError(-224, "Illegal parameter value")


@functools.lru_cache(64)
def _split(line: str) -> tuple[tuple[str, str], ...]:
    """Return headers and arguments. Without a leading colon, a header keeps the last path."""
    parts, path = [], ""
    for part in line.upper().split(";"):
        header, _, argument = part.strip().partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        parts.append((header, argument.replace(" ", "")))
    return tuple(parts)


def _pattern(header: str) -> re.Pattern[str]:
    text = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", lambda tail: f"({tail[0].upper()})?", text))
