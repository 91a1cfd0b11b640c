"""The process that a supervisor keeps at a campaign.

Its request comes on stdin, whose end asks it to stop. It answers in lines of JSON: `{}` as a sign
of life, and last of all a report.
"""

import json
import os
import pickle
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

_INTERVAL_S = 0.5
_GRACE_S = 600.0  # For loading, compiling, connecting and closing, when no job shows progress.


class SignsOfLife:
    """Gives signs of life while the bench works. A wait that a plan asked for is work too."""

    def __init__(self, pipe: int) -> None:
        self._pipe = pipe
        self._bench: Bench | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._beat, name="signs", daemon=True).start()

    def follow(self, bench: "Bench") -> None:
        self._bench = bench

    def send(self, **report: str) -> None:
        with suppress(OSError):  # The supervisor is dead, and we are stopping.
            os.write(self._pipe, f"{json.dumps(report)}\n".encode())

    def close(self) -> None:
        self._closed.set()

    def _beat(self) -> None:
        seen, seen_s = None, time.monotonic()
        while not self._closed.wait(_INTERVAL_S):
            bench, now_s = self._bench, time.monotonic()
            if bench and bench.jobs.beats != seen:
                seen, seen_s = bench.jobs.beats, now_s
            is_recording = bench and bench.recorder.run.get()
            if now_s - seen_s <= (0.0 if is_recording else _GRACE_S):
                self.send()


def main() -> None:
    signs = SignsOfLife(os.dup(1))
    os.dup2(2, 1)  # A library that prints must not garble the answers.
    requests = os.fdopen(os.dup(0), "rb")
    # On Windows, loading numpy or scipy looks at stdin, and hangs while a thread waits on that.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    from bigg.core.errors import BiggError, InputError
    from bigg.unattended.request import BenchUnsafe, EndedEarly, StopFlag

    def stop_at_end_of_input() -> None:
        with suppress(OSError):
            os.read(requests.fileno(), 1)
        stop.ask()

    stop = StopFlag()
    with stop.on_signals():
        try:
            request = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return  # The supervisor died before it could give one.
        threading.Thread(target=stop_at_end_of_input, daemon=True).start()

        from bigg.unattended.acquire import acquire

        try:
            signs.send(uid=acquire(request, stop, signs.follow))
        except EndedEarly as error:
            signs.send(
                kind="unsafe" if isinstance(error, BenchUnsafe) else "ended", problem=str(error)
            )
        except BiggError as error:
            signs.send(
                kind="input" if isinstance(error, InputError) else "other", problem=str(error)
            )


if __name__ == "__main__":
    main()
