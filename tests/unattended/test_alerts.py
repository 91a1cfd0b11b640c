"""Alerts, sent to a web server and a mail server on loopback."""

import logging
import socket
import threading
import time
from contextlib import closing
from email import message_from_bytes, policy
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.custom_json import NotifyJSON

from bigg import load_config
from bigg.plans import g_run, noise_spectrum
from bigg.plans.support.recovery import LastingFault
from bigg.session import alerts

TOKEN = "s3cr3t-t0ken"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition):
    end_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.01)


@pytest.fixture(autouse=True)
def singly(monkeypatch):
    monkeypatch.setattr(alerts, "_MOST_SINGLE", 100)  # However slow the server is beside the twin.


@pytest.fixture
def mail():
    received = []

    async def keep(server, session, envelope):
        received.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    async def admit(server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    handler = SimpleNamespace(handle_DATA=keep, handle_RCPT=admit)
    server = Controller(handler, "127.0.0.1", free_port(), ready_timeout=60)
    server.start()
    url = f"mailto://127.0.0.1:{server.port}?from=bigg@example.org&to=lab@example.org"
    yield SimpleNamespace(url=url, received=received)
    server.stop()


def test_start_fault_recovery_each_day_and_end_are_told(open_session, web):
    settings = {
        "alerts.urls": [f"json://{web.place}/{TOKEN}"],
        "alerts.summary": "1.2h",
        "twin.faults": [{"kind": "lost_beam", "at": 3000, "duration": 30}],
    }
    with open_session(settings) as session:
        session.RE(g_run(session.bench, duration="3h"))
    run = session.store.find("latest")
    assert [each["title"].removeprefix(f"bigg: run {run.uid[:8]} ") for each in web.alerts] == [
        "has begun",
        "has a fault: autocollimator",
        "has recovered: autocollimator",
        "summary",
        "summary",
        "has finished",
    ]
    assert f"{run.dwells} dwells; faults: autocollimator 1" in web.alerts[-1]["message"]
    assert "So far: period 120.77" in web.alerts[-2]["message"]


def test_a_lasting_fault_is_mailed_with_its_cause(open_session, mail):
    faults = [{"kind": "stuck_carousel", "at": 0}]
    settings = {"alerts.urls": [mail.url], "twin.faults": faults, "watch.attempts": 1}
    with open_session(settings) as session, pytest.raises(LastingFault):
        session.RE(g_run(session.bench, duration="2h", note="<b>new strip</b>"))
    first, *_, last = mail.received
    assert first.get_body().get_content_type() == "text/plain"
    assert "<b>new strip</b>" in first.get_body().get_content()
    assert last["Subject"].endswith("has failed")
    text = last.get_body(("plain",)).get_content()
    assert "look for an obstruction" in text and "bigg resume" in text


def test_failing_alerts_and_plots_stop_nothing_and_no_token_leaks(
    cli, short, web, caplog, tmp_path
):
    caplog.set_level(logging.DEBUG, "apprise")
    caplog.set_level(logging.DEBUG, "urllib3")
    web.status = 500
    urls = [f"json://{web.place}/{TOKEN}", f"json://me:{TOKEN}@127.0.0.1:{free_port()}"]
    secrets = [f"--set=alerts.urls={urls}", f"--set=alerts.heartbeat=http://{web.place}/{TOKEN}"]
    said = []
    for command in (
        ["run", *short, "--plot=/dev/null/plot.png"],
        ["config"],
        ["config", "--json"],
        ["analyze", "latest", "--json"],
        ["export", "latest", "--out=export"],
    ):
        status, *streams = cli(*command, *secrets)
        assert status == 0
        said += streams
    assert web.refused and "the plot was not saved" in said[1]
    assert caplog.text.count("did not reach") == 2
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) > 10 and not any(TOKEN.encode() in each for each in files)
    assert TOKEN not in "".join([*said, caplog.text, repr(load_config(None, [secrets[0][6:]]))])


@pytest.mark.parametrize(
    "text",
    [
        f'[alerts]\nurls = ["nothing://{TOKEN}"]',
        f'[alerts]\nurls = ["{TOKEN}"]',
        f'[alerts]\nurls = ["json://localhost/{TOKEN}" "x"]',
        f'[alerts]\nurl = "json://localhost/{TOKEN}"',
        f'[alerts]\nheartbeat = ["http://localhost/{TOKEN}"]',
        f'[alerts]\nheartbeat = "ftp://localhost/{TOKEN}"',
        f'alerts = "json://localhost/{TOKEN}"',
        '[alerts]\nurls = ["json://***"]',  # As `bigg config` prints it.
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(cli, tmp_path, text):
    (tmp_path / "lab.toml").write_text(text)
    status, out, err = cli("run", "--config=lab.toml")
    assert status == 2 and TOKEN not in out + err
    assert not (tmp_path / "bigg-data").exists()


def test_what_an_outage_held_back_follows_as_one_message(web, monkeypatch):
    monkeypatch.setattr(alerts, "_MOST_SINGLE", 5)
    monkeypatch.setattr(alerts, "RETRY_S", 0.05)
    web.status = 503
    config = load_config(None, [f"alerts.urls=json://{web.place}"])
    with closing(alerts.Messenger(config.alerts)) as sender:
        for number in range(8):
            sender.send("warning", f"fault {number}", "")
        before = web.refused
        wait_for(lambda: web.refused > before + 1)
        web.status = 200
        wait_for(lambda: web.alerts)
    (alert,) = web.alerts
    assert all(f"fault {number}" in alert["message"] for number in range(8))


@pytest.mark.parametrize("bad", [",gone@example.org", "&cc=gone@example.org"])
def test_a_bad_recipient_costs_the_others_nothing(mail, monkeypatch, bad):
    monkeypatch.setattr(alerts, "RETRY_S", 0.01)
    config = load_config(None, {"alerts.urls": [mail.url + bad]})
    with closing(alerts.Messenger(config.alerts)) as sender:
        sender.send("info", "has begun", "")
        wait_for(lambda: mail.received)
        sender.send("failure", "has failed", "")
    assert [message["Subject"] for message in mail.received] == [
        "bigg: has begun",
        "bigg: has failed",
    ]


def test_an_alert_that_is_refused_holds_up_no_newer_one(web):
    web.longest = 1000
    config = load_config(None, [f"alerts.urls=json://{web.place}"])
    with closing(alerts.Messenger(config.alerts)) as sender:
        sender.send("warning", "has a fault", "x" * 2000)
        wait_for(lambda: web.refused)
        sender.send("failure", "has failed", "")
    assert [alert["title"] for alert in web.alerts] == ["bigg: has failed"]


def test_a_long_backlog_is_cut_to_what_the_service_takes(web, monkeypatch):
    monkeypatch.setattr(alerts, "_MOST_SINGLE", 5)
    web.status, web.longest = 503, NotifyJSON.body_maxlen
    config = load_config(None, [f"alerts.urls=json://{web.place}"])
    with closing(alerts.Messenger(config.alerts)) as sender:
        for number in range(8):
            before = web.refused
            sender.send("warning", f"fault {number}", "x" * (web.longest // 4))
            wait_for(lambda before=before: web.refused > before)
        web.status = 200
    (alert,) = web.alerts
    assert alert["message"].startswith("bigg: fault 7")


def test_a_procedure_that_is_no_campaign_is_told_of_too(open_session, web):
    with open_session({"alerts.urls": [f"json://{web.place}"]}) as session:
        session.RE(noise_spectrum(session.bench, "10min", segment="5min"))
    first, last = web.alerts
    assert "noise_spectrum" in first["message"] and last["title"].endswith("has finished")


def test_the_heartbeat_needs_work(open_session, web):
    settings = {"alerts.heartbeat": f"http://{web.place}/up", "alerts.heartbeat_interval": 0.02}
    session, counts = open_session(settings), []

    def hang():
        web.beats.clear()
        time.sleep(0.5)  # Time for 25 beats, of which at most two are owed.
        counts.append(len(web.beats))

    def work():
        wait_for(lambda: session.bench.jobs.check() or len(web.beats) > counts[0] + 3)

    world = session.bench.simulation.world
    world.set_alarm(1000, hang)
    world.set_alarm(2000, work)
    session.RE(g_run(session.bench, duration="2h"))
    assert counts[0] <= 2 and set(web.beats) == {"/up"}
    wait_for(lambda: "heartbeat" not in {thread.name for thread in threading.enumerate()})


def test_a_run_that_cannot_begin_is_told(cli, short, web, tmp_path):
    (tmp_path / "file").touch()
    assert cli("run", *short, "--store=file", f"--set=alerts.urls=json://{web.place}")[0] == 2
    (alert,) = web.alerts
    assert "could not begin" in alert["title"] and "file" in alert["message"]


def test_resuming_without_the_alerts_warns(open_session, cli, web):
    lasting = {"twin.pressure": 1, "watch.attempts": 1, "watch.suspension": 60}
    session = open_session({"alerts.urls": [f"json://{web.place}"], **lasting})
    with pytest.raises(LastingFault):
        session.RE(g_run(session.bench, duration="2h"))
    assert "there will be no alerts" in cli("resume", "--store", session.store.root)[2]
