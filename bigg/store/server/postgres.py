"""A PostgreSQL cluster of our own, for `bigg serve` when it is given no database."""

import os
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bigg.core.errors import BiggError, InputError
from bigg.core.outputs import keep_secret


@contextmanager
def cluster(folder: Path) -> Iterator[str]:
    """Run the cluster in `folder` on loopback, making it first if need be, and give its URI."""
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
