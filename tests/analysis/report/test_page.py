"""The report of a stored campaign in both modes, with a fault of each kind of instrument."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pypdfium2
import pytest
from PIL import Image

from bigg import Session, analyze, load_config, note
from bigg.analysis.campaign import Campaign
from bigg.analysis.figures.readings import span_figure
from bigg.analysis.reduction.exclusions import Cut, Exclusion
from bigg.analysis.reduction.spans import cuts_of, faults_of
from bigg.analysis.report.campaign import MOST_CLOSE_UPS, close_ups, describe
from bigg.analysis.report.page import make_report
from bigg.core.config import revise
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.printout import concise
from bigg.plans import g_run, noise_spectrum
from bigg.store import Store
from bigg.study.simulate import simulate

pytestmark = pytest.mark.xdist_group("report")

HTML = '<img src=x onerror="alert(1)"><script>alert(2)</script>{{ 7*7 }}'
MOMENT = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC \(\d+ d \d\d:\d\d:\d\d\)"
JOLT_S = 9000
CLIPPED = """all => all.filter((table) => table.scrollWidth > table.clientWidth + 1)
    .map((table) => table.innerText.slice(0, 60))"""
BROKEN = "all => all.filter((each) => each.getClientRects().length > 1).length"
CODE_NAME = r"\b[a-z]\w*_(?:rad|s|K|V|F|Pa|Nm|Hz)\b|\[[a-z.]+\]"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    faults = [
        {"kind": "earthquake", "at": JOLT_S, "duration": 20, "size": 1e-4},
        {"kind": "timeout", "instrument": "thermometers", "at": 12000, "duration": 700},
        {"kind": "lost_beam", "at": 24000, "duration": 1800},
    ]
    settings = {"twin.faults": faults, "schedule.swings": 2, "schedule.dwell": "15min"}
    with Session(load_config(settings=settings), folder, seed=1, context_managers=[]) as session:
        session.RE(g_run(session.bench, "both", "9h", note=HTML))
    note("latest", HTML, start="2h", end="130min", store=folder)
    return Store(folder)


@pytest.fixture(scope="module")
def run(store):
    return store.load("latest")


@pytest.fixture(scope="module")
def report(run):
    log = run.log.assign(message=run.log["message"] + HTML)
    return make_report([replace(Campaign.of(replace(run, log=log)), title=HTML)])


@pytest.fixture(scope="module")
def html(report):
    return report.to_html()


def curves(plate, row):
    return [line.get_data() for line in plate.figure.axes[row].lines]


def panels_seen(page, plate):
    """Return the pixels that the browser shows inside each of a plate's axes."""
    image = page.locator(f"[data-name={plate.name}] img")
    box = image.bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= page.viewport_size["width"]
    pixels = np.asarray(Image.open(io.BytesIO(image.screenshot())).convert("RGB"), int)[::-1]
    height, width, _ = pixels.shape
    frames = [axes.get_position().extents * (2 * [width, height]) for axes in plate.figure.axes]
    return [pixels[y0 + 3 : y1 - 2, x0 + 3 : x1 - 2] for x0, y0, x1, y1 in np.int_(frames)]


def inked(panel):
    """Return the share of a panel's width that has a curve or words."""
    return (panel.min(axis=2) < 190).any(axis=0).mean()


def is_shaded(panel):
    return ((panel[..., 0] - panel[..., 2] > 20).mean(axis=0) > 0.3).any()


def only_close_ups(report, close_ups):
    bare = replace(report.campaigns[0], plates=[], close_ups=close_ups)
    return replace(report, plates=[], crosscheck_plates=[], campaigns=[bare]).to_html()


def test_each_fault_is_listed_and_the_jolt_is_seen_frame_by_frame(run, report):
    (campaign,) = report.campaigns
    sources = [fault.sources for fault in campaign.faults]
    assert sources == ["pendulum", "thermometers and relays", "autocollimator"]
    assert campaign.close_ups.keys() == {fault.number for fault in campaign.faults}
    ((time_s, angle),) = curves(campaign.close_ups[1], 0)
    jolt_s = JOLT_S - run.metadata["origin_s"]
    frames = run.frames.query(f"{jolt_s} < time_s < {jolt_s + 20}")
    assert np.nanmax(angle) >= frames["angle_rad"].max() * 1e6
    assert (abs(time_s - 40) < 10).sum() > 50


def test_a_fault_lasts_from_its_first_effect_to_its_recovery(run):
    jolt, outage, beam = faults_of(run)
    assert jolt.from_s == pytest.approx(JOLT_S, abs=3) and jolt.logged_s > JOLT_S + 60
    assert beam.from_s == pytest.approx(24000, abs=2) and 25800 < beam.to_s < 26000
    assert 12000 < outage.from_s < 12700 < outage.to_s < 13500
    assert "The log holds 3 faults" in " ".join(analyze(run).warnings)


@pytest.mark.parametrize("span_s", [(24500.0, 25000.0), (24100.0, 25700.0)])
def test_no_angle_is_drawn_while_the_beam_is_lost(run, report, span_s, desk, phone):
    before = report.campaigns[0].close_ups[1]
    before = replace(before, figure=span_figure(run, (23000.0, 23900.0), False))
    lost = replace(before, name="span", figure=span_figure(run, span_s, False, faults_of(run)))
    axes = lost.figure.axes[0]
    assert run.ticks.query("24500 < time_s < 25000")["angle_rad"].notna().all()
    assert np.isnan(axes.lines[0].get_ydata()).all() and axes.texts[0].get_text() == "No reading"
    html = only_close_ups(report, {1: before, 3: lost})
    for page in (desk, phone):
        page.set_content(html)
        angle = panels_seen(page, lost)[0]
        assert is_shaded(angle) and 0 < inked(angle) < 0.25  # The words, and no curve.
        assert inked(panels_seen(page, before)[0]) > 0.8


@pytest.mark.parametrize(
    ("source", "label"),
    [("thermometers", "Temp"), ("gauge", "Pressure"), ("bridge", "Bridge"), ("dac", "DAC")],
)
def test_a_fault_is_shaded_on_the_readings_of_its_instrument(run, source, label):
    fault = replace(faults_of(run)[1], messages={source: ""})
    figure = span_figure(run, (0.0, 14000.0), False, [fault])
    angle, *_, own = figure.axes
    assert own.get_ylabel().startswith(label) and np.isfinite(own.lines[0].get_ydata()).any()
    assert (len(angle.patches), len(own.patches)) == (0, 1)
    assert len(own.collections[0].get_segments()) == (run.dwells["end_s"] < 14000).sum()


def test_a_fault_links_to_its_close_up_where_the_shade_is_seen(report, desk, phone):
    plate = report.campaigns[0].close_ups[2]
    html = only_close_ups(report, {2: plate})
    for page in (desk, phone):
        page.set_content(html)
        assert page.locator(page.locator("#faults-1 td a").get_attribute("href")).is_visible()
        angle, *_, own = panels_seen(page, plate)
        assert is_shaded(own) and not is_shaded(angle) and inked(own) > 0


def test_cuts_in_a_row_are_one_span_and_a_bridge_reading_has_its_own_time(run):
    swings = [Exclusion("swing", number, Cut.MARKED, "lorry") for number in (1, 2, 3, 5)]
    reading, three, one = cuts_of(run, [*swings, Exclusion("bridge reading", 2, Cut.WILD, "")])
    assert (three.name, one.name) == ("swings 1 to 3", "swing 5")
    assert three.to_s == run.bridge.query("swing == 3")["time_s"].max()
    assert reading.from_s == reading.to_s == run.bridge["time_s"].iloc[1]


def test_hundreds_of_faults_get_few_close_ups_and_each_source_gets_one(run):
    jolt = faults_of(run)[0]
    faults = [replace(jolt, number=number) for number in range(1, 500)]
    drawn = close_ups([*faults, replace(jolt, number=500, messages={"gauge": ""})], sample_s=15)
    assert len(drawn) == MOST_CLOSE_UPS and drawn[-1][0].number == 500


def test_both_modes_show_voltages(report):
    plates = {plate.name: plate for plate in report.campaigns[0].plates}
    for name in ("record", "record-servo"):
        assert [np.nanmax(volts) > 10 for _, volts in curves(plates[name], 1)] == [True, True]


def test_a_blind_run_is_rounded_in_every_close_up(run, tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path))
    config = revise(run.config, settings={"blinding.enabled": True})
    plates = describe(replace(run, config=config), config, None, (8000.0, 9500.0)).all_plates
    assert {"span", "fault-1", "record", "record-servo"} <= {plate.name for plate in plates}
    for plate in plates:
        for axes in plate.figure.axes:
            if not (step := {"Angle (µrad)": 1, "Voltage (V rms)": 0.1}.get(axes.get_ylabel())):
                continue
            steps = np.concatenate([line.get_ydata() for line in axes.lines]) / step
            assert np.nanmax(abs(steps - steps.round())) < 1e-6


def test_ticks_stand_in_for_frames_whose_times_are_damaged(run):
    def read_rows(stream, which):
        rows = run.rows(stream, which).copy()
        rows["time_s"][rows["time_s"] > 1000] = np.nan
        return rows

    figure = span_figure(replace(run, read_rows=read_rows), (8000.0, 8100.0), False)
    assert np.ptp(figure.axes[0].lines[0].get_xdata()) > 90


@pytest.mark.usefixtures("blank_plates")
def test_a_span_is_drawn_and_leaves_the_result_alone(store, run, cli, tmp_path, desk, phone):
    span = "--from", "0 d 02:20:00", "--to", "151min"
    where = "latest", "--store", store.root
    status, _, said = cli("report", *where, *span, "--exclude", 2, "--tables", "tables")
    assert status == 0, said
    G = analyze(run, revise(run.config, settings={"analysis.exclude": [2]})).G
    for page in (desk, phone):
        page.goto((tmp_path / "report.html").as_uri())
        header, caption, faults, cuts = (
            page.locator(place).inner_text()
            for place in ("header", "[data-name=span]", "#faults-1", "#exclusions-1")
        )
        assert f"G = {concise(G.value, G.u, 1e-11)}" in header and "all the data" not in header
        assert "(0 d 02:31:00) is shown close up. It does not change the result." in header
        assert "Fault 1 lies in it (pendulum: jolted" in caption  # It was logged after the span.
        assert "Those outside the chosen span have none" in faults and "at most 24" not in faults
        assert re.search(rf"dwell 2\s+{MOMENT}", cuts)
    assert json.loads((tmp_path / "tables/result.json").read_bytes())["G"]["value"] == G.value
    assert "Nothing was recorded in that span. Run" in cli("report", *where, "--from", "2d")[2]
    assert "must end after" in cli("report", *where, "--from", "2h", "--to", "1h")[2]


def test_results_that_disagree_lead_with_that_and_the_consensus(run, report):
    wrong = run.ticks.assign(v1_V=run.ticks["v1_V"] * 1.001, v2_V=run.ticks["v2_V"] * 1.001)
    result = analyze(replace(run, ticks=wrong))
    page = only_close_ups(replace(report, result=result, doubts=result.doubts), {})
    header, dark = page.partition("</header>")[0], result.dark
    assert header.count("The results disagree") == 1
    consensus = f"G = {concise(dark.value, dark.u, 1e-11)}"
    assert header.index("The results disagree") < header.index(consensus)


def test_the_page_has_a_doubts_finding_whatever_its_words_and_none_of_its_advice(report):
    doubt = Doubt("trial", "Check marks were found; use of the cavendish data is risky.", "Zap it.")
    page = only_close_ups(replace(report, doubts=(doubt,)), {})
    assert "<li>Check marks were found; use of the Cavendish data is risky.</li>" in page
    assert "Zap it" not in page


def test_saved_figures_replace_only_their_own_files(report, tmp_path):
    short = replace(report, plates=report.plates[:2], crosscheck_plates=[], campaigns=[])
    first, second = short.save_figures(tmp_path, "svg")
    assert short.save_figures(tmp_path, "svg") == [first, second]
    second.write_text("retouched for the paper")
    with pytest.raises(InputError, match="--force"):
        short.save_figures(tmp_path, "svg")
    assert second.read_text() == "retouched for the paper"


@pytest.mark.parametrize("device", ["desk", "phone"])
def test_users_text_stays_text_and_the_page_is_for_a_colleague(html, request, device):
    page = request.getfixturevalue(device)
    page.set_content(html)
    assert page.complaints == [] and page.locator("script, img[onerror]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.locator("table").evaluate_all(CLIPPED) == []
    assert page.locator(".whole").evaluate_all(BROKEN) == 0
    assert page.locator("#result .whole", has_text="× 10⁻¹¹").count()
    assert page.locator("#faults-1 tbody tr").count() == 3
    assert "not in this run" not in page.locator("#faults-1").inner_text()
    assert "lists no correction" in page.locator("#corrections").inner_text()
    for place in ("h1", ".note", "#logbook-1", "#faults-1", "#log-1"):
        assert HTML in page.locator(place).text_content()
    for place in ("header", "#logbook-1", "#faults-1", "#log-1"):
        assert re.search(MOMENT, page.locator(place).inner_text())
    text = " ".join(page.locator("header, #terms, #result, #faults-1").all_inner_texts())
    assert "The log holds" in text and "Placeholders make up" in text
    assert not re.search("`bigg|Replace each|cavendish|− free", text)
    prose = " ".join(page.locator("header, #terms, figcaption, #faults-1").all_inner_texts())
    assert re.findall(CODE_NAME, prose + page.locator("#result").inner_text()) == []


def test_several_runs_lead_with_the_result_and_each_has_its_link(desk, phone):
    campaigns = []
    for seed, group in enumerate(("copper", "sapphire")):
        run = simulate(mode="cavendish", duration="3h", seed=seed)
        run = replace(run, metadata=run.metadata | {"note": f"with {group}"})
        campaigns.append(replace(Campaign.of(run), group=group))
    report = make_report(campaigns)
    assert [plate.name for plate in report.plates] == ["runs", "budget", "determinations", "trends"]
    drawn = report.plates[0].figure.axes[0].lines[0].get_ydata()
    assert list(drawn) == [each.G.value * 1e11 for each in report.result.campaigns]
    bare = [replace(each, plates=each.plates[:1]) for each in report.campaigns]
    html = replace(
        report, plates=report.plates[::3], crosscheck_plates=[], campaigns=bare
    ).to_html()
    for page in (desk, phone):
        page.set_content(html)
        assert page.locator("article:visible").count() == 0
        row = page.locator("#runs tr", has_text="with sapphire")
        assert row.get_by_text("sapphire", exact=True).count() == 1
        page.evaluate("(hash) => location.hash = hash", row.locator("a").get_attribute("href"))
        assert page.locator("#run-2 [data-name=differences]").is_visible()
        assert page.locator("#run-1").is_hidden()
        assert page.locator("table").evaluate_all(CLIPPED) == []


def test_any_plan_has_a_report_and_a_failed_run_says_why(tmp_path, desk, phone):
    with Session(store=tmp_path, seed=1, context_managers=[]) as session:
        session.RE(noise_spectrum(session.bench, "10min", "5min"))
        run = session.store.load(1)
    assert run.metadata["duration_s"] == pytest.approx(run.ticks["time_s"].max(), rel=0.5)
    log = run.log.assign(kind="result", message="the period is 121 s")
    log.loc[len(log)] = [600.0, "end", "plan", "dac: no reply", "end"]
    failed = replace(run, log=log)
    failed.tables["primary"]["heater_W"] = 1.25
    for status in ("success", "failed"):
        shown = replace(failed, metadata=run.metadata | {"status": status})
        report = make_report([Campaign.of(shown)])
        html = replace(report, campaigns=[replace(report.campaigns[0], plates=[])]).to_html()
        for page in (desk, phone):
            page.set_content(html)
            header, found = page.locator("header").inner_text(), page.locator("#found-1")
            assert "(noise_spectrum)" in header
            assert ("The cause: dac: no reply" in header) == (status == "failed")
            assert "the period is 121 s" in found.inner_text()
            assert found.get_by_role("cell", name="1.25", exact=True).first.is_visible()
            assert found.bounding_box()["y"] < page.locator("#data-1").bounding_box()["y"]
            width = page.evaluate("document.documentElement.scrollWidth")
            assert width <= page.viewport_size["width"]


def test_it_prints_whole_on_full_pages(html, run, desk):
    desk.set_content(html)
    pages = list(pypdfium2.PdfDocument(desk.pdf(format="A4")))
    texts = [" ".join(page.get_textpage().get_text_range().split()) for page in pages]
    assert all(words in texts[0] for words in ("G = 6.67", "The log holds", "Birge ratio"))
    (budget,) = (text for text in texts if "Uncertainty of G" in text)
    assert "combined" in budget.partition("Uncertainty of G")[2]
    assert " ".join(texts).count("UTC") > len(run.log) and "[corrections" in " ".join(texts)
    for page in pages[:-1]:
        is_inked = page.render(0.5, grayscale=True).to_numpy()[:400].min(axis=1) < 250
        assert np.flatnonzero(is_inked).max() > 0.6 * 400  # The page's number lies below that.
