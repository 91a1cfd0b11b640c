"""The one way to have an object work in a process of its own, and to call its methods.

Calls and answers are pickled down pipes, which no other user can read. While the child works it
also sends a pulse, so that a long call can be told from a hang. When the parent hangs up or dies,
the child ends. `multiprocessing` would run the user's script again in each child.
"""

import math
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from bigg.core.errors import BiggError
from bigg.core.units import format_duration

PULSE_S = 0.5
_POLL_S = 0.25
_PULSE = (0, None)  # An answer to no call.

_Messages = queue.SimpleQueue[Any]


class ChildLost(BiggError):
    """The process has died or hung, and is gone. The text says which, such as "died of …"."""


class Child:
    """The parent's end. `service` is the "module:name" of a `Service`, which the child imports."""

    def __init__(self, service: str) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, service],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which needs its children to park.
            # On Windows, a console of its own: closing ours would kill it with the drive on.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self.pid: int = self._process.pid
        self._calls = 0
        assert self._process.stdout is not None
        self._answers = _listen(self._process.stdout)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(
        self,
        method: str,
        *arguments: Any,
        patience_s: float = math.inf,
        silence_s: float = math.inf,
        is_given_up: Callable[[], bool] = lambda: False,
    ) -> Any:
        """Return what the service's method returns, or raise what it raises.

        The process is killed if that takes `patience_s`, or if it has no pulse for `silence_s`.
        Once `is_given_up`, the parent hangs up, and still waits for the answer.
        """
        self._calls += 1
        with suppress(OSError, ValueError):  # It has died, which the end of its answers tells.
            _send(self._process.stdin, (self._calls, method, arguments))
        begun_s = time.monotonic()
        quiet_s = 0.0  # Counted in waits, so that a pause of the whole computer is no hang.
        while quiet_s < silence_s and time.monotonic() - begun_s < patience_s:
            if is_given_up():
                self._hang_up()
            try:
                message = self._answers.get(timeout=_POLL_S)
            except queue.Empty:
                quiet_s += _POLL_S
                continue
            if message is None:
                self._answers.put(None)  # For any later call.
                self.close(PULSE_S)
                raise ChildLost(_death(self._process.returncode))
            number, result = message
            quiet_s = 0.0
            if number == self._calls:  # Not a pulse, or the answer to a call that Ctrl-C broke.
                if isinstance(result, Exception):
                    raise result
                return result
        self.close()
        raise ChildLost(f"hung for {format_duration(min(silence_s, patience_s))}, and was killed")

    def close(self, patience_s: float = 0.0) -> None:
        """Hang up, and kill the process unless it ends within `patience_s`."""
        self._hang_up()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)
        self._process.kill()
        self._process.wait()

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._process.stdin.close()


class Service:
    """The child's end: the object whose methods the parent calls."""

    def is_working(self) -> bool:
        """Tell whether a call in progress deserves a pulse."""
        return True

    def on_hang_up(self) -> None:
        """Learn at once, in another thread, that the parent has hung up or died."""

    def close(self) -> None:
        """Clean up after the last call."""


def _serve(service_name: str) -> None:
    """Be the child: answer the parent's calls until it hangs up."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # These reach whole groups.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    from_parent, to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading numpy or scipy looks at stdin, and hangs while a thread waits on that.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # A library that prints must not garble the answers.
    service, is_busy, sending = Service(), True, threading.Lock()

    def answer(message: tuple[int, Any]) -> None:
        with sending, suppress(OSError):  # The parent has died, and the calls will end.
            _send(to_parent, message)

    def beat() -> None:
        while True:
            time.sleep(PULSE_S)
            if is_busy and service.is_working():
                answer(_PULSE)

    threading.Thread(target=beat, name="pulse", daemon=True).start()
    service = pkgutil.resolve_name(service_name)()  # Signals and the pulse are seen to by now.
    calls = _listen(from_parent, service.on_hang_up)
    try:
        for number, method, arguments in iter(calls.get, None):
            is_busy = True
            try:
                result = getattr(service, method)(*arguments)
            except Exception as error:
                if not isinstance(error, BiggError):
                    error.add_note(traceback.format_exc())  # A traceback cannot be pickled.
                result = error
            is_busy = False
            answer((number, result))
    finally:
        service.close()


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _listen(pipe: IO[bytes], on_end: Callable[[], None] = lambda: None) -> _Messages:
    """Return a pipe's messages, and None at its end. A thread reads, so Ctrl-C cuts none in two."""
    messages = _Messages()

    def read() -> None:
        with pipe, suppress(Exception):  # However it ends, None says so.
            while True:
                messages.put(pickle.load(pipe))
        on_end()
        messages.put(None)

    threading.Thread(target=read, name="pipe", daemon=True).start()
    return messages


def _death(status: int) -> str:
    if status < 0:
        return f"died of signal {-status} ({signal.strsignal(-status)})"
    return f"died with status {status}"


if __name__ == "__main__":
    _serve(sys.argv[1])
