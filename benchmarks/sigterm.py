"""`bigg run` on the emulators in real time: how soon is the drive off after SIGTERM, or a hang?"""

import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
from targets import Targets

from bigg import load_config
from bigg.core.clock import VirtualClock
from bigg.core.config.render import to_toml
from bigg.devices.twin.serving.server import Server, open_rack

# What is done to the loop's process, whether SIGTERM follows, and the limit in seconds.
CASES = {
    "SIGTERM, with the loop running": (None, True, 5),
    "SIGTERM, with the loop stopped": (signal.SIGSTOP, True, 5),
    "SIGTERM, with the loop killed": (signal.SIGKILL, True, 5),
    "the loop stopped": (signal.SIGSTOP, False, 10),
    "the loop killed": (signal.SIGKILL, False, 10),
}


def time_to_off_s(to_loop: signal.Signals | None, is_terminated: bool) -> float:
    config, clock, ended = (
        load_config(None, ["servo.setpoint=0"]),
        VirtualClock(),
        threading.Event(),
    )
    rack = open_rack(config, clock)

    def is_driven() -> bool:
        return max(rack.world.drive_V(0), rack.world.drive_V(1)) > 0.1

    with tempfile.TemporaryDirectory() as folder, closing(Server(rack, clock, 1.0)) as server:
        serving = threading.Thread(target=server.serve, args=(ended.is_set,), daemon=True)
        serving.start()
        Path(folder, "bench.toml").write_text(
            to_toml(server.client_config(config), only_set=True), encoding="utf-8"
        )
        command = [sys.executable, "-m", "bigg", "run", "--config=bench.toml"]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as run:
            while not is_driven():
                if run.poll() is not None:
                    sys.exit("The run ended before its drive came on.")
                time.sleep(0.1)
            time.sleep(3)
            children = psutil.Process(run.pid).children()
            (loop,) = (each for each in children if "LoopProcess" in str(each.cmdline()))
            start_s = time.monotonic()
            if to_loop:
                loop.send_signal(to_loop)
            if is_terminated:
                run.terminate()
            while is_driven() and time.monotonic() < start_s + 100:
                time.sleep(0.02)
            taken_s = time.monotonic() - start_s
            for process in (psutil.Process(run.pid), loop):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        ended.set()
        serving.join()
    return taken_s


def main() -> None:
    targets = Targets()
    for name, (to_loop, is_terminated, limit_s) in CASES.items():
        targets.check(
            f"{name}: off after, in s", time_to_off_s(to_loop, is_terminated), high=limit_s
        )
    targets.finish()


if __name__ == "__main__":
    main()
