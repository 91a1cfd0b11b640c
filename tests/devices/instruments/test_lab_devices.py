"""[devices.NAME]: channels, parking, and devices that fail."""

import json
import sys
import threading
import types

import bluesky.plan_stubs as bps
import numpy as np
import pytest
from ophyd import Component, Device, Signal

from bigg import analyze
from bigg.core.config import load_config
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.monitor.server import Monitor
from bigg.plans import g_run, park
from bigg.session.session import Session
from bigg.store import Store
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
    timeout_s = 60 if recovers else 5  # A busy computer can stall a sound device for a second.
    config = with_devices(
        count={"factory": "our_lab:Counter", "options": options, "timeout": timeout_s},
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


def test_the_check_reads_and_parks_each_device_and_names_one_that_fails(cli):
    devices = {
        "heater_W": '{factory="ophyd:Signal", options={value=3.0}, park=0.0}',
        "count": '{factory="our_lab:Counter", options={fails=0}}',
        "tilt_rad": '{factory="bigg.devices.twin.lab_devices:Tiltmeter"}',
    }
    code, out, _ = cli("check", "--json", *(f"--set=devices.{k}={v}" for k, v in devices.items()))
    checks = {each["name"]: each for each in json.loads(out)["checks"]}
    assert code == 1
    assert checks["heater_W"]["reading"] == "heater_W = 0, parked at 0.0"
    assert "the port is gone" in checks["count"]["problem"]
    assert checks["tilt_rad"]["ok"]


def test_channels_reach_the_export_the_import_the_report_and_the_monitor(cli, tmp_path):
    device = '--set=devices.weather={factory="our_lab:Weather"}'
    assert cli("run", "--mode=cavendish", "--duration=2h", device)[0] == 0
    store = Store("bigg-data")
    with Monitor(store) as monitor:
        shown = monitor.status()["environment"]
    assert ["weather_humidity", "0.4"] in shown
    sys.modules.pop("our_lab")  # Nothing after the run may need the factory.
    for command in ("export latest --out out", "import out", "report latest --out report.html"):
        assert cli(*command.split())[0] == 0
    assert "imported" in Store("bigg-data").load("latest").metadata
    assert (Store("bigg-data").load("latest").environment["weather_humidity"] == 0.4).all()
    assert "Channels" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("sensors", [[], ["room"], ["disc", "carousel", "room", "strip", "floor"]])
def test_the_number_of_thermometers_is_free(sensors):
    config = load_config(None, {**SHORT, "thermometers.sensors": sensors})
    run = simulate(config, mode="cavendish", duration="1h")
    read = run.environment.filter(like="_K").dropna(axis="columns")
    assert list(read) == [f"{name}_K" for name in sensors]
    assert ((read > 290) & (read < 296)).all(axis=None)
    assert analyze(run).G.value == pytest.approx(6.6743e-11, rel=2e-3, abs=0)
