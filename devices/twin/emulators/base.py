"""An emulator takes bytes and owes replies at certain times. It knows no transport."""

import math
from collections import deque
from collections.abc import Callable
from enum import StrEnum
from random import Random

from bigg.devices.twin.emulators.wiring import Wiring

_LONGEST_COMMAND = 4096


class Trouble(StrEnum):
    """How an emulator can misbehave, for as long as its `trouble` is set."""

    SILENCE = "silence"  # It acts on nothing and answers nothing.
    GARBAGE = "garbage"  # It acts, but its replies are noise.
    TORN = "torn"  # It acts, but only half of each reply arrives.
    DROPPED = "dropped"  # Its connection breaks, and no new one is accepted.


class Emulator:
    """A model provides `handle`, for one line, and `reset`, for its state at power-on."""

    command_end = b"\n"
    reply_end = b"\n"

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.world, self.now = wiring, wiring.world, wiring.clock.now
        self.config = wiring.world.config
        self.trouble: Trouble | None = None
        self._input = b""
        self._replies: deque[tuple[float, str | Callable[[], str | bytes]]] = deque()
        self.reset()

    def reset(self) -> None:
        """Take the state of power-on."""

    def leave_used(self, random: Random) -> None:
        """Take any legal state, such as its last user may have left, that commands can undo."""

    def leave_needing_a_hand(self) -> None:
        """Take a legal state that only a person can undo, if the model has one."""

    def handle(self, line: str) -> None:
        raise NotImplementedError

    def power_cycle(self) -> None:
        self.clear()
        self.reset()

    def clear(self) -> None:
        """Forget half a command and all replies, as on a device clear or a new connection."""
        self._input = b""
        self._replies.clear()

    def is_listening(self) -> bool:
        return self.trouble not in (Trouble.SILENCE, Trouble.DROPPED)

    def receive(self, data: bytes) -> None:
        if self.trouble and not self.is_listening():
            return
        lines = (self._input + data).split(self.command_end)
        self._input = lines.pop()[:_LONGEST_COMMAND]
        for line in lines:
            if line := line.strip():
                self.handle(line.decode("latin-1"))

    def reply(self, content: str | Callable[[], str | bytes], after_s: float = 0.0) -> None:
        """Owe a reply. A function is called when it is due; text gets the terminator."""
        start_s = max(self.now(), self._replies[-1][0]) if self._replies else self.now()
        self._replies.append((start_s + after_s, content))

    def due_s(self) -> float:
        """Return when the next reply is ready; infinity if none is owed."""
        return self._replies[0][0] if self._replies else math.inf

    def take(self) -> bytes:
        """Return the next reply. Call it when the clock has reached `due_s`."""
        owed = self._replies.popleft()[1]
        content = owed if isinstance(owed, str) else owed()
        data = content.encode("latin-1") + self.reply_end if isinstance(content, str) else content
        if self.trouble is None:
            return data
        if self.trouble == Trouble.GARBAGE:
            return b"\xfe#?~\xa7" + self.reply_end
        return data[: len(data) // 2] if self.trouble == Trouble.TORN else b""
