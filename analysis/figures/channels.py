"""The readings of the laboratory's own devices."""

from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.run_data import RunData
from bigg.core.streams import ENVIRONMENT

MOST_CHANNELS = 24  # More would take too long to draw, or to read.


def further_channels(run: RunData) -> list[str]:
    """Return the channels with any reading, other than the usual temperatures and pressure."""
    return [name for name in channels_of(run) if name not in (ENVIRONMENT.names or ())]


def channels_figure(run: RunData, names: list[str]) -> Figure:
    """Plot each of these channels against time."""
    figure, grid = style.new_figure(len(names), height=0.8 + 1.2 * len(names), sharex=True)
    start_s, end_s = run.environment["time_s"].agg(["min", "max"])
    unit_s, unit = style.time_unit(end_s - start_s)
    for axes, name in zip(grid[:, 0], names, strict=True):
        channel = Channel.of(run, name)
        time_s, values = style.envelope(channel.time_s, channel.values, most=600)
        axes.plot(time_s / unit_s, values, ".", ms=2, color=style.INK)
        axes.set_title(name, loc="right", size=9, parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    grid[-1, 0].set_xlabel(f"Time since the start ({unit})")
    return figure
