"""The campaigns of a study, and their bias, scatter and coverage."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.core.doubts import Doubt
from bigg.core.printout import Sheet, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study(Shown, pd.DataFrame):
    """A DataFrame with a row for each campaign and method, which shows itself as their summary.

    `error` is G / truth − 1, and `u` and `u_a` are relative too. A campaign that gave no result
    has its reason in `failure`. `attrs` holds the study's `mode` and `hidden_errors`.
    """

    @property
    def trials(self) -> pd.DataFrame:
        """The same rows as a plain DataFrame."""
        return pd.DataFrame(self)

    @property
    def summary(self) -> pd.DataFrame:
        """What `summarize` makes of them."""
        return summarize(self)

    @property
    def doubts(self) -> tuple[Doubt, ...]:  # type: ignore[override]
        failed = self[self["failure"] != ""]
        if failed.empty:
            return ()
        first = failed.iloc[0]
        text = f"{len(failed)} results are missing; seed {first['seed']}: {first['failure']}"
        return (Doubt("trials_failed", text),)

    def plot(self) -> "Figure":
        """Draw each campaign's error with its uncertainty, for each point and method."""
        from bigg.analysis.figures import style

        figure, ((axes,),) = style.new_figure()
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        for _, rows in self.trials.reset_index().groupby(["point", "method"], sort=False):
            label = ", ".join(str(rows[key].iloc[0]) for key in (*_swept(self), "method"))
            ppm, u = 1e6 * rows["error"], 1e6 * rows[self._u]
            axes.errorbar(rows["index"], ppm, u, fmt="o", markersize=3, lw=0.8, label=label)
        axes.set(xlabel="Row", ylabel=f"G / truth − 1, ± {self._u} (ppm)")
        style.legend(axes)
        return style.stamp(figure, [], simulated=True, blinded=False)

    def sheet(self) -> Sheet:
        names, u = [*_swept(self), "method", "n"], self._u
        rows = [
            [
                *(str(row[name]) for name in names),
                *(_ppm(row[key], row.get(f"u_{key}", math.nan)) for key in ("bias", "scatter", u)),
                _shown(row["pull_sd"], ".2f"),
                _shown(row["coverage"], ".0%"),
            ]
            for row in self.summary.to_dict("records")
        ]
        sheet = Sheet()
        sheet.heading("G on the simulated twin against its truth, in ppm")
        header = [*names, "bias", "scatter", u, "pull sd", f"in 2{u}"]
        sheet.table("<" * (len(names) - 1) + ">" * 6, rows, header)
        return sheet

    def _json(self) -> dict[str, Any]:
        return {
            "simulated": True,
            "mode": self.attrs["mode"],
            "summary": self.summary.to_dict("records"),
            "trials": self.to_dict("records"),
        }

    @property
    def _u(self) -> str:
        return "u" if self.attrs["hidden_errors"] else "u_a"


def summarize(trials: pd.DataFrame, *, hidden_errors: bool | None = None) -> pd.DataFrame:
    """Return bias, scatter and coverage for each point and method of a study, all relative.

    A pull is the error over its uncertainty: `u` with hidden errors, and else `u_a`, since the
    twin then has none of the errors that make up the rest. Coverage counts pulls within ±2.

    Parameters
    ----------
    trials
        From `study`.
    hidden_errors
        Default: as given to `study`.

    Examples
    --------
    >>> columns = dict(point=0, method="servo", failure="", u_a=1e-5, torque_Nm=3e-8, sd_Nm=3e-12)
    >>> trials = pd.DataFrame(columns | {"u": 3e-5, "error": [1e-5, -1e-5, 0.0, 4e-5]})
    >>> summarize(trials)[["n", "coverage"]].values.tolist()
    [[4.0, 0.75]]
    """
    if hidden_errors is None:
        hidden_errors = trials.attrs.get("hidden_errors")
    rows = []
    for (_, method), group in trials.groupby(["point", "method"], sort=False):
        good = group[group["failure"] == ""]
        n, error = len(good), good["error"]
        pull = error / good["u" if hidden_errors else "u_a"]
        rows.append(
            {key: group[key].iloc[0] for key in _swept(trials)}
            | {"method": method, "n": n, "failed": len(group) - n}
            | {"bias": error.mean(), "u_bias": error.sem(), "scatter": error.std()}
            | {"u_scatter": error.std() / math.sqrt(2 * max(n - 1, 1))}
            | {"u_a": _rms(good["u_a"]), "u": _rms(good["u"])}
            | {"pull_mean": pull.mean(), "pull_sd": pull.std()}
            | {"coverage": (pull.abs() <= 2).mean()}
            | {"torque_scatter_Nm": good["torque_Nm"].std(), "sd_Nm": _rms(good["sd_Nm"])}
        )
    return pd.DataFrame(rows)


def _rms(values: pd.Series) -> float:
    return math.sqrt((values**2).mean())


def _swept(trials: pd.DataFrame) -> list[str]:
    return list(trials.columns[: trials.columns.get_loc("point")])


def _shown(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"


def _ppm(value: float, u: float) -> str:
    return _shown(1e6 * value, "z.1f") + (f" ± {1e6 * u:.1f}" if math.isfinite(u) else "")
