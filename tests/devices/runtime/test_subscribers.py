"""The bench's signals serve bluesky's suspenders and monitors."""

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
import numpy as np
import pytest
from bluesky.suspenders import SuspendCeil

from bigg import Session, load_config
from bigg.plans import g_run


def test_a_suspender_trips_on_the_room_and_lets_go_again(tmp_path):
    warm = {"kind": "temperature_step", "at": "1h", "duration": "40min", "size": 2.0}
    config = load_config(settings={"schedule.dwell": "10min", "twin.faults": [warm]})
    with Session(config, tmp_path, seed=1) as session:
        room = session.bench.thermometers.room
        session.RE.install_suspender(SuspendCeil(room, room.get() + 1))
        session.RE(g_run(session.bench, "cavendish", "4h"))
    run = session.store.load("latest")
    assert run.metadata["status"] == "success"
    assert "resume" in set(run.log["kind"])
    assert "fault" not in set(run.log["kind"])  # 2 K is within the limits of [watch].
    assert not run.dwells["end_s"].between(3700, 6000).any()
    assert (run.dwells["start_s"] > 6000).sum() >= 5


def test_a_monitor_stores_the_carousel_on_its_way(tmp_path):
    with Session(None, tmp_path, seed=1) as session:
        carousel = session.bench.carousel
        move = bpp.run_wrapper(bps.mv(carousel, 10.0))
        (uid,) = session.RE(bpp.monitor_during_wrapper(move, [carousel.angle]))
        assert carousel.angle not in session.bench.jobs.duties
    (record,) = session.store.find(uid).records
    angles_deg = [row["carousel_angle"] for row in record.events("carousel_angle_monitor")]
    assert len(angles_deg) > 10
    assert (np.diff(angles_deg) > 0).all()
    assert (angles_deg[0], angles_deg[-1]) == pytest.approx((0, 10), abs=0.01)


def test_a_subscriber_hears_of_a_setting_and_of_nothing_stale(tmp_path):
    with Session(None, tmp_path, seed=1) as session:
        connection, heard = session.bench.electrodes.connection, []
        token = connection.subscribe(lambda value, **_: heard.append(value))
        connection.put("12")
        connection.unsubscribe(token)
        connection.put("13")
        connection.subscribe(lambda value, **_: heard.append(value))
        assert [value for value in heard if value != "undefined"] == ["ground", "12", "13"]
