"""The report of a stored campaign in both modes, with a jolt and a time-out."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pypdfium2
import pytest

from bigg import Session, analyze, load_config, note
from bigg.analysis.campaign import Campaign
from bigg.analysis.figures.spans import span_figure
from bigg.analysis.report import make_report
from bigg.analysis.report.campaign import describe
from bigg.analysis.report.faults import MOST_CLOSE_UPS, close_ups, faults_of
from bigg.core.config import revise
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.printout import concise
from bigg.plans import g_run
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("report")

HTML = '<img src=x onerror="alert(1)"><script>alert(2)</script>{{ 7*7 }}'
MOMENT = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC \(\d+ d \d\d:\d\d:\d\d\)"
JOLT_S = 9000


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    faults = [
        {"kind": "earthquake", "at": JOLT_S, "duration": 20, "size": 1e-4},
        {"kind": "timeout", "instrument": "autocollimator", "at": 24000, "duration": 60},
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
    log = run.log.assign(source=run.log["source"] + HTML[:30], message=run.log["message"] + HTML)
    return make_report([replace(Campaign.of(replace(run, log=log)), title=HTML)])


@pytest.fixture(scope="module")
def html(report):
    return report.to_html()


def curves(plate, row):
    return [line.get_data() for line in plate.figure.axes[row].lines]


def test_each_fault_is_listed_and_the_jolt_is_seen_frame_by_frame(run, report):
    (campaign,) = report.campaigns
    assert len(campaign.faults) == (run.log["kind"] == "fault").sum() >= 2
    assert campaign.close_ups.keys() == {fault.number for fault in campaign.faults}
    ((time_s, angle),) = curves(campaign.close_ups[1], 0)
    jolt_s = JOLT_S - run.metadata["origin_s"]
    frames = run.frames.query(f"{jolt_s} < time_s < {jolt_s + 20}")
    assert np.nanmax(angle) >= frames["angle_rad"].max() * 1e6
    assert (abs(time_s + campaign.faults[0].time_s - jolt_s - 10) < 10).sum() > 50


def test_hundreds_of_faults_get_few_close_ups_and_each_source_gets_one(run):
    log = pd.DataFrame({"time_s": 1000.0 * np.arange(500), "kind": "fault", "message": ""})
    faults = faults_of(replace(run, log=log.assign(source=["dac"] * 499 + ["gauge"])))
    drawn = close_ups(faults, look_s=15)
    assert (len(faults), len(drawn)) == (500, MOST_CLOSE_UPS)
    assert drawn[-1].title == "Fault 500: gauge"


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
        for axes, step in zip(plate.figure.axes, (1, 0.1), strict=False):
            steps = np.concatenate([line.get_ydata() for line in axes.lines]) / step
            assert np.nanmax(abs(steps - steps.round())) < 1e-6


def test_ticks_stand_in_for_frames_whose_times_are_damaged(run):
    def read_rows(stream, which):
        rows = run.rows(stream, which).copy()
        rows["time_s"][rows["time_s"] > 1000] = np.nan
        return rows

    figure = span_figure(replace(run, read_rows=read_rows), (8000.0, 8100.0), False)
    assert np.ptp(figure.axes[0].lines[0].get_xdata()) > 90


def test_a_span_is_drawn_and_leaves_the_result_alone(store, run, cli, tmp_path):
    span = "--from", "0 d 02:20:00", "--to", "150min"
    where = "latest", "--store", store.root
    status, _, said = cli("report", *where, *span, "--exclude", 2, "--tables", "tables")
    assert status == 0, said
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    G = analyze(run, revise(run.config, settings={"analysis.exclude": [2]})).G
    assert f"G = {concise(G.value, G.u, 1e-11)}" in page and 'data-name="span"' in page
    assert "(0 d 02:30:00) is shown close up. It does not change the result" in page
    assert "Those outside the chosen span have none" in page and "at most 24" not in page
    assert re.search(f"dwell&nbsp;2{MOMENT}", re.sub("<[^>]*>", "", page))
    assert json.loads((tmp_path / "tables/result.json").read_bytes())["G"]["value"] == G.value
    assert "Nothing was recorded in that span. Run" in cli("report", *where, "--from", "2d")[2]
    assert "must end after" in cli("report", *where, "--from", "2h", "--to", "1h")[2]


def test_results_that_disagree_lead_with_that_and_the_consensus(run):
    wrong = run.ticks.assign(v1_V=run.ticks["v1_V"] * 1.001, v2_V=run.ticks["v2_V"] * 1.001)
    report = make_report([Campaign.of(replace(run, ticks=wrong))])
    bare = replace(report.campaigns[0], plates=[], close_ups={})
    header = replace(report, plates=[], campaigns=[bare]).to_html().partition("</header>")[0]
    dark = report.result.dark
    assert header.count("The results disagree") == 1
    consensus = f"G = {concise(dark.value, dark.u, 1e-11)}"
    assert header.index("The results disagree") < header.index(consensus)


def test_the_page_has_a_doubts_finding_whatever_its_words_and_none_of_its_advice(report):
    doubt = Doubt("trial", "Check marks were found; use of the cavendish data is risky.", "Zap it.")
    bare = replace(report.campaigns[0], plates=[], close_ups={})
    page = replace(report, doubts=(doubt,), plates=[], campaigns=[bare]).to_html()
    assert "<li>Check marks were found; use of the Cavendish data is risky.</li>" in page
    assert "Zap it" not in page


def test_saved_figures_replace_only_their_own_files(report, tmp_path):
    short = replace(report, plates=report.plates[:2], campaigns=[])
    first, second = short.save_figures(tmp_path, "svg")
    assert short.save_figures(tmp_path, "svg") == [first, second]
    second.write_text("retouched for the paper")
    with pytest.raises(InputError, match="--force"):
        short.save_figures(tmp_path, "svg")
    assert second.read_text() == "retouched for the paper"


def test_users_text_stays_text_and_the_page_is_for_a_colleague(html, phone):
    phone.set_content(html)
    assert phone.complaints == [] and phone.locator("script, img[onerror]").count() == 0
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    for place in ("h1", ".note", "#logbook-1", "#faults-1", "#log-1"):
        assert HTML in phone.locator(place).text_content()
    for place in ("header", "#logbook-1", "#faults-1", "#log-1"):
        assert re.search(MOMENT, phone.locator(place).inner_text())
    text = " ".join(phone.locator("header, #terms, #result, #faults-1").all_inner_texts())
    assert "The log holds" in text and "Placeholders make up" in text
    assert not re.search("`bigg|Replace each|cavendish|− free", text)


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
