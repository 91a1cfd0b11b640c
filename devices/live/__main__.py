"""The process of the live loop. It serves calls from its parent, and ends when they end."""

import gc
import os
import pickle
import signal
import sys
from typing import Any, BinaryIO

# They reach a whole group of processes, and the parent needs the loop in order to park.
for _name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
    if hasattr(signal, _name):
        signal.signal(getattr(signal, _name), signal.SIG_IGN)


def serve(calls: BinaryIO, pipe: BinaryIO) -> None:
    from bigg.devices.live.loop import LoopService
    from bigg.devices.live.pulse import Answers

    loop, answers = None, Answers(pipe)
    try:
        while True:
            number, method, arguments = pickle.load(calls)
            answers.owe()
            result: Any = None
            try:
                if loop is None:
                    loop = LoopService(*arguments)
                    gc.freeze()  # A full collection would otherwise stop every thread for long.
                else:
                    result = loop.call(method, arguments)
            except Exception as error:
                result = error
            answers.give(number, result)
    except (EOFError, OSError, pickle.UnpicklingError):
        pass  # The parent has gone.
    finally:
        if loop:
            loop.close()


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A driver that prints must not garble the answers.
    sys.setswitchinterval(0.001)
    serve(sys.stdin.buffer, answers)
    os._exit(0)  # Tearing the libraries down takes a second, during which the parent would wait.


main()
