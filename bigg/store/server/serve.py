"""A Tiled server on PostgreSQL, for a laboratory that outgrows one folder."""

import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from filelock import Timeout

from bigg.core.errors import InputError
from bigg.core.listening import listen
from bigg.core.outputs import keep_secret
from bigg.store.catalog import client
from bigg.store.catalog.app import make_app, upgrade_database
from bigg.store.catalog.embedded import plain_path
from bigg.store.locks import lock
from bigg.store.server import postgres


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
        database = database or stack.enter_context(postgres.cluster(folder / "postgres"))
        try:
            upgrade_database(database)
        except Exception as error:  # The drivers have no common kind.
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"cannot use the database on {urlsplit(database).hostname}: {cause}; "
                "check --database"
            ) from None
        app = make_app(database, (str(plain_path(folder / "arrays")), database), api_key=key)
        name = f"[{host}]" if ":" in host else host
        url = f"http://{name}:{listener.getsockname()[1]}"

        class Server(uvicorn.Server):
            async def startup(self, sockets: list[socket.socket] | None = None) -> None:
                await super().startup(sockets)
                if self.started:  # Only now: a script that reads the URL will use it at once.
                    announce(url, key_file)

        Server(uvicorn.Config(app, log_level="warning")).run([listener])
