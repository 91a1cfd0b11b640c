"""`bigg queue`."""

import json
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
        typer.Option(min=0, max=65535, help="Let every user here read the server's output."),
    ] = None,
) -> None:
    """Start a bluesky queue server on the bench, for you alone, with a Redis of its own."""
    from bigg.core.rules import check_bench

    check_bench(options.config())

    from bigg.core.printout import Notice
    from bigg.queueing.server import serve
    from bigg.store import Store

    store = Store(options.store)
    environment = {
        "BIGG_STORE": store.location,
        "BIGG_CONFIG": str(options.config_file or ""),
        "BIGG_SETTINGS": json.dumps(options.settings or []),
    }

    def announce(addresses: dict[str, str]) -> None:
        text = (
            f"The queue is at {addresses['control']}; Ctrl-C stops it and parks the bench.\n"
            f"Its log is {addresses['log']}. A client needs these, of which the key is secret:\n"
            f"  export QSERVER_ZMQ_PUBLIC_KEY='{addresses['public_key']}'\n"
            f"  export QSERVER_ZMQ_CONTROL_ADDRESS='{addresses['control']}'\n"
            f"  export QSERVER_ZMQ_INFO_ADDRESS='{addresses['console']}'\n"
            "Then try:\n"
            """  qserver queue add plan '{"name": "g_run", "kwargs": {"duration": "1d"}}'\n"""
            "  qserver queue start"
        )
        options.show(Notice(text, addresses))

    serve(store.root, environment, port, console_port, announce)
