"""The supervisor: once with real workers, and then with stand-ins that cost no time to start."""

import json
import os
import re
import shlex
import subprocess
import sys
import threading
from configparser import ConfigParser
from contextlib import closing
from importlib.resources import files
from types import SimpleNamespace

import psutil
import pytest

from bigg import load_config
from bigg.core.clock import RealClock
from bigg.devices.runtime.jobs import Jobs
from bigg.store import Store
from bigg.unattended import launch, supervisor, worker
from bigg.unattended.request import RunRequest, StopFlag

TOKEN = "s3cr3t-t0ken"


def test_killed_workers_are_replaced_and_no_dwell_is_lost(tmp_path, web, assert_sound):
    (tmp_path / "lab.toml").write_text(f'[alerts]\nurls = ["json://{web.place}/{TOKEN}"]')
    command = [sys.executable, "-m", "bigg", "run", "--supervise", "--json", "--duration=1d"]
    command += ["--config=lab.toml", "--set=twin.noise=0", "--set=supervisor.backoff=0.1"]
    command += ["--store=store", "--set=supervisor.restarts=1"]  # Progress renews the allowance.
    store, kills = Store(tmp_path / "store"), [2, 4]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        reported = 0
        for line in process.stderr:
            if found := re.match(r"Supervising the worker, process (\d+)", line):
                child, is_killed = psutil.Process(int(found[1])), False
                assert TOKEN not in str([child.cmdline(), child.environ()])
            elif "has begun" in line:  # On Windows, a wait on stdin would hang the import of numpy.
                assert os.readlink(f"/proc/{child.pid}/fd/0") == os.devnull
            elif found := re.search(r"dwell (\d+), \w+ is done", line):
                assert int(found[1]) > reported  # A lost dwell would be done again.
                reported = int(found[1])
                if kills and reported >= kills[0] and not is_killed:
                    child.kill()
                    kills, is_killed = [each + reported for each in kills[1:]], True
        result = json.load(process.stdout)
    assert process.returncode == 0
    (run,) = store.runs()
    assert (run.uid, len(run.uids)) == (result["uid"], 3)
    assert reported <= run.dwells <= reported + 3  # Not every dwell gets a line.
    assert_sound(store.load(run))
    assert sum("lost its worker" in alert["title"] for alert in web.alerts) == 2
    assert any("has finished" in alert["title"] for alert in web.alerts)


@pytest.fixture
def workers(monkeypatch, tmp_path):
    """Have each launch run the next of some lines of Python. Returns the count of launches."""

    def script(*behaviours):
        tally = tmp_path / "launches"
        tally.write_text("")
        source = (
            "import json, os, signal, sys, time\n"
            "def say(**report): print(json.dumps(report), flush=True)\n"
            f"with open({str(tally)!r}, 'a') as file: number = file.tell(); file.write('x')\n"
            f"exec({behaviours!r}[min(number, {len(behaviours) - 1})])"
        )
        monkeypatch.setattr(supervisor, "WORKER", (sys.executable, "-S", "-c", source))
        return lambda: len(tally.read_text())

    return script


def test_it_backs_off_and_gives_up(cli, workers, web):
    launches = workers("os.kill(os.getpid(), signal.SIGKILL)", "sys.exit(3)")
    limits = ["--set=supervisor.restarts=3", "--set=supervisor.backoff=0.05"]
    status, _, err = cli("run", "--supervise", *limits, f"--set=alerts.urls=json://{web.place}")
    assert (status, launches()) == (1, 4)
    assert re.findall(r"follows in (\S+) s", err) == ["0.05", "0.1", "0.2"]
    assert "died of signal 9" in err
    assert "Giving up after 3 restarts in a row; the bench is parked" in web.alerts[-1]["message"]


def test_a_frozen_worker_is_killed(workers, tmp_path):
    workers("os.kill(os.getpid(), signal.SIGSTOP)")
    request = RunRequest(str(tmp_path), load_config(settings=["supervisor.silence=2"]))
    assert "hung for 2 s, and was killed" in supervisor._run_worker(request, StopFlag())["problem"]


def test_a_worker_that_gives_signs_of_life_may_take_longer(workers, tmp_path):
    workers("[(say(), time.sleep(0.1)) for _ in range(60)]; say(uid='u')")
    request = RunRequest(str(tmp_path), load_config(settings=["supervisor.silence=5"]))
    assert supervisor._run_worker(request, StopFlag()) == {"uid": "u"}


@pytest.mark.parametrize(
    ("kinds", "status", "count"),
    [(["ended"], 1, 1), (["input"], 2, 1), ([None, "input", "other", "ended"], 1, 4)],
)
def test_only_what_may_pass_is_tried_again(cli, workers, kinds, status, count):
    launches = workers(*(f"say(kind={kind!r}, problem='why')" if kind else "" for kind in kinds))
    outcome = cli("run", "--supervise", "--set=supervisor.backoff=0.01")
    assert (outcome[0], launches()) == (status, count)
    assert outcome[2].endswith("bigg: why\n")


def test_a_start_that_nobody_attends_is_tried_again(cli, workers, monkeypatch):
    monkeypatch.setattr(launch, "wait_until", lambda moment: None)
    launches = workers("say(kind='input', problem='no beam')", "say(kind='ended', problem='why')")
    cli("run", "--supervise", "--start=2999-01-01 18:00", "--set=supervisor.backoff=0.01")
    assert launches() == 2


def test_sigterm_reaches_the_worker_and_nothing_restarts(cli, workers):
    launches = workers(
        "os.kill(os.getppid(), signal.SIGTERM); sys.stdin.buffer.read(); "
        "say(kind='ended', problem='Stopped')"
    )
    status, _, err = cli("run", "--supervise")
    assert (status, launches()) == (1, 1) and "Stopped" in err


def test_a_wait_gives_signs_of_life_and_a_stuck_job_gives_none(monkeypatch):
    monkeypatch.setattr(worker, "_INTERVAL_S", 0.01)
    signs, released = threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(worker.SignsOfLife, "send", lambda self: signs.release())
    with closing(Jobs(RealClock())) as jobs, closing(worker.SignsOfLife(-1)) as pulse:
        assert signs.acquire(timeout=60)  # While it loads.
        recording = SimpleNamespace(run=SimpleNamespace(get=lambda: "uid"))
        pulse.follow(SimpleNamespace(jobs=jobs, recorder=recording))
        jobs.submit(None, released.wait)
        try:
            assert not all(signs.acquire(timeout=0.5) for _ in range(100))
        finally:
            released.set()
        jobs.submit(None, lambda: jobs.sleep(3600))
        assert all(signs.acquire(timeout=60) for _ in range(4))


@pytest.mark.parametrize("unit", ["bigg.service", "bigg-resume.service"])
def test_the_units_park_however_they_end(cli, unit):
    parser = ConfigParser()
    parser.read_string((files("bigg") / "examples" / unit).read_text())
    service = parser["Service"]
    assert service["KillMode"] == "control-group"  # `mixed` kills the worker before it can park.
    start, after = (shlex.split(service[key])[1:] for key in ("ExecStart", "ExecStopPost"))
    assert cli(*start, "--help")[0] == cli(*after, "--help")[0] == 0
    assert after == ["check", *start[start.index("--config") :]]
