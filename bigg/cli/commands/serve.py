"""`bigg serve`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import Options, command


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
    from bigg.store.server.serve import serve as run_server

    def announce(url: str, key_file: Path | None) -> None:
        key = f"the key in {key_file}" if key_file else "the same key as here"
        text = (
            f"Serving at {url}; Ctrl-C stops it.\n"
            f"Use it with --store {url}, and BIGG_API_KEY set to {key}."
        )
        options.show(Notice(text, {"url": url, "key_file": key_file}))

    run_server(folder, host, port, database, announce)
