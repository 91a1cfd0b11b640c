"""What the monitor is told, and what it makes of it."""

import http.client
import json
import shutil
import socket
import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

from bigg import Session, analyze
from bigg.analysis.budget.blinding import envelope_of
from bigg.analysis.campaign import Campaign
from bigg.analysis.reduction.exclusions import Cut, Exclusion
from bigg.analysis.reduction.spans import cuts_of
from bigg.analysis.report.page import make_report
from bigg.core import streams
from bigg.core.config import revise
from bigg.core.streamfile.writer import StreamWriter
from bigg.monitor import Snapshot, snapshot
from bigg.monitor.server import Monitor
from bigg.monitor.view import View
from bigg.plans import g_run
from bigg.store import Store
from bigg.store.folder.journal import LOCK
from bigg.store.locks import lock

pytestmark = pytest.mark.xdist_group("monitor")


def set_age(monkeypatch, age_s):
    for module in ("snapshot", "status"):
        monkeypatch.setattr(f"bigg.monitor.{module}.age_s", age_s)


def shown(store, name=""):
    with Monitor(store) as monitor:
        return monitor.status(name)


def plotted(store, **span):
    with Monitor(store) as monitor:
        panels = monitor.series(span)["panels"]
    return {series["name"]: series["y"] for panel in panels for series in panel["series"]}


def wait_until(is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def blind(held_campaign):
    campaign = held_campaign(1, ["blinding.enabled=true"], duration="3h")
    campaign.finish()
    return campaign.store


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """The documents and files of a run on real instruments, as far as its start."""

    class Bench:
        store, live = Store(tmp_path), {"phase": "servo dwell 1, ccw"}
        feed = Snapshot(tmp_path, lambda: Bench.live)
        ticks = StreamWriter(tmp_path / "runs" / "abc", "ticks", streams.TICKS, sync_s=None)
        writing = lock(tmp_path / "runs" / "abc" / LOCK)

        def log(self, kind, message, source="bridge"):
            row = {"time_s": 5.0, "kind": kind, "source": source, "message": message}
            self.feed("event", {"descriptor": "d", "data": row})
            self.feed.write()

    monkeypatch.setattr(snapshot, "BEAT_S", 0.02)
    start = {"uid": "abc", "plan_name": "g_run", "bench": "hardware", "duration_s": 86400}
    Bench.writing.acquire()
    Bench.feed("start", start | {"config": {}})
    Bench.feed("descriptor", {"uid": "d", "run_start": "abc", "name": "log"})
    yield Bench()
    Bench.feed("stop", {"run_start": "abc", "exit_status": "success"})
    Bench.writing.release()
    Bench.ticks.close()


def later(monkeypatch, seconds):
    set_age(monkeypatch, lambda each, key="written_utc": seconds)


def test_a_long_dwell_stays_fresh_and_small_without_any_document(bench):
    ticks = np.zeros(200_000, streams.TICKS)
    ticks["time_s"], ticks["v1_V"], ticks["regime"] = 0.3 * np.arange(len(ticks)), np.nan, 1
    ticks["angle_rad"] = ticks["time_s"] * 1e-9 * np.pi
    bench.ticks.append(ticks)
    for _ in range(60):
        bench.feed("event", {"descriptor": "d", "data": dict.fromkeys(streams.LOG_COLUMNS, "1")})
    wait_until(lambda: ["Angle", "188.49 µrad"] in shown(bench.store)["readings"])
    page = shown(bench.store)
    assert ["Servo", "locked"] in page["readings"] and ["V1", "none"] in page["readings"]
    assert "0 d 07:20:00 left" in page["progress"].replace("\xa0", " ")
    assert (page["state"], page["stale"], page["alarms"]) == ("running", "", [])
    assert (bench.store.root / "monitor" / "abc.json").stat().st_size < 10_000


def test_the_last_ten_minutes_move_on_with_a_live_run(bench, serving, desk):
    def reach(time_s):
        ticks = np.zeros(1, streams.TICKS)
        ticks["time_s"] = time_s
        bench.ticks.append(ticks)
        bench.feed.write()

    reach(3600)
    desk.clock.install()
    with serving(bench.store) as monitor:
        desk.goto(monitor.url)
        desk.get_by_role("button", name="End").click()
        expect(desk.locator("#span")).to_have_text("From 0 d 00:50:00 to 0 d 01:00:00")
        reach(3660)
        desk.clock.run_for(2000)
        expect(desk.locator("#span")).to_have_text("From 0 d 00:51:00 to 0 d 01:01:00")


@pytest.mark.parametrize(
    ("span", "said"), [("from=1e6&to=2e6", "no data there"), ("from=1e15&to=2e15", "no usable")]
)
def test_a_span_outside_the_run_says_so(bench, serving, desk, span, said):
    with serving(bench.store) as monitor:
        desk.goto(f"{monitor.url}?{span}")
        expect(desk.locator("#span")).to_contain_text(said)


def test_each_kind_of_mark_has_its_own_colour_in_the_key(bench, serving, desk):
    colours = "all => all.map((each) => getComputedStyle(each, '::before').backgroundColor)"
    with serving(bench.store) as monitor:
        desk.goto(monitor.url)
        expect(desk.locator("#key .switch")).to_be_visible()
        assert len(set(desk.locator("#key li").evaluate_all(colours))) == 6


@pytest.mark.parametrize("device", ["desk", "phone"])
def test_a_healthy_bench_shows_no_alarm_and_is_not_idle(bench, serving, request, device):
    page, ticks = request.getfixturevalue(device), np.zeros(1, streams.TICKS)
    ticks["time_s"], ticks["v1_V"], ticks["flags"] = 60, np.nan, streams.Flag.VOLTAGE_LOST
    bench.ticks.append(ticks)  # As while the voltmeters calibrate themselves.
    bench.live["phase"] = "idle"
    bench.feed.write()
    with serving(bench.store) as monitor:
        page.goto(monitor.url)
        expect(page.locator("#readings")).to_contain_text("V1none")
        expect(page.locator("#phase")).to_have_text("running g_run")
        expect(page.locator("#state")).to_have_class("running")
        expect(page.locator("#alarms")).to_be_hidden()


def test_an_alarm_stands_until_the_recovery(bench):
    bench.log("fault", "<b>no answer")
    assert shown(bench.store)["alarms"] == ["bridge: <b>no answer"]
    bench.log("recovery", "cleared")
    assert shown(bench.store)["alarms"] == []


def test_one_recovery_leaves_the_alarm_of_another_source(bench):
    for source in ("gauge", "pendulum", "dac"):
        bench.log("fault", "lost", source)
    bench.log("recovery", "cleared", "dac, pendulum")
    assert shown(bench.store)["alarms"] == ["gauge: lost"]


def test_an_alarm_outlasts_the_dwells_that_go_on_without_the_instrument(held_campaign):
    dead = 'twin.faults=[{kind="timeout", instrument="gauge", at=100}]'
    campaign = held_campaign(3, [dead], mode="cavendish", duration="3h")
    try:
        path = campaign.store.root / "monitor" / f"{campaign.store.find('latest').uid}.json"
        wait_until(lambda: json.loads(path.read_text())["told_s"] > 2000)
        (alarm,) = shown(campaign.store)["alarms"]
    finally:
        campaign.finish()
    assert alarm.startswith("gauge: ")


def test_a_torque_that_fades_after_each_move_is_doubted_while_the_run_goes_on(held_campaign):
    heat = ["twin.heat_coupling=1e-5", "twin.motor_heat=[1, 0]", "twin.motor_cooling_time=200"]
    campaign = held_campaign(10, heat, mode="cavendish", duration="3h")
    try:
        assert campaign.store.find("latest").status == "running"
        doubts = shown(campaign.store)["result"]["doubts"]
    finally:
        campaign.finish()
    assert "within_dwell" in [doubt["code"] for doubt in doubts]


def test_a_programme_that_does_not_go_on_is_an_alarm(tmp_path, monkeypatch):
    label = {"id": "p", "name": "holidays", "step": 1, "steps": 4}
    with Session(store=tmp_path, seed=1, context_managers=[]) as session:
        session.RE(g_run(session.bench, "cavendish", "2h", md={"program": label}))
    with Monitor(session.store) as monitor:
        page = monitor.status()
        assert (page["state"], page["fraction"]) == ("unfinished", 0.25)
        assert "holidays has ended with 1 of 4 steps finished" in page["alarms"][0]
        assert monitor.live()["alarms"] == page["alarms"]
        with lock(snapshot.programme_lock(tmp_path, "p")):
            later(monkeypatch, 10)
            assert monitor.status()["alarms"] == [] and monitor.live() is None
            later(monkeypatch, 600)
            assert "has begun no run for 10 min" in monitor.status()["alarms"][0]


def test_a_hung_run_a_silent_loop_and_a_dead_process_are_each_stale(bench, monkeypatch):
    set_age(monkeypatch, lambda each, key="": 600 * (key == "read_utc"))
    assert "no reading for 10 min" in shown(bench.store)["stale"]
    later(monkeypatch, 300)
    assert "no word from the run for 5 min" in shown(bench.store)["stale"]
    bench.writing.release()
    page = shown(bench.store)
    assert page["state"] == "interrupted" and "process died" in page["stale"]
    assert "bigg resume abc" in page["alarms"][0]


def test_a_replay_does_not_hide_the_real_bench(bench):
    replay, before = Snapshot(bench.store.root), set(threading.enumerate())
    replay("start", {"uid": "abc", "bench": "hardware", "config": {}})
    (beating,) = (each for each in set(threading.enumerate()) - before if each.name == "snapshot")
    assert shown(bench.store)["title"] == "Run abc"
    assert shown(bench.store, "replay-abc")["title"] == "Replay of abc"
    del replay  # Abandoned halfway, it must not go on reporting for ever.
    wait_until(lambda: not beating.is_alive())


def test_no_failure_reaches_the_run_and_writing_resumes(bench, caplog):
    folder = bench.store.root / "monitor"
    with bench.feed._writing:
        shutil.rmtree(folder)
        folder.touch()
    bench.log("fault", "lost")
    bench.feed("event", {"descriptor": "d", "data": {}})
    assert caplog.text.count("snapshot was not updated") == 1
    folder.unlink()
    wait_until(lambda: shown(bench.store).get("alarms") == ["bridge: lost"])


def test_a_replay_shows_only_what_has_happened_and_ends_at_the_result(blind, tmp_path):
    store = Store(shutil.copytree(blind.root, tmp_path / "copy"))
    feed, run, seen = Snapshot(store.root), store.load("latest"), []
    for name, doc in store.documents("latest"):
        feed(name, doc)
        if name == "event" and "position" in doc["data"] and len(seen) < 4:
            feed.write()
            seen.append(page := shown(store))
            assert page["span_s"][1] == pytest.approx(doc["data"]["end_s"], abs=1)
    assert [page["result"]["dwells"] for page in seen] == [1, 2, 3, 4]
    assert "No result yet" in seen[1]["result"]["remark"]
    assert "G" in seen[3]["result"]
    page = shown(store)
    assert (page["title"][:6], page["state"]) == ("Replay", "finished")
    assert page["result"]["G"]["value"] == analyze(run).G.value


def test_a_replay_that_is_given_up_leaves_the_page(blind, cli, tmp_path, monkeypatch):
    store = Store(shutil.copytree(blind.root, tmp_path / "copy"))
    titles = []

    def press_ctrl_c(self, seconds):
        titles.append(shown(store)["title"])
        raise KeyboardInterrupt

    monkeypatch.setattr("bigg.shell.live.LivePlots.sleep", press_ctrl_c)
    cli("replay", "latest", "--store", store.root, "--monitor", "--speed", "1")
    page = shown(store)
    assert (titles[0][:6], page["title"][:3], page["alarms"]) == ("Replay", "Run", [])


@pytest.mark.parametrize("span_s", [("", ""), ("5000", "5600"), ("5000", "5002")])
def test_a_blind_run_stays_blind_at_every_zoom(blind, span_s):
    series = plotted(blind, **dict(zip(("from", "to"), span_s, strict=True)))
    volts = np.array(series["V1"] + series["V2"], float)
    assert np.nanmax(volts) > 30 and np.nanmax(abs(volts - volts.round(1))) < 1e-9
    assert "servo's command" not in series
    torques = analyze(blind.load("latest")).signals["servo"].dwells["torque_Nm"] * 1e9
    if not span_s[0]:
        assert series["gravity, servo"] == pytest.approx(list(torques - torques.mean()), abs=1e-6)


def test_the_angles_of_free_dwells_are_rounded(blind, monkeypatch):
    monkeypatch.setattr(View, "has_free_dwells", True)
    angles = np.array(plotted(blind)["angle"], float)
    assert np.nanmax(angles) > 1 and np.nanmax(abs(angles - angles.round())) < 1e-6


def test_the_monitors_own_settings_do_not_blind_an_open_run(bench, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(bench.store.root / "envelopes"))
    blinding = partial(revise, settings={"blinding.enabled": True})
    with Monitor(bench.store, revise=blinding) as monitor:
        assert not monitor.status()["blinded"]


def test_the_tag_stays_with_the_blinded_result_and_a_cut_reading_has_its_time(
    blind, serving, desk, phone, monkeypatch
):
    wild = Exclusion("bridge reading", 2, Cut.WILD, "wild")
    monkeypatch.setattr("bigg.monitor.results.recalled", lambda *given: given[-1]())
    monkeypatch.setattr("bigg.monitor.results.cuts_of", lambda run, cuts: cuts_of(run, [wild]))
    read_s = blind.load("latest").bridge["time_s"].iloc[1]
    with serving(blind) as monitor:
        monkeypatch.setattr("bigg.monitor.view.is_blind", lambda start, config: False)
        for page in (desk, phone):
            page.goto(monitor.url)
            expect(page.locator("#remark")).to_contain_text("lists no correction")
            expect(page.locator("#blinded")).to_be_visible()
            link = page.locator("#log .cut a").get_attribute("href")
            assert float(link.partition("&to=")[2]) == pytest.approx(read_s + 30, abs=0.01)


def test_a_blind_run_stays_blind_on_both_pages(blind):
    run, page = blind.load("latest"), shown(blind)
    open_config = run.config.model_copy(update={"blinding": type(run.config.blinding)()})
    true, factor = analyze(replace(run, config=open_config)), envelope_of(run).factor
    assert page["blinded"] and factor != 1
    assert page["result"]["G"]["value"] / true.G.value == pytest.approx(factor, abs=1e-12)
    differences = true.signals["servo"].differences["difference_Nm"] * 1e9 * factor
    assert plotted(blind)["servo"] == pytest.approx(list(differences), abs=1e-6)
    (file,) = (blind.root / "monitor").iterdir()
    assert "torque" not in file.read_text() and "6.6743" not in file.read_text()

    report = make_report([Campaign.of(run)])
    assert report.result.G.value == page["result"]["G"]["value"]
    (axes,) = next(each for each in report.plates if each.name == "determinations").figure.axes
    assert "Simulated" not in [label.get_text() for label in axes.get_yticklabels()]
    html = replace(report, plates=[], campaigns=[replace(report.campaigns[0], plates=[])]).to_html()
    assert "Blinded" in html and "[twin]" not in html


@pytest.mark.parametrize(
    ("method", "path", "host", "answer"),
    [
        ("GET", "/status.json?run=../x", "localhost:1", 404),
        ("GET", "/status.json", "localhost:1", 200),
        ("GET", "/series.json", "localhost", 404),
        ("GET", "/runs.json?since=soon", "localhost", 400),
        ("HEAD", "/", "[::1]", 200),
        ("GET", "/server.py", "127.0.0.1", 404),
        ("POST", "/", "127.0.0.1", 501),
        ("GET", "/status.json", "example.invalid", 403),
    ],
)
def test_the_server_only_shows_its_page(serving, tmp_path, method, path, host, answer):
    (tmp_path / "monitor").mkdir()
    (tmp_path / "monitor" / "torn.json").write_text(json.dumps({"status": "running"})[:9])
    with serving(Store(tmp_path)) as monitor:
        assert monitor.server_address[0] == "127.0.0.1"
        connection = http.client.HTTPConnection(*monitor.server_address)
        connection.request(method, path, headers={"Host": host})
        assert connection.getresponse().status == answer
        connection.close()


def test_a_port_in_use_is_refused_in_a_sentence(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, _, said = cli("monitor", "--port", taken.getsockname()[1])
    assert code == 2 and "choose another --port" in said


def test_a_long_run_is_analysed_in_a_process_of_its_own(blind, monkeypatch):
    monkeypatch.setattr("bigg.monitor.results.MOST_TICKS", 0)
    monkeypatch.setattr("bigg.recipes.campaigns.fingerprint", lambda store, run: None)
    monkeypatch.setattr("bigg.monitor.results.analyze", None)
    assert shown(blind)["result"]["G"]["value"] == analyze(blind.load("latest")).G.value
