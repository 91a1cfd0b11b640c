"""G among the published determinations, and what its uncertainty is made of."""

from importlib.resources import files

import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.result.result import Result

_MOST_BARS = 12


def determinations_figure(result: Result) -> Figure:
    """Plot the published values, the latest on top, and above them this one unless it is blind."""
    with (files(__package__) / "determinations.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file, comment="#")  # In the unit of the axis.
    recommended = table[table["kind"] == "recommended"].iloc[0]
    published = table[table["kind"] == "measurement"]
    rows = [(row.id, row.value, row.u, style.INK) for row in published.itertuples()]
    ours = "Simulated" if result.simulated else "This result"
    if not result.blinded:
        for each in [*result.methods.values(), result]:
            is_part = each is not result
            name = f"{ours}, {style.MODE_NAMES[each.mode]}" if is_part else ours
            colour = style.MODE_COLOURS[each.mode] if is_part else style.GREEN
            rows += [(name, each.G.value * 1e11, each.G.u * 1e11, colour)] if each.G else []
        if result.mean and result.mean.disagrees and (dark := result.dark):
            rows.append((f"{ours}, consensus", dark.value * 1e11, dark.u * 1e11, style.GREEN))
    figure, ((axes,),) = style.new_figure(height=1.2 + 0.21 * len(rows))
    centre, u = recommended["value"], recommended["u"]
    axes.axvspan(centre - u, centre + u, color="#d5d9df", label=recommended["id"].replace("-", " "))
    axes.axvline(centre, color=style.GREY, linewidth=0.8)
    for index, (_, value, u, colour) in enumerate(rows):
        axes.errorbar(value, index, xerr=u, fmt="o", color=colour, markersize=4)
    axes.set_yticks(range(len(rows)), [name for name, *_ in rows], size=9)
    for label, (*_, colour) in zip(axes.get_yticklabels(), rows, strict=True):
        label.set(color=colour, weight="normal" if colour == style.INK else "bold")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_xlabel("G (10⁻¹¹ m³ kg⁻¹ s⁻²)")
    style.legend(axes)
    return figure


def runs_figure(result: Result) -> Figure:
    """Plot G from each method in each campaign, in their order, about their combination."""
    assert result.G is not None
    figure, ((axes,),) = style.new_figure(height=3.2)
    mean, u = result.G.value * 1e11, result.G.u * 1e11
    axes.axhspan(mean - u, mean + u, color="#d5d9df", label="The combination")
    numbers = {campaign.uid: number for number, campaign in enumerate(result.campaigns, 1)}
    for mode, colour in style.MODE_COLOURS.items():
        own = [(numbers[x.uid], x.G) for x in result.singles if x.mode == mode and x.G]
        if points := [(number, G.value * 1e11, G.u_a * 1e11) for number, G in own]:
            label = style.MODE_NAMES[mode]
            axes.errorbar(*zip(*points, strict=True), fmt="o", color=colour, ms=4, label=label)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="Run, as listed", ylabel="G (10⁻¹¹ m³ kg⁻¹ s⁻²)")
    style.legend(axes)
    return figure


def budget_figure(result: Result) -> Figure:
    """Plot the largest lines of the budget."""
    lines = sorted(result.budget, key=lambda line: line.u_relative)[-_MOST_BARS:]
    figure, ((axes,),) = style.new_figure(height=1.3 + 0.22 * len(lines))
    for label, colour, is_in in (
        ("Statistical", style.BLUE, lambda line: line.statistical),
        ("Systematic", style.INK, lambda line: not (line.statistical or line.placeholder)),
        ("Placeholder", "#b4b9c1", lambda line: line.placeholder),
    ):
        if bars := {row: line.u_relative * 1e6 for row, line in enumerate(lines) if is_in(line)}:
            drawn = axes.barh(list(bars), list(bars.values()), 0.7, label=label, color=colour)
            axes.bar_label(drawn, fmt="%.1f", padding=3, size=9)
    axes.set_yticks(range(len(lines)), [line.name for line in lines], size=9, parse_math=False)
    axes.grid(False, axis="y")
    axes.margins(x=0.1)
    axes.set_xlabel("Standard uncertainty of G (ppm)")
    style.legend(axes)
    return figure
