"""Many campaigns on the twin, over seeds and settings, to see how often the result is right."""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from distributed import CancelledError, Client, KilledWorker, LocalCluster, as_completed

from bigg.core.config import Config, revise
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import methods_of
from bigg.core.rules import check_bench, check_run
from bigg.core.units import parse_duration_s
from bigg.study.hidden_errors import draw_hidden_errors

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


def study(
    config: Config | None = None,
    *,
    mode: str = "servo",
    duration: str | float = "6d",
    seeds: Sequence[int] = range(20),
    sweep: Mapping[str, Sequence[Any]] | None = None,
    hidden_errors: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> pd.DataFrame:
    """Return a row for each seed, combination of `sweep`'s values, and method. Nothing is stored.

    `error` is G / truth − 1, and `u` and `u_a` are relative too. A campaign that gave no result
    has its reason in `failure`.

    Parameters
    ----------
    config
        From `load_config`. Default: the published balance.
    mode
        "servo", "cavendish" or "both".
    duration
        Seconds, or text such as "6d". It includes the gradient blocks.
    seeds
        One for each campaign.
    sweep
        Settings, each with the values to try in all combinations.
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
    sweep, duration_s = dict(sweep or {}), parse_duration_s(duration)
    if not 0 < (count := len(seeds) * math.prod(map(len, sweep.values()))) <= MOST_TRIALS:
        raise InputError(
            f"A study takes 1 to {MOST_TRIALS} campaigns, not {count}; change --seeds."
        )
    points = [dict(zip(sweep, each, strict=True)) for each in itertools.product(*sweep.values())]
    # Points that differ only in their analysis share their data.
    groups: dict[str, dict[int, Config]] = {}
    for number, point in enumerate(points):
        own = revise(config or Config(), None, point | {"bench": "twin", "blinding.enabled": False})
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
    return pd.DataFrame([points[row["point"]] | row for row in rows])


def summarize(trials: pd.DataFrame, *, hidden_errors: bool = False) -> pd.DataFrame:
    """Return bias, scatter and coverage for each point and method of a study, all relative.

    A pull is the error over its uncertainty: `u` with hidden errors, and else `u_a`, since the
    twin then has none of the errors that make up the rest. Coverage counts pulls within ±2.

    Parameters
    ----------
    trials
        From `study`.
    hidden_errors
        As given to `study`.

    Examples
    --------
    >>> columns = dict(point=0, method="servo", failure="", u_a=1e-5, torque_Nm=3e-8, sd_Nm=3e-12)
    >>> trials = pd.DataFrame(columns | {"u": 3e-5, "error": [1e-5, -1e-5, 0.0, 4e-5]})
    >>> summarize(trials)[["n", "coverage"]].values.tolist()
    [[4.0, 0.75]]
    """
    swept = list(trials.columns[: trials.columns.get_loc("point")])
    rows = []
    for (_, method), group in trials.groupby(["point", "method"], sort=False):
        good = group[group["failure"] == ""]
        n, error = len(good), good["error"]
        pull = error / good["u" if hidden_errors else "u_a"]
        rows.append(
            {key: group[key].iloc[0] for key in swept}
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


@contextmanager
def _client(workers: int | None, scheduler: str | None, tasks: int) -> Iterator[Client]:
    if scheduler is None:
        with (
            dask.config.set(_QUIET),
            LocalCluster(
                n_workers=min(workers or CPU_COUNT, tasks),
                threads_per_worker=1,  # A campaign holds the interpreter's lock.
                host="127.0.0.1",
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
            found = dict(_figures(analyze(run, config), config.twin.G))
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


def _figures(result: Any, true_G: float) -> Iterable[tuple[str, dict[str, float]]]:
    for each in (*result.methods.values(), result):
        G, torque = each.G, each.torque_difference
        values = G.value / true_G - 1, G.u / true_G, G.u_a / true_G, torque.value, torque.sd
        yield each.mode, dict(zip(_FIGURES, values, strict=True))
