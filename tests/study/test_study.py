import json
import socket

import pandas as pd
import pytest
from distributed import Client, LocalCluster

from bigg import analyze, load_config
from bigg.study import study, summarize
from bigg.study.seeds import _client
from bigg.study.simulate import simulate

SHORT = ("--duration", "2.5h", "--set", "schedule.swings=1")


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.xdist_group("study")
def test_local_workers_and_a_scheduler_give_what_one_campaign_does(cli, scheduler, tmp_path):
    sweeps = ("--sweep", "twin.G=6e-11,7e-11", "--sweep", "analysis.estimator=mean,balance")
    found = []
    for where in (("--workers", 1), ("--scheduler", scheduler)):
        status, out, _ = cli("study", *SHORT, "--seeds", 2, "--seed", 4, *sweeps, *where, "--json")
        assert status == 0
        found.append(json.loads(out))
    assert found[0] == found[1]
    assert [row["n"] for row in found[0]["summary"]] == [2] * 4
    assert list(tmp_path.iterdir()) == []

    config = load_config(settings={"schedule.swings": 1, "twin.G": 7e-11})
    G = analyze(simulate(config, duration="2.5h", seed=5), estimator="balance").G
    last = found[0]["trials"][-1]
    assert (last["error"], last["u_a"]) == (G.value / 7e-11 - 1, G.u_a / 7e-11)


@pytest.mark.xdist_group("study")
def test_hidden_errors_move_a_twin_without_noise(scheduler):
    settings = {"twin.noise": 0, "budget.bridge.u": 0.01, "schedule.swings": 1}
    for hidden, least, most in ((False, 0, 2e-6), (True, 1e-3, 3e-2)):
        trials = study(
            load_config(settings=settings),
            duration="2.5h",
            seeds=range(3),
            hidden_errors=hidden,
            scheduler=scheduler,
        )
        assert least < trials["error"].abs().max() < most
    assert trials.to_json()["summary"][0]["bias"] == summarize(trials)["bias"][0]
    assert summarize(trials)["pull_sd"][0] == (trials["error"] / trials["u"]).std()
    assert "in 2u" in repr(trials) and type(trials[["seed"]]) is pd.DataFrame
    assert list(trials.plot().axes[0].containers[0][0].get_ydata()) == list(1e6 * trials["error"])


def test_the_local_workers_take_no_orders_from_a_client_without_their_key():
    with _client(1, None, 1) as client:
        address = client.scheduler.address
        assert client.submit(abs, -1).result() == 1
        for stranger in (address, "tcp://" + address.partition("://")[2]):
            with pytest.raises((OSError, TypeError)):
                Client(stranger, timeout=1, set_as_default=False)


@pytest.mark.xdist_group("study")
def test_campaigns_that_fail_are_counted_and_explained(cli, scheduler):
    weak = ("--sweep", "actuator.bias=32,5", "--scheduler", scheduler)
    status, out, err = cli("study", *SHORT, "--seeds", 1, *weak, "--json")
    assert status == 0
    assert [row["failed"] for row in json.loads(out)["summary"]] == [0, 1]
    assert "reach" in err.splitlines()[-1]


def test_the_summary_of_known_errors():
    errors = [-3e-6, 1e-6, 2e-6, 4e-6]
    same = {"point": 0, "method": "servo", "u": 1.9e-6, "u_a": 1e-6, "failure": ""}
    trials = pd.DataFrame({**same, "error": errors, "torque_Nm": 0.0, "sd_Nm": 0.0})
    (row,) = summarize(trials).itertuples()
    assert (row.bias, row.scatter) == pytest.approx((1e-6, 2.9439e-6), rel=1e-4, abs=0)
    assert (row.pull_sd, row.coverage) == pytest.approx((2.9439, 0.5), rel=1e-4)
    assert summarize(trials, hidden_errors=True)["coverage"][0] == 0.75


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--sweep", "schedule.dwel=1,2"), "nearest is schedule.dwell"),
        (("--sweep", "schedule.dwell"), "Cannot sweep"),
        (("--sweep", "servo.kd=51,0"), "unstable"),
        (("--seeds", 10**9), "1 to 100000"),
    ],
)
def test_a_bad_study_is_refused_before_it_starts(cli, arguments, named):
    status, out, err = cli("study", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert named in err


def test_a_scheduler_that_is_not_there_is_named(cli):
    with socket.socket() as ours:  # Bound and not listening, so that it refuses.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, err = cli("study", "--scheduler", address)
    assert status == 2
    assert address in err
