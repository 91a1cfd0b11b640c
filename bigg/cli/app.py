"""The command table, and the options that every command takes."""

import gc
import inspect
import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import bigg
from bigg.core.errors import BiggError
from bigg.core.methods import MODES

if TYPE_CHECKING:
    from bigg.core.config import Config
    from bigg.core.printout import Shown

_UNWRAPPED_WIDTH = 10_000  # In a file or a pipe, a row or a sentence stays on one line.

app = typer.Typer(
    help="Measure the gravitational constant on a torsion balance, or on its simulated twin.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

Panel = Literal["Measure", "Analyse", "Prepare"]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A uid or its prefix, a scan id, or `latest`.")
]
Mode = Literal[*MODES]  # type: ignore[valid-type]
ModeOption = Annotated[Mode, typer.Option(help="The method of measurement.")]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace a file that bigg did not write for this purpose.")
]
DurationOption = Annotated[
    str, typer.Option(help="Such as 6d, 20 h or 30min; gradient blocks included.")
]
LawOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=POWER",
        help="G's error goes as that switch, setting or channel to this power; or KEY=sinusoid.",
    ),
]


@dataclass(frozen=True)
class Options:
    """What was given after any command."""

    config_file: Annotated[
        Path | None, typer.Option("--config", metavar="FILE", help="A TOML configuration.")
    ] = None
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one key.")
    ] = None
    store: Annotated[
        str | None, typer.Option(metavar="DIR|URL", help="Default: $BIGG_STORE, else ./bigg-data.")
    ] = None
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False

    def config(self, base: "Config | None" = None) -> "Config":
        """Return `base`, or else the defaults, overridden by --config and --set."""
        from bigg.core.config import Config, revise

        return revise(base or Config(), self.config_file, self.settings)

    @property
    def keywords(self) -> dict[str, Any]:
        """The same, as every command's function takes them."""
        return {"config": self.config_file, "set": self.settings or [], "store": self.store}

    def call(self, function: Callable[..., "Shown"], **given: Any) -> None:
        """Call a command's function with these options too, and print what it returns."""
        with redirect_stdout(sys.stderr if self.json else sys.stdout):  # Such as a live table.
            found = function(**given, **self.keywords)
        self.show(found)
        if failure := getattr(found, "failure", ""):
            raise BiggError(failure)

    def show(self, found: "Shown") -> None:
        """Print what a function returned to stdout, and its doubts to stderr."""
        from rich.console import Console

        if self.json:
            print(json.dumps(found.to_json(), indent=2), flush=True)
        else:
            Console(width=None if sys.stdout.isatty() else _UNWRAPPED_WIDTH).print(found.sheet())
        for doubt in found.doubts:
            print(f"Warning: {doubt}", file=sys.stderr)


def command(
    panel: Panel, name: str | None = None, also: Callable[..., None] = lambda: None
) -> Callable[[Callable[..., None]], None]:
    """Add a command, whose parameters and docstring are those of the decorated function.

    They are passed by name to its namesake in `bigg`, so it needs no body. One that has a body,
    such as a server, takes the common `Options` as its parameter `options`. The parameters of
    `also` are further options, which several commands share.
    """
    common = inspect.signature(Options).parameters

    def register(function: Callable[..., None]) -> None:
        own = {**inspect.signature(function).parameters, **inspect.signature(also).parameters}
        has_body = own.pop("options", None) is not None

        def invoke(**given: Any) -> None:
            options = Options(**{key: given.pop(key) for key in common})
            if has_body:
                function(options, **given)
            else:
                namesake = getattr(bigg, function.__name__)
                gc.freeze()  # Or the exit spends a third of a second on what was just imported.
                options.call(namesake, **given)

        parameters = [*own.values(), *common.values()]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(name or function.__name__, help=function.__doc__, rich_help_panel=panel)(invoke)

    return register
