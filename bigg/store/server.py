"""A Tiled server on PostgreSQL, for a laboratory that outgrows one folder."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import uvicorn
from filelock import Timeout

from bigg.core.errors import BiggError, InputError
from bigg.core.listening import listen
from bigg.core.outputs import keep_secret
from bigg.store.catalog import client
from bigg.store.catalog.app import make_app, plain_path, upgrade_database
from bigg.store.locks import lock


def serve(
    folder: Path,
    host: str,
    port: int,
    database: str | None,
    announce: Callable[[str, Path | None], None],
) -> None:
    """Serve until interrupted. `announce` gets the URL, and the key's file if there is one."""
    if database and not database.startswith("postgresql://"):
        raise InputError("give the database as postgresql://USER:PASSWORD@HOST/NAME")
    folder, key = folder.expanduser().resolve(), client.api_key()
    key_file = None if key else folder / "api-key"
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # So that PostgreSQL is stopped.
        listener = stack.enter_context(listen(host, port))
        try:
            (folder / "arrays").mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock(folder / "serving.lock").acquire(timeout=0))
            key = keep_secret(key_file) if key_file else key
        except Timeout:
            raise InputError(f"another server already serves {folder}; stop it first") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}; name another") from None
        database = database or stack.enter_context(_cluster(folder / "postgres"))
        try:
            upgrade_database(database)
        except Exception as error:  # The drivers have no common kind.
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"cannot use the database on {urlsplit(database).hostname}: {cause}; "
                "check --database"
            ) from None
        app = make_app(database, [str(plain_path(folder / "arrays")), database], [], api_key=key)
        name = f"[{host}]" if ":" in host else host
        url = f"http://{name}:{listener.getsockname()[1]}"

        class Server(uvicorn.Server):
            async def startup(self, sockets: list[socket.socket] | None = None) -> None:
                await super().startup(sockets)
                if self.started:  # Only now: a script that reads the URL will use it at once.
                    announce(url, key_file)

        Server(uvicorn.Config(app, log_level="warning")).run([listener])


@contextmanager
def _cluster(folder: Path) -> Iterator[str]:
    """Run our own PostgreSQL in `folder` on loopback, making it if need be, and give its URI."""
    programs = _programs()
    folder.mkdir(mode=0o700, exist_ok=True)
    data, password_file, log = folder / "data", folder / "password", folder / "log.txt"
    password = keep_secret(password_file)
    account = _account(folder, password_file)
    if not data.exists():
        draft = folder / "unfinished"
        shutil.rmtree(draft, ignore_errors=True)
        options = ["-U", "bigg", "-A", "scram-sha-256", "-E", "UTF8", "--locale=C"]
        made = subprocess.run(
            [programs / "initdb", "-D", draft, f"--pwfile={password_file}", *options],
            capture_output=True,
            text=True,
            **account,
        )
        if made.returncode:
            cause = made.stderr.strip().partition("\n")[0]
            advice = "as root, PostgreSQL runs under another account, which must reach it"
            raise InputError(
                f"cannot make a database in {folder} ({cause}); "
                f"{advice + ': ' if account else ''}choose another folder, or give --database"
            )
        draft.rename(data)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]

    def control(*arguments: str) -> int:
        # By the environment, since pg_ctl would hand a path among its arguments to a shell.
        environment = os.environ | {"PGDATA": str(data)}
        with log.open("a") as output:
            command = [str(programs / "pg_ctl"), *arguments]
            return subprocess.call(
                command, env=environment, stdout=output, stderr=output, **account
            )

    control("stop")  # One that outlived a killed server would keep ours from starting.
    try:
        if control("start", "-o", f'-h 127.0.0.1 -p {port} -k ""'):
            raise BiggError(f"PostgreSQL did not start; {log} says why")
        yield f"postgresql://bigg:{password}@127.0.0.1:{port}/postgres"
    finally:
        control("stop")


def _programs() -> Path:
    debian = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(debian, key=lambda path: float(path.parts[-3]), default=None)
    if not (initdb := shutil.which("initdb") or newest):
        raise InputError(
            "PostgreSQL is not installed; install it, or name a server with --database"
        )
    return Path(initdb).resolve().parent


def _account(*owned: Path) -> dict[str, Any]:
    """Return how to run PostgreSQL, which refuses to be root, and hand it the paths it needs."""
    if os.name != "posix" or os.geteuid() != 0:
        return {}
    import pwd

    try:
        user = pwd.getpwnam("postgres")
    except KeyError:
        user = pwd.getpwnam("nobody")
    for path in owned:
        os.chown(path, user.pw_uid, user.pw_gid)
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": [], "cwd": "/"}
