"""`bigg queue`."""

import json
import sys
from typing import Annotated

import typer

from bigg.cli.app import Options, command


@command("Measure")
def queue(
    options: Options,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For the clients' requests. 0 takes a free one.")
    ] = 60615,
    console_port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="For the server's output. Default: 10 above --port, or free."
        ),
    ] = None,
) -> None:
    """Start a bluesky queue server on the bench, on loopback, with a Redis of its own."""
    from bigg.core.rules import check_bench

    check_bench(options.config())

    from bigg.queueing.server import serve
    from bigg.store import Store

    store = Store(options.store)
    environment = {
        "BIGG_STORE": store.location,
        "BIGG_CONFIG": str(options.config_file or ""),
        "BIGG_SETTINGS": json.dumps(options.settings),
    }

    def announce(addresses: dict[str, str]) -> None:
        elsewhere = f" --zmq-control-addr {addresses['control']}" * (port != 60615)
        options.show(
            f"The queue is at {addresses['control']}; Ctrl-C stops it and parks the bench.\n"
            f"Its log is {addresses['log']}. Try:\n"
            f"""  qserver queue add plan '{{"name": "g_run", "kwargs": {{"duration": "1d"}}}}'"""
            f"{elsewhere}\n  qserver queue start{elsewhere}",
            addresses,
        )
        sys.stdout.flush()

    if console_port is None:
        console_port = port + 10 if 0 < port < 65526 else 0
    serve(store.root, environment, port, console_port, announce)
