"""The troubled twin's sensors and actuators, from another process's point of view."""

import socket

import pytest

from bigg.devices.instruments.lab_device import LabDevice

FACTORY = "bigg.devices.twin.lab_devices"


def test_a_stage_and_a_tiltmeter_reach_the_emulated_apparatus(serve):
    served = serve(
        *("twin.noise=0", "twin.tilt_coupling=4e-5", "devices.stage.park=0"),
        *(
            f"devices.stage.factory={FACTORY}:TiltStage",
            f"devices.tilt.factory={FACTORY}:Tiltmeter",
        ),
        join=False,
    )
    stage, tilt = (LabDevice(name, served.config.devices[name]) for name in ("stage", "tilt"))
    level_rad = tilt.device.get()
    with socket.socket(type=socket.SOCK_DGRAM) as stray:
        for nonsense in (b"\xff", b"5", b'["tilt", 1]', b'["stage", 1]', b'["coil"]', b"[[]]"):
            stray.sendto(nonsense, ("127.0.0.1", served.config.devices["tilt"].options["port"]))
    stage.device.set(2e-5).wait()
    assert tilt.device.get() - level_rad == pytest.approx(2e-5)
    assert served.world.w["applied_Nm"] == pytest.approx(8e-10, rel=1e-9, abs=0)
    stage.park()
    assert (stage.device.get(), served.world.w["applied_Nm"]) == (0, 0)
