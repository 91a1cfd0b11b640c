"""The arguments that say what is to be analysed, and how."""

from typing import Annotated, Literal

import typer

RunsArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="RUN|FOLDER...|RECIPE.toml",
        help="Uids, their prefixes, scan ids, `latest` or folders; or one recipe or archive.",
    ),
]
EstimatorOption = Annotated[
    Literal["mean", "balance"] | None, typer.Option(help="Default: the run's own.")
]
ExcludeOption = Annotated[
    list[str] | None,
    typer.Option(metavar="DWELLS", help="More dwells to leave out, from 1, such as 3,17-20."),
]
AgainstOption = Annotated[
    list[str] | None,
    typer.Option(metavar="CHANNEL", help="Fit the torque to this channel too; repeatable."),
]
LawOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=POWER",
        help="G's error goes as that switch, setting or channel to this power; or KEY=sinusoid.",
    ),
]
RefitOption = Annotated[
    bool, typer.Option("--refit", help="Fit the stored voltmeter bursts again.")
]
