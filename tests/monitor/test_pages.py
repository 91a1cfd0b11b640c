"""The monitor and the report in Chromium, at a phone's width, while a run is being written."""

import base64
import json

import pytest
from playwright.sync_api import expect

from bigg import analyze
from bigg.core.printout import concise
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("pages")

NOTE = '=1+1 <script>alert(1)</script><img src=x onerror="alert(2)"> {{ 7*7 }} ' + "µ" * 90
DIFFERENCES = "document.querySelector('figure[data-name=differences]')?.plot.data"
FIGURES = {"differences", "budget", "determinations", "record", "spectrum", "environment"}
FIGURES |= {"swing", "gradients", "response", "bode"}


def G_text(store):
    G = analyze(store.load("latest")).G
    return concise(G.value, G.u, 1e-11)


def assert_in_good_order(page, *allowed):
    assert page.complaints == []
    assert [url for url in page.asked if not url.startswith(("data:", *allowed))] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def open_report(page, cli, tmp_path, store, *options):
    status, _, said = cli("report", "latest", "--store", store.root, "--out", "r.html", *options)
    assert status == 0, said
    page.goto((tmp_path / "r.html").as_uri())
    assert page.evaluate("[...document.images].every((each) => each.naturalWidth > 0)")
    assert page.locator(".note").text_content() == NOTE
    assert page.locator("script").count() == 0
    expect(page.locator("#G")).to_contain_text(G_text(store))
    expect(page.locator(".flag")).to_contain_text("Simulated")
    return set(page.locator("figure").evaluate_all("all => all.map((each) => each.dataset.name)"))


def test_a_campaign_is_watched_and_reported_to_its_end(
    held_campaign, serving, phone, cli, tmp_path
):
    campaign = held_campaign(5, [], mode="both", duration="6h", note=NOTE)
    store = campaign.store
    with serving(store) as monitor:
        phone.goto(monitor.url)
        expect(phone.locator("#phase")).to_have_text("servo dwell 5, ccw")
        expect(phone.locator("#state")).to_have_text("running")
        expect(phone.locator("#progress")).to_contain_text("left")
        expect(phone.locator("#progress")).to_contain_text("5\xa0dwells")
        expect(phone.locator("#G")).to_have_text(G_text(store))
        expect(phone.locator("#simulated")).to_be_visible()
        expect(phone.locator("#blinded")).to_be_hidden()
        expect(phone.locator("#stale")).to_be_hidden()
        expect(phone.locator("#result")).to_contain_text("k13-54.2")
        expect(phone.locator("#environment")).to_contain_text("Disc20.0")
        tick = store.load("latest").ticks.iloc[-1]
        for text in ("Servolocked", f"{tick.angle_rad * 1e6:.2f} µrad", f"V1{tick.v1_V:.4f} V"):
            expect(phone.locator("#readings")).to_contain_text(text)
        phone.wait_for_function(f"() => {DIFFERENCES}?.[1].length === 3")
        assert phone.locator("#note").text_content() == NOTE
        assert_in_good_order(phone, monitor.url)

        assert open_report(phone, cli, tmp_path, store) >= FIGURES
        expect(phone.locator(".warnings")).to_contain_text("not complete (status: running)")
        assert_in_good_order(phone, monitor.url, (tmp_path / "r.html").as_uri())

        phone.goto(monitor.url)
        expect(phone.locator("#state")).to_have_text("running")
        campaign.finish()
        expect(phone.locator("#state")).to_have_text("finished")
        expect(phone.locator("#G")).to_have_text(G_text(store))
        phone.wait_for_function(f"() => {DIFFERENCES}?.length === 3")  # Time, and two methods.
        assert_in_good_order(phone, monitor.url, (tmp_path / "r.html").as_uri())

        drawn = open_report(phone, cli, tmp_path, store, "--figures", "figures", "--format", "svg")
        assert drawn == FIGURES | {
            "allan",
            "crosscheck",
            "dwell",
            "record-servo",
            "record-cavendish",
        }
        saved = {path.stem: path.read_text() for path in (tmp_path / "figures").glob("*.svg")}
        assert saved.keys() == drawn and all("simulated data" in each for each in saved.values())
        link = phone.locator("a[download]").get_attribute("href")
        numbers = json.loads(base64.b64decode(link.partition(",")[2]))
        assert numbers["G"]["value"] == analyze(store.load("latest")).G.value
        assert_in_good_order(phone, monitor.url, (tmp_path / "r.html").as_uri())


def test_the_page_waits_for_a_run_and_says_when_its_server_is_gone(serving, phone, tmp_path):
    with serving(Store(tmp_path / "none")) as monitor:
        phone.goto(monitor.url)
        expect(phone.locator("#waiting")).to_be_visible()
        expect(phone.locator("#offline")).to_be_hidden()
        assert_in_good_order(phone, monitor.url)
    expect(phone.locator("#offline")).to_contain_text("Stale")
    assert not (tmp_path / "none").exists()
