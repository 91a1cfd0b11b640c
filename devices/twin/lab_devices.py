"""The twin's sensors and actuators for an audit, as ophyd signals to name in `[devices]`.

They work on the twin and with `bigg emulate`. On hardware, name real devices in their place.

>>> from bigg import Session, load_config
>>> tiltmeter = {"factory": "bigg.devices.twin.lab_devices:Tiltmeter", "options": {"noise": 0}}
>>> stage = {"factory": "bigg.devices.twin.lab_devices:TiltStage", "park": 0}
>>> config = load_config(settings={"devices.tilt_rad": tiltmeter, "devices.stage_rad": stage})
>>> with Session(config, "store") as session:
...     level_rad = session.bench.tilt_rad.get()
...     session.bench.stage_rad.put(2e-6)
...     print(f"{session.bench.tilt_rad.get() - level_rad:.1e}")
2.0e-06
"""

import json
import socket
import time
from collections.abc import Iterable
from typing import Any

from ophyd import Signal
from ophyd.status import Status
from ophyd.utils import ReadOnlyError

from bigg.core.clock import Clock
from bigg.core.errors import InputError
from bigg.devices.twin.apparatus import Apparatus

LOOPBACK = "127.0.0.1"
_TIMEOUT_S = 5.0


def attach(devices: Iterable[Any], apparatus: Apparatus, clock: Clock) -> None:
    """Put those of `devices` that belong to the twin on this apparatus."""
    for device in devices:
        if isinstance(device, _TwinSignal):
            device.attached = apparatus, clock


class _TwinSignal(Signal):
    """On the twin's apparatus, or on that of a `bigg emulate`, which writes its `port`."""

    units = ""
    attached: tuple[Apparatus, Clock] | None = None

    def __init__(self, *, name: str, port: int | None = None) -> None:
        super().__init__(name=name, value=0.0)
        self._port = port

    @property
    def never_blocks(self) -> bool:
        return self._port is None

    def read(self) -> dict[str, Any]:
        utc_s = self.attached[1].utc() if self.attached else time.time()
        return {self.name: {"value": self.get(), "timestamp": utc_s}}

    def describe(self) -> dict[str, Any]:
        key = {"source": f"twin:{self.name}", "dtype": "number", "shape": [], "units": self.units}
        return {self.name: key}

    def _ask_emulator(self, *value: float) -> float:
        if self._port is None:
            raise InputError(
                f"{self.name} is simulated, and works only on the twin or with `bigg emulate`; "
                f"remove [devices.{self.name}], or give it the factory of a real device."
            )
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            link.settimeout(_TIMEOUT_S)
            link.connect((LOOPBACK, self._port))
            link.send(json.dumps([self.name, *value]).encode())
            return float(link.recv(512))


class _Sensor(_TwinSignal):
    """Reads its quantity, a constant offset and white noise. `twin.noise` scales the noise."""

    _NOISE: float
    _OFFSET: float

    def __init__(self, *, name: str, noise: float | None = None, port: int | None = None) -> None:
        super().__init__(name=name, port=port)
        self._noise = self._NOISE if noise is None else float(noise)

    def get(self, **kwargs: Any) -> float:
        value = self._measure(self.attached[0]) if self.attached else self._ask_emulator()
        super().put(value, force=True)  # Tells the subscribers.
        return value

    def put(self, value: Any, **kwargs: Any) -> None:
        raise ReadOnlyError(f"{self.name} can only be read.")

    set = check_value = put

    def _measure(self, apparatus: Apparatus) -> float:
        noise = self._noise * apparatus.config.twin.noise
        noise *= apparatus.surroundings.sensor_rng.standard_normal()
        return self._OFFSET + self._truth(apparatus) + noise

    def _truth(self, apparatus: Apparatus) -> float:
        raise NotImplementedError


class _Actuator(_TwinSignal):
    """Acts at once, and refuses a value outside its `limits`."""

    def check_value(self, value: Any) -> None:
        low, high = self.limits
        if isinstance(value, bool | str) or not low <= value <= high:
            raise InputError(f"{self.name} takes {low:g} to {high:g} {self.units}, not {value!r}.")

    def get(self, **kwargs: Any) -> float:
        return super().get() if self.attached else self._ask_emulator()

    def put(self, value: Any, **kwargs: Any) -> None:
        self.check_value(value)
        if self.attached:
            self._act(self.attached[0], float(value))
        else:
            self._ask_emulator(float(value))
        super().put(float(value), force=True)

    def set(self, value: Any, **kwargs: Any) -> Status:
        self.put(value)
        status = Status(self)
        status.set_finished()
        return status

    def _act(self, apparatus: Apparatus, value: float) -> None:
        raise NotImplementedError


class Tiltmeter(_Sensor):
    """The tilt of the balance, in rad. `noise` is that of one reading: 5 nrad by default."""

    units, _NOISE, _OFFSET = "rad", 5e-9, 3.2e-6

    def _truth(self, apparatus: Apparatus) -> float:
        return apparatus.surroundings.tilt_rad(apparatus.carousel_deg())


class Magnetometer(_Sensor):
    """The field at the pendulum, with the Earth's, in T. `noise` is 1 nT by default."""

    units, _NOISE, _OFFSET = "T", 1e-9, 21e-6

    def _truth(self, apparatus: Apparatus) -> float:
        return apparatus.surroundings.field_T(apparatus.carousel_deg())


class MotorThermometer(_Sensor):
    """The temperature of the carousel's motor, in K. `noise` is 2 mK by default."""

    units, _NOISE, _OFFSET = "K", 2e-3, 294.0

    def _truth(self, apparatus: Apparatus) -> float:
        return apparatus.surroundings.motor_warming_K()


class TiltStage(_Actuator):
    """Tilts the balance by up to ±50 µrad."""

    units, limits = "rad", (-50e-6, 50e-6)

    def _act(self, apparatus: Apparatus, value: float) -> None:
        apparatus.surroundings.set_stage(value)


class Coil(_Actuator):
    """A current of up to ±1 A, which adds 50 µT for each ampere."""

    units, limits = "A", (-1.0, 1.0)

    def _act(self, apparatus: Apparatus, value: float) -> None:
        apparatus.surroundings.set_coil(value)


class Heater(_Actuator):
    """Up to 20 W on the motor, which warms by 1 K for each watt in `twin.motor_cooling_time`."""

    units, limits = "W", (0.0, 20.0)

    def _act(self, apparatus: Apparatus, value: float) -> None:
        apparatus.surroundings.set_heater(value)
