"""A real queue server with its Redis, on loopback, and its standard clients."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest
import redis
from bluesky_queueserver import ZMQCommSendThreads

from bigg import analyze
from bigg.queueing.server import mark_worker
from bigg.store import Store

SHORT = ["--set", "schedule.swings=2", "--set", "schedule.dwell=15min"]


def until(is_done):
    give_up_s = time.monotonic() + 600
    while not is_done():
        assert time.monotonic() < give_up_s
        time.sleep(0.2)


class Client:
    def __init__(self, control, public_key, **_):
        self.address, self.key = control, public_key
        self.link = ZMQCommSendThreads(
            zmq_server_address=control, server_public_key=public_key, timeout_recv=60_000
        )
        self.close = self.link.close

    def ask(self, method, **params):
        return self.link.send_message(method=method, params=params)

    def add(self, name, *args, **kwargs):
        item = {"item_type": "plan", "name": name, "args": args, "kwargs": kwargs}
        return self.ask("queue_item_add", item=item, user="test", user_group="primary")

    def wait_for(self, **wanted):
        until(lambda: wanted.items() <= self.ask("status").items())


@contextmanager
def serving(folder, environment, *options):
    command = [sys.executable, "-m", "bigg", "queue", "--port", "0", "--json", *SHORT, *options]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE) as server:
        try:
            said = b""
            while not said.endswith(b"}\n"):
                line = server.stdout.readline()
                assert line, "it has ended"
                said += line
            with closing(Client(**json.loads(said))) as client:
                yield server, client
        finally:
            server.terminate()


def test_campaigns_are_queued_run_paused_and_kept_through_a_stop(tmp_path, environment, cli):
    store = Store(tmp_path / "bigg-data")
    root = Path(__file__).parents[2]
    environment = environment | {"PYTHONPATH": f"{root}{os.pathsep}{root / 'examples'}"}
    lab = "--config", root / "examples" / "our_lab.toml"
    with serving(tmp_path, environment, *lab) as (server, client):
        family = psutil.Process(server.pid).children(recursive=True)
        sockets = [each for process in family for each in process.net_connections()]
        assert "redis-server" in [process.name() for process in family]
        listening = {each.laddr for each in sockets if each.status == "LISTEN"}
        assert {address.ip for address in listening} == {"127.0.0.1"}
        (redis_port,) = {x.port for x in listening if not client.address.endswith(f":{x.port}")}
        with (
            pytest.raises(redis.AuthenticationError),
            redis.Redis("127.0.0.1", redis_port) as keyless,
        ):
            keyless.ping()
        with closing(
            ZMQCommSendThreads(zmq_server_address=client.address, timeout_recv=500)
        ) as keyless:
            assert "timeout" in keyless.send_message(method="status", raise_exceptions=False)["msg"]
        folder = store.root / "queue"
        password = (folder / "redis.conf").read_text().split()[-1]
        assert password not in str([process.cmdline() for process in family])
        assert password not in (folder / "server.log").read_text()
        assert folder.stat().st_mode & 0o077 == 0
        status, _, errors = cli("queue", "--port", "0")
        assert status == 2
        assert "already serves" in errors

        # "servo" and "count" are also the names of a device and a plan.
        arguments = {"mode": "servo", "duration": "3h", "note": "count"}
        arguments["set"] = {"actuator.bias": 28}
        item = json.dumps({"name": "g_run", "kwargs": arguments})
        qserver = ["qserver", "queue", "add", "plan", item, "--zmq-control-addr", client.address]
        subprocess.run(
            qserver, env=environment | {"QSERVER_ZMQ_PUBLIC_KEY": client.key}, capture_output=True
        )
        client.wait_for(items_in_queue=1)
        assert not client.add("g_run", durration="3h")["success"]
        assert "not a duration" in client.add("g_run", duration="6 dyas")["msg"]
        assert "max_voltage" in client.add("g_run", set={"actuator.bias": 50})["msg"]
        assert client.add("scan", ["servo.torque"], "carousel", 0, 2, 3)["success"]
        assert client.add("g_run", duration="20d")["success"]
        assert client.add("heater_scan", [0, 1])["success"]
        assert client.ask("queue_start")["success"]

        until(lambda: len(store.runs()) == 3 and store.find(3).dwells)
        assert client.ask("re_pause", option="immediate")["success"]
        client.wait_for(manager_state="paused")
        dwells = store.find(3).dwells
        assert client.ask("re_resume")["success"]
        until(lambda: store.find(3).dwells > dwells)

        server.send_signal(signal.SIGINT)
        assert server.wait(600) == 0
        until(lambda: all(is_gone(each) for each in family))

    assert [run.status for run in store.runs()] == ["success", "success", "aborted"]
    assert store.find(1).start["note"] == "count"
    G = analyze(store.load(1)).G
    assert abs(G.value / 6.6743e-11 - 1) < 1e-3  # The seed is a new one; u_a is 1e-4.
    last = store.load(3).ticks.iloc[-1]
    assert (last["dac1_V"], last["dac2_V"]) == (-5, -5)

    assert [store.load(each).config.actuator.bias for each in (1, 3)] == [28, 32.17]
    assert len(store.load(2).tables["primary"]) == 3

    # Python 3.14, macOS and Windows do not fork.
    (tmp_path / "sitecustomize.py").write_text(
        "import multiprocessing; multiprocessing.set_start_method('spawn')"
    )
    environment["PYTHONPATH"] += f"{os.pathsep}{tmp_path}"
    key = client.key
    with serving(tmp_path, environment, *lab) as (server, client):
        assert client.key == key
        assert "not a duration" in client.add("g_run", duration="banana")["msg"]
        names = [item["name"] for item in client.ask("queue_get")["items"]]
        assert names == ["g_run", "heater_scan"]
        assert client.ask("queue_start")["success"]
        until(lambda: len(store.find(3).uids) == 2 and store.find(3).dwells > dwells + 2)
        assert client.ask("re_pause", option="immediate")["success"]
        client.wait_for(manager_state="paused")
        assert client.ask("re_abort")["success"]
        client.wait_for(manager_state="idle", items_in_queue=2)
        assert client.ask("queue_start")["success"]
        until(lambda: len(store.find(3).uids) == 3)
        assert client.ask("re_pause", option="immediate")["success"]
        client.wait_for(manager_state="paused")
        assert client.ask("re_stop")["success"]
        client.wait_for(manager_state="idle", items_in_queue=1)
        assert client.ask("queue_start")["success"]
        client.wait_for(manager_state="idle", items_in_queue=0)
        assert [run.start["plan_name"] for run in store.runs()[2:]] == ["g_run", "heater_scan"]
        assert list(store.load(store.runs()[3]).tables["primary"]["heater"]) == [0, 0, 1, 1]
        assert client.ask("manager_stop")["success"]
        assert server.wait(600) == 0


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_port_in_use_is_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = cli("queue", "--port", taken.getsockname()[1], "--console-port", 0)
    assert status == 2
    assert "--port" in errors


def test_without_redis_it_says_where_to_get_it(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, errors = cli("queue", "--port", 0)
    assert status == 2
    assert "conda-forge" in errors


def test_a_queue_that_outlived_its_command_is_not_started_twice(cli, tmp_path):
    mark = mark_worker(tmp_path)
    try:
        status, _, errors = cli("queue", "--store", tmp_path, "--port", 0)
    finally:
        mark.release()
    assert status == 2
    assert "still serves" in errors
    assert not (tmp_path / "queue" / "redis.log").exists()


def test_a_signal_that_another_thread_takes_is_handled_during_the_plan():
    from bigg.queueing.worker import HeedSignals

    ended, handled, seen = threading.Event(), threading.Event(), []

    def plan():
        time.sleep(0.1)
        signal.pthread_kill(threading.get_ident(), signal.SIGUSR1)
        seen.append(handled.wait(20))
        ended.set()

    before = signal.signal(signal.SIGUSR1, lambda *_: handled.set())
    try:
        threading.Thread(target=plan).start()
        HeedSignals().block(ended)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert seen == [True]
