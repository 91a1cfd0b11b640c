"""[devices.NAME]: channels, parking, and devices that fail."""

import sys
import threading
import types

import bluesky.plan_stubs as bps
import numpy as np
import pytest
from ophyd import Component, Device, Signal

from bigg.core.config import load_config
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.plans import g_run, park
from bigg.session import Session
from bigg.study.simulate import simulate

SHORT = {"schedule.dwell": "10min"}


class Weather(Device):
    humidity = Component(Signal, value=0.4)
    is_raining = Component(Signal, value=True)
    sky = Component(Signal, value="grey")
    wind = Component(Signal, value=[1.0, 2.0])


class Counter(Signal):
    """Counts its triggers. From count `fails` to count `mends` it raises, or else hangs."""

    def __init__(self, *, name, fails=np.inf, mends=np.inf, hangs=False):
        super().__init__(name=name, value=0)
        self.span, self.hangs = (fails, mends), hangs

    def trigger(self):
        self.put(self.get() + 1)
        if self.span[0] <= self.get() < self.span[1]:
            if self.hangs:
                threading.Event().wait(30)
            raise OSError("the port is gone")
        return super().trigger()


class Asynchronous:
    def __init__(self, name):
        self.name = name

    async def read(self):
        return {self.name: {"value": np.float32(2.5), "timestamp": 0.0}}


@pytest.fixture(autouse=True)
def our_lab(monkeypatch):
    module = types.ModuleType("our_lab")
    vars(module).update(Weather=Weather, Counter=Counter, Asynchronous=Asynchronous)
    monkeypatch.setitem(sys.modules, "our_lab", module)


def with_devices(**devices):
    return load_config(None, {**SHORT, "devices": devices})


def test_scalar_readings_are_channels_in_the_store_and_change_nothing_else(tmp_path):
    config = with_devices(
        weather={"factory": "our_lab:Weather"}, field_T={"factory": "our_lab:Asynchronous"}
    )
    with Session(config, tmp_path, seed=1) as session:
        session.RE(g_run(session.bench, "cavendish", "1h"))
    run = session.store.load("latest")
    channels = run.environment.iloc[:, 6:].drop_duplicates().to_dict("records")
    assert channels == [{"weather_humidity": 0.4, "weather_is_raining": 1.0, "field_T": 2.5}]
    for dwell in run.dwells.itertuples():
        assert run.environment["time_s"].between(dwell.start_s, dwell.end_s).sum() >= 20
    plain = simulate(load_config(None, SHORT), mode="cavendish", duration="1h", seed=1)
    assert run.dwells["angle_rad"].tolist() == pytest.approx(plain.dwells["angle_rad"].tolist())


@pytest.mark.parametrize(
    ("options", "recovers"),
    [
        ({"fails": 20, "mends": 50}, True),
        ({"fails": 0, "mends": 50}, True),
        ({"fails": 20, "hangs": True}, False),
    ],
)
def test_a_failing_device_costs_only_its_own_readings(options, recovers):
    config = with_devices(
        count={"factory": "our_lab:Counter", "options": options, "timeout": 1},
        weather={"factory": "our_lab:Weather"},
    )
    run = simulate(config, mode="cavendish", duration="1h")
    plain = simulate(load_config(None, SHORT), mode="cavendish", duration="1h")
    assert run.dwells["end_s"].tolist() == pytest.approx(plain.dwells["end_s"].tolist())
    assert run.environment["count"].isna().sum() >= 30
    assert np.isfinite(run.environment["count"].iloc[-1]) == recovers
    assert run.environment[["weather_humidity", "room_K"]].notna().all(axis=None)
    assert run.log.query("kind == 'fault'")["source"].tolist() == ["count"]


def test_parking_sets_a_device_and_holding_leaves_it(tmp_path):
    heater = {"factory": "ophyd:Signal", "options": {"value": 3.0}, "park": 0.0}
    with Session(with_devices(heater_W=heater), tmp_path) as session:
        bench = session.bench
        assert bench.heater_W.get() == 0
        session.RE(bps.mv(bench.heater_W, 2.0))
        assert bench.heater_W.get() == 2
        session.RE(park(bench))
        assert bench.heater_W.get() == 0
        session.RE(bps.mv(bench.heater_W, 2.0))
    assert bench.heater_W.get() == 0


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("tilt", {"factory": "no_such_lab:Tilt"}, "cannot be imported"),
        ("tilt", {"factory": "our_lab:Counter", "options": {"port": 1}}, "devices.tilt.options"),
        ("tilt", {"factory": "builtins:dict"}, "no method `read`"),
        ("tilt", {"factory": "our_lab:Asynchronous", "park": 0}, "cannot be set"),
        ("carousel", {"factory": "ophyd:Signal"}, "rename"),
        ("room_K", {"factory": "ophyd:Signal"}, "rename"),
        ("a-b", {"factory": "ophyd:Signal"}, "letters, digits"),
    ],
)
def test_a_wrong_table_is_refused_with_the_way_out(name, table, words):
    with pytest.raises(InputError, match=words):
        simulate(with_devices(**{name: table}), duration="1d")


@pytest.mark.parametrize("devices", [{}, {"a": {"factory": "x:Y", "options": {"Port": "1,5"}}}])
def test_a_table_can_be_added_to_the_printed_settings(devices, tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(to_toml(with_devices(**devices)) + '[devices.Tilt]\nFactory = "x:Z"\n')
    assert load_config(file).devices == with_devices(**devices, Tilt={"factory": "x:Z"}).devices
