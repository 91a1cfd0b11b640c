"""`bigg analyze`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bigg.cli.app import Options, RunsArgument, command
from bigg.core.errors import InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from bigg.analysis.analyze import Result
    from bigg.analysis.reduction.run_data import RunData
    from bigg.core.config import Config


@command("Analyse")
def analyze(
    options: Options,
    runs: RunsArgument,
    estimator: Annotated[
        Literal["mean", "balance"] | None, typer.Option(help="Default: the run's own.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="DWELLS", help="More dwells to leave out, from 1, such as 3,17-20."),
    ] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="Fit the torque to this channel too; repeatable."),
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit the stored voltmeter bursts again.")
    ] = False,
) -> None:
    """Compute G and its budget from stored or exported data; combine several campaigns."""
    from bigg.analysis import analyze as result
    from bigg.core.config import revise

    if exclude and len(runs) > 1:
        raise InputError(
            "--exclude cannot tell which campaign is meant; export that one with "
            "--set analysis.exclude=[...], and name its folder instead."
        )
    data = [load(options, each) for each in runs]
    configs = [options.config(run.config) for run in data]
    if exclude:
        numbers = {*configs[0].analysis.exclude, *_dwell_numbers(exclude, len(data[0].dwells))}
        configs = [revise(configs[0], settings={"analysis.exclude": sorted(numbers)})]
    if against:
        names = [name.strip() for each in against for name in each.split(",")]
        configs = [
            revise(each, settings={"analysis.against": [*each.analysis.against, *names]})
            for each in configs
        ]
    if refit:
        data = [_refitted(run, config) for run, config in zip(data, configs, strict=True)]
    show(options, result.analyze(data, configs, estimator))


def show(options: Options, result: "Result") -> None:
    """Print a result to stdout, and its warnings to stderr."""
    options.show(result, result.to_json())
    for warning in result.warnings:
        say(f"Warning: {warning}")


def load(options: Options, name: str) -> "RunData":
    """Return the data in the exchange folder of that name, or else of the store's run."""
    # A folder that happens to be called "1" or "latest" hides the run only if it holds data.
    if re.fullmatch(r"latest|[-0-9a-f]+", name, re.IGNORECASE):
        is_folder = len(name) < 100 and any(Path(name).glob("[Dd]wells.*"))
    else:
        is_folder = bool(re.search(r"[/\\]", name)) or (0 < len(name) < 256 and Path(name).exists())
    if is_folder:
        from bigg.analysis.exchange import read_folder

        return read_folder(Path(name))
    from bigg.store import Store

    return Store(options.store).load(name)


def _refitted(run: "RunData", config: "Config") -> "RunData":
    """Fit with the revised voltmeter settings. What the run says of blinding and bench stands."""
    from dataclasses import replace

    from bigg.analysis.reduction.refit import refit
    from bigg.analysis.settings import noting_changes

    revised = {
        key: getattr(config, key) for key in ("actuator", "burst", "voltmeter1", "voltmeter2")
    }
    config = run.config.model_copy(update=revised)
    return refit(replace(run, config=config, metadata=noting_changes(run, config)))


def _dwell_numbers(texts: list[str], dwells: int) -> list[int]:
    numbers: list[int] = []
    for item in re.sub(r"\s*-\s*", "-", " ".join(texts)).replace(",", " ").split():
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= dwells:
            raise InputError(
                f"Cannot exclude {item!r}; give dwell numbers from 1 to {dwells}, such as 3,17-20."
            )
        numbers += range(first, last + 1)
    return numbers
