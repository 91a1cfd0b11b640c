"""Two analogue outputs of a National Instruments card. Needs the `ni` extra and NI's own driver."""

import contextlib
from collections.abc import Iterator
from typing import Any

from bigg.core.config import Config
from bigg.core.errors import Fault
from bigg.devices.drivers.limits import check_modulation
from bigg.devices.drivers.link import Bus, InstrumentFault, Unreachable
from bigg.servo.state import DAC_SPAN_V


class NiDac:
    """The driver that `dac.driver = "bigg.devices.drivers.nidaq:NiDac"` chooses.

    Parameters
    ----------
    name
        The section in the configuration, "dac".
    config
        The whole configuration. Its `dac.address` names the two channels.
    bus
        Not used: the card is no VISA instrument.

    Examples
    --------
    >>> from bigg import load_config
    >>> NiDac("dac", load_config(settings={"dac.address": "Dev1/ao0:1"}), bus=None).name
    'dac'
    """

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        self.name = name
        self._channels, self._timeout_s = config.dac.address, config.dac.timeout
        self._task: Any = None

    def connect(self) -> str:
        self.close()
        try:
            import nidaqmx
        except ImportError:
            raise Unreachable(
                self.name,
                'nidaqmx is not installed; in the clone of bigg, run: pip install ".[ni]"',
            ) from None
        with self._faults():
            self._task = task = nidaqmx.Task()
            task.ao_channels.add_ao_voltage_chan(
                self._channels, min_val=-DAC_SPAN_V, max_val=DAC_SPAN_V
            )
            self.verify()
            task.start()  # Or every write would start and stop it.
            device = task.devices[0]
            return f"National Instruments,{device.product_type},{device.serial_num:X}"

    def verify(self) -> None:
        with self._faults():
            if (count := self._open_task().number_of_channels) != 2:
                raise InstrumentFault(
                    self.name, f'{self._channels} is {count} channels; give two, as in "Dev1/ao0:1"'
                )

    def write(self, u1_V: float, u2_V: float) -> None:
        check_modulation(u1_V, u2_V)
        with self._faults():
            self._open_task().write([float(u1_V), float(u2_V)], timeout=self._timeout_s)

    def close(self) -> None:
        """The last voltages stay on."""
        task, self._task = self._task, None
        if task is not None:
            with contextlib.suppress(Exception):  # The card may be gone.
                task.close()

    def _open_task(self) -> Any:
        if self._task is None:
            raise Unreachable(self.name, f"{self._channels} is not connected")
        return self._task

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # DaqError, or whatever a missing NI-DAQmx raises.
            self.close()
            if isinstance(error, Fault):
                raise
            reason = str(error).strip().partition("\n")[0]
            raise Unreachable(self.name, f"cannot use {self._channels} ({reason})") from None
