"""The supervisor: once with real workers, and then with stand-ins that cost no time to start."""

import json
import re
import shlex
import subprocess
import sys
import threading
import time
from configparser import ConfigParser
from contextlib import closing
from importlib.resources import files
from types import SimpleNamespace

import psutil
import pytest

from bigg.core.clock import RealClock
from bigg.devices.runtime.jobs import Jobs
from bigg.store import Store
from bigg.unattended import launch, supervisor, worker

TOKEN = "s3cr3t-t0ken"
STAND_IN = """
import os, signal, threading
from bigg.core.child import Service
from bigg.core.errors import BiggError, InputError
from bigg.unattended.request import EndedEarly

class Worker(Service):
    hung_up = threading.Event()
    def on_hang_up(self):
        self.hung_up.set()
    def acquire(self, request):
        with open({tally!r}, "a") as file:
            number = file.tell()
            file.write("x")
        exec({behaviours!r}[number])
"""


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
        source = STAND_IN.format(tally=str(tally), behaviours=behaviours)
        (tmp_path / "stand_in.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(supervisor, "WORKER", "stand_in:Worker")
        return lambda: len(tally.read_text())

    return script


def test_it_backs_off_and_gives_up(cli, workers, web):
    launches = workers("os.kill(os.getpid(), signal.SIGKILL)", "1 / 0", "os._exit(3)")
    limits = ["--set=supervisor.restarts=2", "--set=supervisor.backoff=0.05"]
    status, _, err = cli("run", "--supervise", *limits, f"--set=alerts.urls=json://{web.place}")
    assert (status, launches()) == (1, 3)
    assert re.findall(r"follows in (\S+) s", err) == ["0.05", "0.1"]
    assert "died of signal 9" in err and "ZeroDivisionError" in err
    assert "Giving up after 2 restarts in a row; the bench is parked" in web.alerts[-1]["message"]


def test_a_frozen_worker_is_killed(cli, workers):
    workers("os.kill(os.getpid(), signal.SIGSTOP)", "raise EndedEarly('why')")
    limits = ["--set=supervisor.silence=2", "--set=supervisor.backoff=0.01"]
    assert "hung for 2 s, and was killed" in cli("run", "--supervise", *limits)[2]


@pytest.mark.parametrize(
    ("kinds", "status", "count"),
    [
        (["EndedEarly"], 1, 1),
        (["InputError"], 2, 1),
        (["SystemExit", "InputError", "EndedEarly"], 1, 3),
    ],
)
def test_only_what_may_pass_is_tried_again(cli, workers, kinds, status, count):
    launches = workers(*(f"raise {kind}('why')" for kind in kinds))
    outcome = cli("run", "--supervise", "--set=supervisor.backoff=0.01")
    assert (outcome[0], launches()) == (status, count)
    assert outcome[2].endswith("bigg: why\n")


def test_a_start_that_nobody_attends_is_tried_again(cli, workers, monkeypatch):
    monkeypatch.setattr(launch, "wait_until", lambda moment: None)
    launches = workers("raise InputError('no beam')", "raise EndedEarly('why')")
    cli("run", "--supervise", "--start=2199-01-01 18:00", "--set=supervisor.backoff=0.01")
    assert launches() == 2


def test_sigterm_reaches_the_worker_and_nothing_restarts(cli, workers):
    launches = workers(
        "os.kill(os.getppid(), signal.SIGTERM); self.hung_up.wait(); raise EndedEarly('Stopped')"
    )
    status, _, err = cli("run", "--supervise")
    assert (status, launches()) == (1, 1) and "Stopped" in err


def test_a_wait_is_work_and_a_stuck_job_is_not():
    def looks(count):
        for _ in range(count):
            time.sleep(0.1)
            yield service.is_working()

    service, released = worker.Worker(), threading.Event()
    assert service.is_working()  # While it loads.
    with closing(Jobs(RealClock())) as jobs:
        recording = SimpleNamespace(run=SimpleNamespace(get=lambda: "uid"))
        service.follow(SimpleNamespace(jobs=jobs, recorder=recording))
        jobs.submit(None, released.wait)
        try:
            assert list(looks(10))[-3:] == [False] * 3
        finally:
            released.set()
        jobs.submit(None, lambda: jobs.sleep(3600))
        for _ in range(2):
            assert any(looks(600))


@pytest.mark.parametrize("unit", ["bigg.service", "bigg-resume.service"])
def test_the_units_park_however_they_end(cli, unit):
    parser = ConfigParser(strict=False)  # systemd allows a key twice.
    parser.read_string((files("bigg") / "examples" / unit).read_text())
    service = parser["Service"]
    assert service["KillMode"] == "control-group"  # `mixed` kills the worker before it can park.
    start, after = (shlex.split(service[key])[1:] for key in ("ExecStart", "ExecStopPost"))
    assert cli(*start, "--help")[0] == cli(*after, "--help")[0] == 0
    assert after == ["check", *start[start.index("--config") :]]


@pytest.mark.parametrize("unit", ["bigg.service", "bigg-resume.service"])
def test_the_units_need_no_home(unit):
    lines = (files("bigg") / "examples" / unit).read_text().splitlines()
    assert {"CacheDirectory=bigg", "Environment=XDG_CACHE_HOME=/var/cache/bigg"} <= set(lines)
    assert "StateDirectory=bigg bigg-envelopes" in lines
    assert any("BIGG_ENVELOPES=/var/lib/bigg-envelopes" in line for line in lines)
