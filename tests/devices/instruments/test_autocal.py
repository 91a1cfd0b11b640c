"""The voltmeters' drift with temperature, and the generators' lock, in campaigns on the twin."""

import numpy as np
import pytest

from bigg import Session, analyze
from bigg.core.config import load_config
from bigg.core.errors import InterlockError
from bigg.plans import g_run
from bigg.session.assembly import open_bench
from bigg.study.simulate import simulate

SHORT = {"twin.noise": 0, "schedule.swings": 1}
WARMING = {"twin.voltmeter_warming": [10 / 86400] * 2}


def campaign(settings, duration="12h"):
    return simulate(load_config(settings=SHORT | settings), duration=duration)


def error_ppm(run):
    return (analyze(run).G.value / run.config.twin.G - 1) * 1e6


def test_a_warming_voltmeter_spoils_g_unless_it_calibrates_itself():
    steady = error_ppm(campaign({}))
    left_alone = error_ppm(campaign(WARMING | {"autocal.enabled": False}))
    run = campaign(WARMING)
    assert left_alone - steady == pytest.approx(4 * 2.5, abs=1)  # It is 2.5 K warmer on average.
    assert 0 < error_ppm(run) - steady < 3.5  # 4 ppm/K of about 0.5 K, and 0.3 ppm/K of the rest.
    assert list(run.log["kind"]).count("autocal") == 4
    assert "fault" not in list(run.log["kind"])


def test_it_costs_no_time_in_a_gradient_block_and_is_made_between_them_when_old():
    free, off = campaign({}, "6h"), campaign({"autocal.enabled": False}, "6h")
    assert np.array_equal(free.dwells["end_s"], off.dwells["end_s"])
    assert list(campaign({"autocal.interval": "3h"}, "6h").log["kind"]).count("autocal") == 1


def test_the_temperatures_are_recorded_before_each_dwell(tmp_path):
    config = load_config(settings=SHORT | WARMING | {"autocal.enabled": False})
    with Session(config, tmp_path, seed=1, context_managers=[]) as session:
        (uid,) = session.RE(g_run(session.bench, "servo", "3h"))
        run = session.store.load(uid)
    rows = run.tables["voltmeters"]
    assert len(rows) == len(run.dwells)
    assert np.diff(rows["autocal_temperature2"])[1:] == pytest.approx(10 / 48, rel=0.01)


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_result_warns_of_voltmeters_that_warmed_uncalibrated(tmp_path, is_enabled):
    settings = {"twin.voltmeter_warming": [1e-3] * 2, "autocal.enabled": is_enabled}
    config = load_config(settings=SHORT | settings | {"schedule.dwell": "15min"})
    with Session(config, tmp_path, seed=1, context_managers=[]) as session:
        (uid,) = session.RE(g_run(session.bench, "servo", "2h"))
        warnings = analyze(session.store.load(uid)).warnings
    assert any("autocalibration" in each for each in warnings) != is_enabled


def test_it_is_refused_while_driven_and_the_relays_wait_for_it(tmp_path):
    with open_bench(load_config(), tmp_path, seed=1) as bench:
        bench.autocal.request.put("start")
        start_s = bench.clock.now()
        bench.electrodes.connection.put("drive")
        assert bench.clock.now() - start_s > 165
        with pytest.raises(InterlockError, match="drive off"):
            bench.autocal.request.put("now")


def test_a_lost_reference_shows_in_the_phase():
    lost = {"kind": "lost_reference", "at": 7000, "duration": 700}
    log = campaign({"twin.faults": [lost]}, "5h").log
    first = log[log["kind"] == "fault"].iloc[0]
    assert (first["source"], "α has moved" in first["message"]) == ("generator2", True)
    assert 7000 < first["time_s"] < 7500


def test_no_dwell_begins_while_the_voltmeters_rest():
    run = campaign({"autocal.interval": "3h", "autocal.rest": "15min"}, "6h")
    (begun_s,) = run.log.query("kind == 'autocal'")["time_s"]
    next_s = run.dwells["start_s"][run.dwells["start_s"] > begun_s].min()
    assert next_s - begun_s == pytest.approx(165 + 900 + run.config.schedule.move, abs=10)
    assert abs(error_ppm(run)) < 3
