"""Starting Redis and the queue server, and stopping them with the bench parked."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from bluesky_queueserver import ZMQCommSendThreads, generate_zmq_keys, generate_zmq_public_key
from filelock import BaseFileLock, Timeout
from redis import Redis, RedisError

from bigg.core.errors import BiggError, InputError
from bigg.core.listening import listen
from bigg.core.outputs import keep_secret, write_whole
from bigg.store.locks import is_held, lock
from bigg.unattended.request import stop_signals

HOST = "127.0.0.1"
REDIS_ADDRESS = "BIGG_QUEUE_REDIS"
STOP_FILE = Path("queue", "stop")  # In the store. Unlike a signal, it does not kill on Windows.
_PRIVATE_KEY = "QSERVER_ZMQ_PRIVATE_KEY_FOR_SERVER"
_ITEM_KEYS = ("item_type", "name", "args", "kwargs", "meta")  # Those that a client gives.
_START_S = 600.0  # A first start compiles the loop, and tries every instrument.
_PARK_S = 120.0
_POLL_S = 0.2


def mark_worker(store_root: Path) -> BaseFileLock:
    """Tell `serve` that the bench is open, until this lock is released or the process ends."""
    folder = store_root / "queue"
    folder.mkdir(exist_ok=True)
    mark = lock(folder / "worker.lock")
    mark.acquire(timeout=_PARK_S)
    return mark


def serve(
    store_root: Path,
    environment: Mapping[str, str],
    port: int,
    console_port: int | None,
    announce: Callable[[dict[str, str]], None],
) -> None:
    """Serve until interrupted, or stopped by a client. `environment` configures the worker.

    Without `console_port`, the server's output goes to a socket that only this user can open.
    """
    if not (redis_server := shutil.which("redis-server")):
        raise InputError(
            "The queue needs the program redis-server; install it from the system's packages "
            "or from conda-forge."
        )
    folder = store_root / "queue"
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o700)
            stack.enter_context(lock(folder / "serving.lock").acquire(timeout=0))
        except Timeout:
            raise InputError(f"A queue already serves {store_root}; stop it first.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        if is_held(folder / "worker.lock"):  # A second Redis would share the first one's files.
            raise InputError(
                f"The queue of a killed `bigg queue` still serves {store_root}; once its plan has "
                "ended, stop it with `qserver manager stop safe on`, and then its redis-server."
            )
        (store_root / STOP_FILE).unlink(missing_ok=True)
        with ExitStack() as held:  # Together, so that the free ones differ.
            control = f"tcp://{HOST}:{_reserve(port, held)}"
            if console_port is None:  # The store's path may be too long for a socket's name.
                console = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/console"
            else:
                console = f"tcp://{HOST}:{_reserve(console_port, held)}"
            redis_port = _reserve(0, held)
        for number in stop_signals():
            signal.signal(number, _interrupt)

        redis_address = stack.enter_context(_redis(redis_server, folder, redis_port))
        # The key lasts, so that a client is set up only once. CurveZMQ answers only a client that
        # knows the public key, so that is a secret too.
        _, new_key = generate_zmq_keys()
        private_key = os.environ.get(_PRIVATE_KEY) or keep_secret(folder / "private-key", new_key)
        public_key = generate_zmq_public_key(private_key)
        environment = {**environment, _PRIVATE_KEY: private_key, REDIS_ADDRESS: redis_address}
        settings = {
            "startup-module": "bigg.profile.queue_worker",
            "user-group-permissions": files("bigg.profile") / "permissions.yaml",
            "existing-plans-devices": folder / "plans-and-devices.yaml",
            "zmq-control-addr": control,
            "zmq-info-addr": console,
            "zmq-publish-console": "ON",
            "use-ipython-kernel": "OFF",
        }
        log = folder / "server.log"
        program = [sys.executable, "-u", "-P", "-m", "bigg.queueing.manager"]
        begun_s = time.time()
        manager = stack.enter_context(_running(program, settings, log, environment))
        stack.callback(_park, store_root)  # First: the manager would kill its worker outright.
        _open_environment(manager, control, public_key, log, begun_s)
        announce(
            {"control": control, "console": console, "public_key": public_key, "log": str(log)}
        )
        while manager.poll() is None:
            time.sleep(_POLL_S)
        if manager.returncode:
            raise BiggError(f"The queue server has failed; see {log}.")


@contextmanager
def _redis(program: str, folder: Path, port: int) -> Iterator[str]:
    """Run Redis with a new password, and yield its address with that password."""
    password, log = secrets.token_hex(32), folder / "redis.log"
    write_whole(folder / "redis.conf", f"requirepass {password}\n", is_secret=True)
    settings = {"bind": HOST, "port": port, "dir": folder, "appendonly": "yes"}
    settings |= {"appendfsync": "always", "save": ""}

    def answers() -> bool:
        with suppress(RedisError), Redis(HOST, port, password=password) as client:
            return bool(client.ping())
        return False

    with _running([program, str(folder / "redis.conf")], settings, log) as process:
        _wait(process, log, answers)
        yield f":{password}@{HOST}:{port}"


def _interrupt(*_: object) -> None:
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)  # A second Ctrl-C must not cut the parking short.
    raise KeyboardInterrupt


def _reserve(port: int, stack: ExitStack) -> int:
    return stack.enter_context(listen(HOST, port, "--port or --console-port")).getsockname()[1]


@contextmanager
def _running(
    program: list[str],
    settings: Mapping[str, object],
    log: Path,
    environment: Mapping[str, str] | None = None,
) -> Iterator["subprocess.Popen[bytes]"]:
    arguments = [text for key, value in settings.items() for text in (f"--{key}", str(value))]
    with log.open("ab") as output:
        process = subprocess.Popen(
            [*program, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**os.environ, **(environment or {})},
            start_new_session=True,  # Ctrl-C comes to us alone, and we stop them in order.
        )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(10.0)
        process.kill()
        process.wait()


def _wait(process: "subprocess.Popen[bytes]", log: Path, is_done: Callable[[], object]) -> None:
    give_up_s = time.monotonic() + _START_S
    while not is_done():
        if process.poll() is not None or time.monotonic() > give_up_s:
            raise BiggError(f"The queue did not start; see {log}.")
        time.sleep(_POLL_S)


def _open_environment(
    manager: "subprocess.Popen[bytes]", address: str, public_key: str, log: Path, begun_s: float
) -> None:
    """Open the bench now: until then the server knows no plans, and refuses every one."""
    client = ZMQCommSendThreads(
        zmq_server_address=address, server_public_key=public_key, raise_exceptions=False
    )

    def ask(method: str) -> dict[str, Any]:
        return client.send_message(method=method)

    def is_idle() -> bool:
        return ask("status").get("manager_state") == "idle"

    with closing(client):
        _wait(manager, log, is_idle)
        read_bytes = log.stat().st_size
        refusal = ask("environment_open").get("msg")
        _wait(manager, log, is_idle)
        if ask("status").get("worker_environment_exists"):
            return _put_back_interrupted(client, begun_s)
    said = log.read_bytes()[read_bytes:].decode(errors="replace")
    _, is_told, error = said.rpartition("queue_worker': ")
    cause = error.partition("\n\n")[0] if is_told else ""
    raise BiggError(f"The queue could not open the bench; see {log}. {refusal or cause}".strip())


def _put_back_interrupted(client: ZMQCommSendThreads, begun_s: float) -> None:
    """Queue first the procedure that was running when the last server ended, to be resumed.

    The new server has just moved that to its history, as of unknown outcome.
    """
    for item in client.send_message(method="history_get").get("items", [])[-1:]:
        result = item["result"]
        is_lost = result["exit_status"] == "unknown" and result["time_stop"] >= begun_s
        if is_lost and "launch" in item.get("kwargs", {}):
            again = {key: item[key] for key in _ITEM_KEYS if key in item}
            who = {key: item[key] for key in ("user", "user_group")}
            client.send_message(
                method="queue_item_add", params={"item": again, "pos": "front", **who}
            )


def _park(store_root: Path) -> None:
    """Have the worker abort its plan and park, and wait until it has."""
    (store_root / STOP_FILE).touch()
    give_up_s = time.monotonic() + _PARK_S
    while is_held(store_root / "queue" / "worker.lock"):
        if time.monotonic() > give_up_s:
            raise BiggError("The queue's worker hangs, so the bench may not be parked; check it.")
        time.sleep(_POLL_S)
