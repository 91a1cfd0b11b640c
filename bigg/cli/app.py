"""The command table, and the options that every command takes."""

import inspect
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from bigg.core.config import Config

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
ModeOption = Annotated[
    Literal["servo", "cavendish", "both"], typer.Option(help="The method of measurement.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace a file that bigg did not write for this purpose.")
]
DurationOption = Annotated[
    str, typer.Option(help="Such as 6d, 20 h or 30min; gradient blocks included.")
]


@dataclass(frozen=True)
class Options:
    """What was given after any command."""

    config_file: Path | None
    settings: list[str]
    store: str | None
    json: bool

    def config(self, base: "Config | None" = None) -> "Config":
        """Return `base`, or else the defaults, overridden by --config and --set."""
        from bigg.core.config import Config, revise

        return revise(base or Config(), self.config_file, self.settings)

    @property
    def keywords(self) -> dict[str, Any]:
        """The same, as every command's function takes them."""
        return {"config": self.config_file, "set": self.settings, "store": self.store}

    def show(self, text: Any, data: object = None) -> None:
        """Print what a function returned to stdout, and its doubts to stderr."""
        if data is None:  # Every command will come this way, and `data` will go.
            self.show(text.sheet(), text.to_json() if self.json else {})
            for doubt in text.doubts:
                print(f"Warning: {doubt}", file=sys.stderr)
            return
        if self.json:
            print(json.dumps(finite(data), indent=2))
        elif isinstance(text, str):
            print(text)
        else:
            from rich.console import Console

            Console().print(text)


def finite(data: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(data, dict):
        return {key: finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _common(
    config_file: Annotated[
        Path | None, typer.Option("--config", metavar="FILE", help="A TOML configuration.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one key.")
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(metavar="DIR|URL", help="Default: $BIGG_STORE, else ./bigg-data."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> Options:
    return Options(config_file, settings or [], store, as_json)


def command(panel: Panel, name: str | None = None) -> Callable[[Callable[..., None]], None]:
    """Add a function as a command. Its first parameter receives the common `Options`."""
    common = inspect.signature(_common).parameters

    def register(function: Callable[..., None]) -> None:
        def invoke(**given: Any) -> None:
            function(_common(**{key: given.pop(key) for key in common}), **given)

        parameters = [*list(inspect.signature(function).parameters.values())[1:], *common.values()]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(name or function.__name__, help=function.__doc__, rich_help_panel=panel)(invoke)

    return register
