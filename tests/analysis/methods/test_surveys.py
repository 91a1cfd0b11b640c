import math

import numpy as np
import pytest

from bigg import Session, load_config
from bigg.core.errors import BiggError, InputError
from bigg.plans import find_extrema, noise_spectrum


def result_of(plan, session, *arguments, **options):
    return session.RE(plan(session.bench, *arguments, **options)).plan_result


def test_a_scan_needs_no_settled_pendulum(tmp_path):
    config = load_config(settings={"twin.noise": 0, "schedule.settle": "10s"})
    with Session(config, tmp_path, call_returns_result=True) as session:
        found = result_of(find_extrema, session, points=5, average="1min")
    assert [found[x].value for x in ("ccw", "cw")] == pytest.approx([18.835, -18.835], abs=0.01)


def test_a_scan_finds_the_extrema_of_a_geometry(tmp_path, nist_file):
    with Session(load_config(nist_file), tmp_path, seed=1, call_returns_result=True) as session:
        found = result_of(find_extrema, session, points=5, average="5min")
    for position, truth_deg in (("ccw", 18.7847), ("cw", -18.7847)):
        assert abs(found[position].value - truth_deg) < 4 * found[position].u < 0.15


def test_a_scan_finds_extrema_that_are_not_where_they_were_believed(tmp_path):
    with Session(
        load_config(settings={"twin.noise": 0}), tmp_path, call_returns_result=True
    ) as session:
        believed_deg = {"ccw": 20.0, "cw": -18.0, "zero": 0.0}
        session.bench.angle_deg = believed_deg.get
        found = result_of(find_extrema, session, points=5, average="1min")
        assert [found[each].value for each in ("ccw", "cw")] == pytest.approx(
            [18.835, -18.835], abs=0.01
        )
        believed_deg["ccw"] = 26.0
        with pytest.raises(BiggError, match="no clear ccw extremum"):
            result_of(find_extrema, session, points=5, average="1min")
        with pytest.raises(InputError, match="cannot span"):
            result_of(find_extrema, session, span_deg=90)


def test_the_open_loop_spectrum_is_the_twins_noise(tmp_path):
    with Session(load_config(), tmp_path, seed=1, call_returns_result=True) as session:
        table = result_of(noise_spectrum, session, "12h", "1h")
    f = table["frequency_Hz"].to_numpy()
    stiffness = 0.07648 * (2 * math.pi) ** 2 * (8.28e-3**2 - f**2)
    angle, white = np.array([200e-9, 5.21e-11]) * math.sqrt(2 * 0.04)
    expected = np.sqrt(white**2 + (3.1e-14 / f) ** 2 + (stiffness * angle) ** 2)
    ratio = table["torque_Nm_rtHz"] / expected
    for low_Hz, high_Hz, within in ((0, 2e-3, 0.2), (5e-3, 12e-3, 0.08), (0.03, 0.1, 0.05)):
        assert ratio[(low_Hz < f) & (f < high_Hz)].mean() == pytest.approx(1, abs=within)
    assert table["angle_rad_rtHz"][f > 0.1].mean() / angle == pytest.approx(1, abs=0.03)
    assert f[table["angle_rad_rtHz"].argmax()] == pytest.approx(8.28e-3, abs=3e-4)
