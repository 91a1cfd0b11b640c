"""The commands that go on until they are stopped."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import ForceOption, Options, command
from bigg.cli.measure import SeedOption
from bigg.core.outputs import Output
from bigg.core.text import say


@command("Measure")
def shell(options: Options, seed: SeedOption = None) -> None:
    """Open IPython with the bench, the plans, the store and the analysis ready."""
    config = options.config()

    from IPython.terminal.ipapp import TerminalIPythonApp

    from bigg.shell.ipython import equip

    ipython = TerminalIPythonApp.instance()
    ipython.initialize(["--no-banner"])
    equip(ipython.shell, config, options.store, seed)
    ipython.start()


@command("Measure")
def monitor(
    options: Options,
    host: Annotated[
        str, typer.Option(help="The address to listen on; 0.0.0.0 lets the whole network look.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8750,
) -> None:
    """Serve a read-only web page that follows the store's runs, and replays of them."""
    options.config()  # A mistake in it should show now, not on the page.

    from bigg.core.printout import Notice
    from bigg.monitor.server import Monitor
    from bigg.store import Store

    store = Store(options.store)
    with suppress(KeyboardInterrupt), Monitor(store, host, port, options.config) as server:
        if not store.streams_root.exists():
            say(f"There are no runs in {store.location} yet; the page waits for the first.")
        text = f"The monitor is at {server.url} (Ctrl-C stops it)."
        options.show(Notice(text, {"url": server.url}))
        server.serve_forever()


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


@command("Prepare")
def serve(
    options: Options,
    folder: Annotated[Path, typer.Argument(help="Where the server keeps its data.")] = Path(
        "bigg-server"
    ),
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    database: Annotated[
        str | None,
        typer.Option(
            metavar="URI",
            envvar="BIGG_DATABASE",
            help="An existing PostgreSQL database. Default: run one in the folder.",
        ),
    ] = None,
) -> None:
    """Start a Tiled server on PostgreSQL, for other commands to use as --store URL.

    Its key is $BIGG_API_KEY, or else one that it makes and keeps in the folder.
    """
    from bigg.core.printout import Notice
    from bigg.store.server import serve as run_server

    def announce(url: str, key_file: Path | None) -> None:
        key = f"the key in {key_file}" if key_file else "the same key as here"
        text = (
            f"Serving at {url}; Ctrl-C stops it.\n"
            f"Use it with --store {url}, and BIGG_API_KEY set to {key}."
        )
        options.show(Notice(text, {"url": url, "key_file": key_file}))

    run_server(folder, host, port, database, announce)


@command("Prepare")
def emulate(
    options: Options,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Gets the configuration that reaches them.")
    ],
    speed: Annotated[
        float, typer.Option(metavar="X", help="At most this many times real time; inf is flat out.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the twin's noise.")] = 0,
    force: ForceOption = False,
) -> None:
    """Serve emulated instruments around a twin pendulum, on this computer only, until stopped."""
    from bigg.commands.emulate import emulate as serve

    output = Output(out, "configuration of emulators", force=force)
    options.show(serve(options.config(), output, speed, seed))
