"""`bigg shell`."""

from typing import Annotated

import typer

from bigg.cli.app import Options, command


@command("Measure")
def shell(
    options: Options,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**53, help="Of the twin's noise. Default: a new one.")
    ] = None,
) -> None:
    """Open IPython with the bench, the plans, the store and the analysis ready."""
    config = options.config()

    from IPython.terminal.ipapp import TerminalIPythonApp

    from bigg.shell.ipython import equip

    ipython = TerminalIPythonApp.instance()
    ipython.initialize(["--no-banner"])
    equip(ipython.shell, config, options.store, seed)
    ipython.start()
