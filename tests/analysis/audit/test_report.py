"""The report's section on systematic effects."""

from dataclasses import replace
from importlib.resources import files

import pytest

from bigg import load_config
from bigg.analysis.analyze import analyze
from bigg.analysis.audit import audit_config
from bigg.analysis.campaign import Campaign
from bigg.analysis.report.page import make_report
from bigg.analysis.report.systematics import systematics_of
from bigg.core.config import revise
from bigg.study.simulate import simulate

TROUBLED = str(files("bigg") / "examples" / "troubled.toml")
CURVE = {"rows": [[-1e-3, 0, 1e-9], [0, 2e-9, 1e-9], [1e-3, 0, 1e-9]], "source": "<i>ours</i>"}


@pytest.fixture(scope="module")
def run():
    config = load_config(TROUBLED, {"twin.noise": 0.1, "schedule.swings": 1})
    return simulate(audit_config(config), duration="9h", seed=1)


def test_it_shows_the_ranking_each_coupling_and_the_curve(run, desk, phone):
    audit = replace(run, metadata=run.metadata | {"audit": {}})
    report = make_report(
        [Campaign.of(audit, revise(run.config, settings={"analysis.angle_curve": CURVE}))]
    )
    section = report.campaigns[0].systematics
    plates = {plate.title: plate.figure.axes[0] for plate in section.plates}
    names = [label.get_text() for label in plates["Effects on G"].get_yticklabels()]
    assert {"tilt", "magnetism", "motor heat", "cables", "bias"} <= set(names)
    ppm, rows = plates["Effects on G"].containers[0].lines[0].get_data()
    assert rows[abs(ppm).argmax()] == len(names) - 1  # The largest is on top.
    for channel, coupling in (("tilt_rad", 4e-5), ("field_T", 1.5e-5), ("motor_K", 1.5e-11)):
        x, torque_pNm = plates[f"Torque against {channel}"].lines[0].get_data()
        assert 1e-12 * (x @ torque_pNm) / (x @ x) == pytest.approx(coupling, rel=0.03, abs=0)
    assert list(plates["The angle readout's error"].lines[0].get_ydata()) == [0, 2, 0]

    # As if the audit had measured the readout, for which no analysis corrects by itself.
    section = replace(section, uncorrected=["readout"], plates=section.plates[-1:])
    bare = replace(report.campaigns[0], plates=[], systematics=section)
    page = replace(report, plates=[], crosscheck_plates=[], campaigns=[bare]).to_html()
    for screen in (desk, phone):
        screen.set_content(page)
        header = screen.locator("header").inner_text()
        assert "This is an audit" in header and "the coupling to tilt_rad" in header
        assert "not corrected for these effects, which this run measured: readout" in header
        assert ", and not for readout." in screen.locator("#effects-1").inner_text()
        assert "field_T" in screen.locator("#terms").inner_text()
        width = screen.evaluate("document.documentElement.scrollWidth")
        assert width <= screen.viewport_size["width"]
    assert "G at B less G at A" not in page
    assert (
        page.index('id="effects-1"') < page.index("G too high by, ppm") < page.index('id="data-1"')
    )
    assert "<i>ours" not in page


def test_an_audit_is_ranked_as_the_command_ranks_it(run):
    audit = replace(run, metadata=run.metadata | {"audit": {}})
    section = systematics_of(audit, analyze(audit))
    assert "readout_untested" in [doubt.code for doubt in section.doubts]
    assert "changes neither G nor" in section.table_html
    assert "corrected for" not in section.table_html
    assert {"tilt", "magnetism", "cables"} <= set(section.corrected)


def test_a_plain_campaign_has_no_such_section():
    plain = simulate(mode="cavendish", duration="2h")
    assert systematics_of(plain, analyze(plain)) is None
