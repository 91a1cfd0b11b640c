"""`bigg monitor`."""

from contextlib import suppress
from typing import Annotated

import typer

from bigg.cli.app import Options, command
from bigg.core.text import say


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
