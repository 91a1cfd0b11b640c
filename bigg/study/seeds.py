"""Many campaigns on the twin, over seeds and settings, to see how often the result is right."""

import itertools
import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from distributed import CancelledError, Client, KilledWorker, LocalCluster, as_completed

from bigg.core.config import Config, Settings, Stated, load_config, revise
from bigg.core.config.typed import parse_value
from bigg.core.doubts import Doubt
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import methods_of
from bigg.core.printout import Sheet, Shown
from bigg.core.rules import check_bench, check_run
from bigg.core.units import parse_duration_s
from bigg.study.hidden_errors import draw_hidden_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TRIALS = 100_000
_FIGURES = ("error", "u", "u_a", "torque_Nm", "sd_Nm")
_QUIET = {  # Dask watches itself a hundred times a second, which takes time from the campaigns.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.scheduler.work-stealing-interval": "1s",
}
_NO_PAGES: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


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


def study(
    config: Stated = None,
    *,
    mode: str = "servo",
    duration: str | float = "6d",
    seeds: int | Sequence[int] = 20,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | Sequence[str] | None = None,
    hidden_errors: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    set: Settings = (),
    store: Any = None,
) -> Study:
    """Return a row for each seed, combination of `sweep`'s values, and method. Nothing is stored.

    Parameters
    ----------
    config, set, store
        As for every command. The store is not used.
    mode, duration
        As for `bigg.run`.
    seeds, seed
        One seed for each campaign; or their number, and the first of them.
    sweep
        Settings, each with the values to try in all combinations; or texts "KEY=A,B".
    hidden_errors
        Whether each twin has errors drawn from the budget.
    workers, scheduler
        The number of local processes, by default one a core; or a dask scheduler's address.
    progress
        Is called with the number of campaigns done, and of all.

    Examples
    --------
    >>> trials = study(mode="cavendish", duration="2h", seeds=[1, 2], workers=1)
    >>> bool((trials["error"].abs() < 1e-3).all()), len(trials)
    (True, 2)
    """
    settings, duration_s = load_config(config, set), parse_duration_s(duration)
    seeds = range(seed, seed + seeds) if isinstance(seeds, int) else seeds
    if not isinstance(sweep, Mapping):
        sweep = _parse([sweep] if isinstance(sweep, str) else sweep or ())
    if not 0 < (count := len(seeds) * math.prod(map(len, sweep.values()))) <= MOST_TRIALS:
        raise InputError(
            f"A study takes 1 to {MOST_TRIALS} campaigns, not {count}; change --seeds."
        )
    points = [dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values())]
    # Points that differ only in their analysis share their data.
    groups: dict[str, dict[int, Config]] = {}
    for number, point in enumerate(points):
        own = revise(settings, None, point | {"bench": "twin", "blinding.enabled": False})
        check_bench(own)
        check_run(own, mode, duration_s)
        if own.masses.sources_removed:
            raise InputError(
                "Without sources there is no G to study; unset masses.sources_removed."
            )
        groups.setdefault(own.model_dump_json(exclude={"analysis"}), {})[number] = own

    tasks = list(itertools.product(groups.values(), seeds))
    rows: list[dict[str, Any]] = []
    with _client(workers, scheduler, len(tasks)) as client:
        futures = [
            client.submit(_trial, configs, mode, duration_s, seed, hidden_errors, pure=False)
            for configs, seed in tasks
        ]
        for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
            try:
                rows += future.result()
            except (KilledWorker, ImportError, CancelledError) as error:
                raise BiggError(
                    f"A worker failed ({error}); each needs this version of bigg, and 1 GB."
                ) from None
            progress(done, len(futures))
    rows.sort(key=lambda row: (row["point"], row["seed"]))
    found = Study([points[row["point"]] | row for row in rows])
    found.attrs |= {"mode": mode, "hidden_errors": hidden_errors}
    return found


def _parse(sweeps: Sequence[str]) -> dict[str, list[Any]]:
    swept: dict[str, list[Any]] = {}
    for text in sweeps:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in re.split(r",(?![^\[]*\])", listed)]  # Not in a list.
        if not (key and all(values)) or key in swept:
            raise InputError(
                f"Cannot sweep {text!r}; name each key once, as in schedule.dwell=10min,30min."
            )
        swept[key] = [parse_value(value) for value in values]
    return swept


@contextmanager
def _client(workers: int | None, scheduler: str | None, tasks: int) -> Iterator[Client]:
    if scheduler is None:
        with (
            dask.config.set(_QUIET | _NO_PAGES),
            LocalCluster(
                n_workers=min(workers or CPU_COUNT, tasks),
                threads_per_worker=1,  # A campaign holds the interpreter's lock.
                host="127.0.0.1",
                security=True,  # Else any user of this computer could have the workers run code.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client
        return
    if workers is not None:
        raise InputError("A scheduler has its own workers; give --scheduler or --workers.")
    try:
        client = Client(scheduler, timeout=5, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No dask scheduler answers at {scheduler}; start one with `dask scheduler`, "
            "or leave --scheduler out to work on this computer."
        ) from None
    with client:
        yield client


def _trial(
    configs: dict[int, Config], mode: str, duration_s: float, seed: int, hidden_errors: bool
) -> list[dict[str, Any]]:
    """Simulate one campaign, and analyse it under each of `configs`."""
    from bigg.analysis.analyze import analyze
    from bigg.study.simulate import simulate

    run, rows = None, []
    for point, config in configs.items():
        if hidden_errors:
            config = revise(config, None, draw_hidden_errors(config, np.random.default_rng(seed)))
        try:
            run = run or simulate(config, mode=mode, duration=duration_s, seed=seed)
            result = analyze(run, config)
            found = {x.mode: _figures(x, config.twin.G) for x in (*result.methods.values(), result)}
            failure = "too few good dwells"
        except BiggError as error:
            found, failure = {}, str(error)
        rows += [
            {"point": point, "seed": seed, "method": method}
            | found.get(method, dict.fromkeys(_FIGURES, math.nan))
            | {"failure": "" if method in found else failure}
            for method in dict.fromkeys((*(each.name for each in methods_of(mode)), mode))
        ]
    return rows


def _figures(result: Any, true_G: float) -> dict[str, float]:
    G, torque = result.G, result.torque_difference
    values = G.value / true_G - 1, G.u / true_G, G.u_a / true_G, torque.value, torque.sd
    return dict(zip(_FIGURES, values, strict=True))
