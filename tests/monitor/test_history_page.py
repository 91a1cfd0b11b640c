"""Looking into the past in Chromium, at a desk and on a phone."""

import json
import re
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlparse

import numpy as np
import pytest
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect

from bigg import Session, load_config, note
from bigg.plans import g_run
from bigg.store import Store
from bigg.unattended.resume import resume_run, twin_start_s

pytestmark = pytest.mark.xdist_group("history")

HTML = "<img src=x onerror=alert(1)> Lorry"
JOLT_S = 468_000
TRACE = """(name) => {
    const { data } = document.querySelector(`figure[data-name=${name}]`).plot;
    return [data[0], data[1].map((y) => y ?? null)];
}"""
CONTRAST = """(selector) => {
    const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3)
        .map((x) => ((x / 255 + 0.055) / 1.055) ** 2.4)
        .reduce((sum, x, i) => sum + x * [0.2126, 0.7152, 0.0722][i], 0.05);
    const node = document.querySelector(selector);
    for (let each = node; each; each = each.parentElement) {
        if (getComputedStyle(each).opacity < 1) return 0;
    }
    const back = getComputedStyle(node.closest("section")).backgroundColor;
    return light(back) / light(getComputedStyle(node).color);
}"""


def set_age(monkeypatch, age_s):
    for module in ("snapshot", "status"):
        monkeypatch.setattr(f"bigg.monitor.{module}.age_s", age_s)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Four short campaigns, of which two are a programme, and then six days with one jolt."""
    folder = tmp_path_factory.mktemp("store")
    for number in range(1, 5):
        step = {"program": {"id": "p", "name": HTML, "step": number - 2, "steps": 3}}
        with Session(store=folder, seed=number, context_managers=[]) as session:
            text = json.dumps({"steps": [{"plan": "g_run"}] * 2 + [{"plan": "noise_spectrum"}]})
            md = step | {"program_text": text} if number > 2 else {}
            session.RE(g_run(session.bench, "cavendish", "2h", note=f"number {number}", md=md))
    quake = {"kind": "earthquake", "at": JOLT_S, "duration": 20, "size": 1e-4}
    settings = {"twin.faults": [quake], "schedule.swings": 2}
    with Session(load_config(settings=settings), folder, seed=1, context_managers=[]) as session:
        session.RE(g_run(session.bench))
    note("latest", HTML, start="1d", end="26h", bad=True, store=folder)
    note("latest", "on all of it", store=folder)
    return Store(folder)


@pytest.fixture(scope="module")
def monitor(store, serving):
    with serving(store) as monitor:
        yield monitor


def span_s(page):
    query = parse_qs(urlparse(page.url).query)
    return float(query["from"][0]), float(query["to"][0])


def drawn(page, name="angle"):
    """Return a plot's first series, once it holds the span in the address."""
    page.wait_for_selector(f"figure[data-name={name}]")
    if "from" in page.url:
        page.wait_for_function(
            f"([from, to]) => {{ const [x] = ({TRACE})('angle'); "
            "return Math.abs(x[0] - from) + Math.abs(x.at(-1) - to) < (to - from) / 50 + 0.1 }",
            arg=span_s(page),
        )
    return np.array(page.evaluate(TRACE, name), float)


def pinch(page, left, right):
    """Put two fingers on those points of the angle's plot, and spread them to its edges."""
    box = page.locator("figure[data-name=angle] .u-over").bounding_box()
    touch = page.context.new_cdp_session(page).send
    for kind, way in [("Start", 0), ("Move", 0.5), ("Move", 1), ("End", None)]:
        shares = [] if way is None else [left * (1 - way), right + (1 - right) * way]
        points = [
            {"x": box["x"] + box["width"] * share, "y": box["y"] + 60, "id": finger}
            for finger, share in enumerate(shares)
        ]
        touch("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.evaluate("new Promise(requestAnimationFrame)")


def drag(page, left, right):
    box = page.locator("figure[data-name=angle] .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * left, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * right, box["y"] + 60, steps=2)
    page.mouse.up()


@pytest.mark.parametrize(("device", "gesture"), [("desk", drag), ("phone", pinch)])
def test_a_jolt_of_20_s_is_found_in_six_days_and_seen_frame_by_frame(
    monitor, store, request, device, gesture
):
    page = request.getfixturevalue(device)
    page.goto(monitor.url)
    time_s, angle = drawn(page)
    assert np.ptp(time_s) > 5.9 * 86400
    frames = store.load("latest").rows("frames", slice(25 * (JOLT_S - 900), 25 * (JOLT_S + 900)))
    wildest = frames["angle_rad"][np.argmax(abs(frames["angle_rad"] - frames["angle_rad"][0]))]
    assert np.isclose(angle[abs(time_s - JOLT_S) < 7200], wildest * 1e6).any()
    names = page.locator("figure").evaluate_all("all => all.map((each) => each.dataset.name)")
    assert set(names) >= {"angle", "torque", "voltages", "gradients", "temperatures"}

    expect(page.locator("#log .note").first).to_contain_text("on all of it")
    expect(page.locator("#log li").first).to_have_class("note")
    assert page.locator("#log .cut").count() < 5  # The bad note spans several dwells.
    event = page.locator("#log .fault a").last
    expect(event).to_have_text(
        re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC \(5 d (09:59|10:00):\d\d\)")
    )
    event.click()
    drawn(page)
    from_s, to_s = span_s(page)
    linked = page.url
    jolt_s = JOLT_S - store.find("latest").start["origin_s"]
    assert from_s < jolt_s < to_s < from_s + 600
    for _ in range(3):  # A redraw of the plot can swallow a gesture.
        gesture(page, *((jolt_s + x - from_s) / (to_s - from_s) for x in (-15, 45)))
        with suppress(PlaywrightTimeout):
            page.wait_for_function("(url) => location.href != url", arg=linked, timeout=5000)
            break
    assert span_s(page) == pytest.approx((jolt_s - 15, jolt_s + 45), abs=8)
    page.keyboard.press("+")
    time_s, angle = drawn(page)
    assert np.ptp(span_s(page)) == pytest.approx(30, abs=8)
    truth = np.interp(time_s, frames["time_s"], frames["angle_rad"]) * 1e6
    assert np.ptp(angle) > 20 and abs(angle - truth).max() < 0.1 * np.ptp(angle)
    scales = "all => all.map(({ plot }) => plot.scales.x.max)"
    assert page.locator("figure").evaluate_all(scales) == pytest.approx(
        [span_s(page)[1]] * page.locator("figure").count(), abs=0.01
    )

    for _ in range(3):
        page.get_by_label("Zoom in").click()
    address = page.url
    page.goto("about:blank")
    page.goto(address)
    time_s, angle = drawn(page)
    expect(page.locator("figure[data-name=angle]")).to_be_in_viewport()
    assert np.diff(time_s) == pytest.approx(0.04, abs=2e-3)
    fonts = page.evaluate("document.querySelector('figure').plot.axes.map((x) => x.font[2])")
    assert min(fonts) >= 12
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.complaints == []
    assert all(url.startswith((monitor.url, "data:")) for url in page.asked)


def test_notes_cuts_and_blocks_are_marked_and_a_refresh_keeps_focus_and_selection(monitor, desk):
    kinds = {mark["kind"] for mark in monitor.series({})["marks"]}
    assert kinds >= {"fault", "note", "cut", "block"}
    desk.goto(monitor.url)
    expect(desk.locator("#log .note span").last).to_contain_text(HTML)
    desk.locator("#log .note a").last.focus()
    desk.evaluate("getSelection().selectAllChildren(document.querySelector('#result td'))")
    for _ in range(2):
        desk.wait_for_event("response", lambda response: "status.json" in response.url)
    assert desk.evaluate("document.activeElement.parentElement.className") == "note"
    assert desk.evaluate("getSelection().toString()") == "ΔN"
    assert desk.complaints == []


@pytest.mark.parametrize("device", ["desk", "phone"])
def test_an_old_run_is_found_and_opens_by_its_short_id(monitor, store, request, device):
    page, oldest = request.getfixturevalue(device), store.runs()[0].uid
    page.goto(f"{monitor.url}runs")
    expect(page.locator("#runs li")).to_have_count(5)
    expect(page.locator("#programmes")).to_contain_text(f"{HTML}: 2 of 3 steps finished")
    expect(page.locator("#programmes")).to_contain_text("Step 2, g_run: finished")
    expect(page.locator("#programmes")).to_contain_text("Step 3, noise_spectrum: to come")
    within = datetime.fromtimestamp(store.find("latest").start["time"] + 3 * 86400, UTC)
    page.locator("[name=since]").fill(within.date().isoformat())
    expect(page.locator("#count")).to_have_text("1 of 5 runs")
    page.locator("[name=since]").fill("")
    page.get_by_label("Notes with").fill("lorry")
    expect(page.locator("#runs li")).to_have_count(1)
    page.get_by_label("Notes with").fill("number 1")
    page.get_by_label("Mode").select_option("cavendish")
    expect(page.locator("#runs li")).to_contain_text([oldest[:8]])
    expect(page.locator("#runs b")).to_contain_text("G = 6.67")
    page.get_by_label("until").fill("2020-01-01")
    expect(page.locator("#count")).to_have_text("0 of 5 runs")

    page.goto(f"{monitor.url}?run={oldest[:6]}")
    expect(page.locator("#title")).to_have_text(f"Run {oldest[:8]}")
    expect(page.locator("#note")).to_have_text("number 1")
    expect(page.locator("#times")).to_contain_text("(0 d 00:00:00)")
    assert np.ptp(drawn(page)[1]) > 100
    assert page.complaints == []
    page.goto(f"{monitor.url}?run=no-such")
    expect(page.locator("#error")).to_contain_text("no run 'no-such'")
    expect(page.locator("main")).to_be_hidden()


def test_a_suspension_a_death_and_a_resumption_all_show(
    serving, desk, phone, tmp_path, monkeypatch
):
    pages = desk, phone
    heat = {"kind": "temperature_step", "at": "1h", "duration": "20min", "size": 15}
    config, copy = load_config(settings={"twin.faults": [heat]}), tmp_path / "copy"
    with Session(config, tmp_path / "first", seed=1, context_managers=[]) as session:
        (other,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    with Session(config, tmp_path / "first", seed=1, context_managers=[]) as session:
        beats = []
        session.RE.subscribe(lambda name, doc: beats.append(doc["uid"]), "start")

        def as_if_killed():
            shutil.copytree(session.store.root, copy)
            file = copy / "monitor" / f"{beats[0]}.json"
            live = session._live_status()
            file.write_text(json.dumps(json.loads(file.read_text()) | live))

        session.bench.simulation.world.set_alarm(4500, as_if_killed)
        session.RE(g_run(session.bench, "cavendish", "4h"))

    set_age(monkeypatch, lambda each, key="": 0)
    with serving(Store(copy)) as monitor:
        for page in pages:
            page.goto(monitor.url)
            expect(page.locator("#state")).to_have_text("suspended")
            expect(page.locator("#state")).to_have_css("background-color", "rgb(242, 182, 50)")
            expect(page.locator("#times")).to_contain_text("Expected end")
            expect(page.locator("#log .fault")).to_contain_text("°C")
            expect(page.locator("#log .fault")).not_to_contain_text("watch.")

            page.goto(f"{monitor.url}?run={other}")
            expect(page.locator("#live")).to_contain_text("is suspended")
        set_age(monkeypatch, lambda each, key="": 60)
        for page in pages:
            expect(page.locator("#live.alarm")).to_contain_text("process died")
            page.get_by_role("link", name="Go to it").click()
            expect(page.locator("#state")).to_have_text("interrupted")
            assert page.evaluate(CONTRAST, "#readings td") > 4.5

        stored = Store(copy).load(beats[0])
        start_s = twin_start_s(stored)
        with Session(config, copy, seed=2, start_s=start_s, context_managers=[]) as session:
            session.RE(resume_run(session.bench, stored))
        for page in pages:
            expect(page.locator("#state")).to_have_text("finished")
            for kind in ("fault", "interruption", "resume"):
                expect(page.locator(f"#log .{kind}").first).to_be_visible()
            page.wait_for_function(f"() => ({TRACE})('temperatures')[0].at(-1) > 12000")
            assert drawn(page, "temperatures")[0][0] < 600

        marks = {mark["kind"]: mark for mark in monitor.series({})["marks"]}
        assert "room_K" in marks["fault"]["columns"]
        assert marks["fault"]["to_s"] == marks["resume"]["from_s"]
        from_s = round(marks["resume"]["from_s"]) + 300
        for page in pages:  # It shows no frame of the dead run.
            page.goto(f"{monitor.url}?from={from_s}&to={from_s + 200}")
            assert drawn(page)[0][0] == pytest.approx(from_s, abs=0.1)
            assert page.complaints == []
