import sys
from unittest.mock import MagicMock, call

import pytest
from pyvisa import ResourceManager

from bigg.core.clock import RealClock, VirtualClock
from bigg.core.config import Config, load_config
from bigg.core.config.instruments import Dac
from bigg.core.errors import Fault, InputError, InterlockError
from bigg.devices.drivers import Drivers, make_driver
from bigg.devices.drivers.link import Bus, open_visa
from bigg.devices.twin.emulators.backend import InProcess

NI = "bigg.devices.drivers.nidaq:NiDac"


def dac(driver):
    config = Config().model_copy(
        update={"bench": "emulated", "dac": Dac(address="Dev1/ao0:1", driver=driver)}
    )
    return make_driver("dac", config, Bus(open_visa("@py"), RealClock()))


@pytest.fixture
def task(monkeypatch):
    nidaqmx = MagicMock()
    monkeypatch.setitem(sys.modules, "nidaqmx", nidaqmx)
    task = nidaqmx.Task.return_value
    task.number_of_channels = 2
    task.devices = [MagicMock(product_type="USB-6211", serial_num=0x1AB)]
    return task


def test_ni_dac_connects_without_writing_and_writes_both_channels_at_once(task):
    driver = dac(NI)
    assert driver.connect() == "National Instruments,USB-6211,1AB"
    driver.write(1.5, -5)
    with pytest.raises(InterlockError):
        driver.write(6, 0)
    driver.close()
    assert task.method_calls == [
        call.ao_channels.add_ao_voltage_chan("Dev1/ao0:1", min_val=-5, max_val=5),
        call.start(),
        call.write([1.5, -5], timeout=2),
        call.close(),
    ]


def test_ni_dac_turns_errors_into_faults(task):
    driver = dac(NI)
    driver.connect()
    task.write.side_effect = RuntimeError("Device has been removed.\nTask Name: x")
    with pytest.raises(Fault, match=r"dac: .*\(Device has been removed\.\)"):
        driver.write(0, 0)
    task.number_of_channels = 1
    with pytest.raises(Fault, match="give two"):
        driver.connect()


def test_ni_dac_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(Fault, match=r"\[ni\]"):
        dac(NI).connect()


@pytest.mark.parametrize(
    "path", ["no_such.module:Dac", "math:Dac", "math:sqrt", "a b", "bigg.devices.drivers:Tpg26x"]
)
def test_a_driver_that_cannot_serve_is_refused(path):
    with pytest.raises(InputError, match=r"dac\.driver"):
        dac(path)


def test_only_the_twin_has_addresses_of_its_own():
    config = Config().model_copy(update={"bench": "hardware"})
    with pytest.raises(InputError, match=r"autocollimator, dac, .*, thermometers;"):
        Drivers(config, open_visa("@py"), RealClock())


def test_an_unknown_visa_library_is_refused():
    with pytest.raises(InputError, match="visa_library"):
        open_visa("@nothing")


def test_a_real_bridge_refuses_an_integration_time_that_it_does_not_have():
    """It would average for 6.4 s, and a correction for 2 s would leave 0.4 % in the gradients."""
    settings = ["bench=hardware", "bridge.address=GPIB::28", "bridge.integration_time=2"]
    clock = VirtualClock()
    bus = Bus(ResourceManager(InProcess.of({}, clock)), clock)
    with pytest.raises(Fault, match=r"bridge\.integration_time"):
        make_driver("bridge", load_config(settings=settings), bus).connect()
