"""Keysight 33500B or 33600A generator, amplitude-modulated by the DAC.

Checked against the 33500 Series User's Guide, and a public 33522A driver.
"""

import math
import re
from dataclasses import replace

from bigg.core.config import Config
from bigg.core.errors import InterlockError
from bigg.devices.drivers.base import ScpiDriver
from bigg.devices.drivers.link import Bus, InstrumentFault

_HIGHEST_V = 7.07  # rms, into an open load.
_OPEN_LOAD = 9.9e37
_POLL_S = 0.2
_RESOLUTION_HZ = 1e-6
_SWITCH = {"OFF": "0", "ON": "1"}


class Keysight33500(ScpiDriver):
    """Gives A (1 + u / 5 V) / 2 for a modulation input u, with A the amplitude that is set."""

    framing = replace(ScpiDriver.framing, may_lack_markers=False)

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        super().__init__(name, config, bus)
        self._bias_V = config.actuator.bias
        self._phase_rad = math.remainder(getattr(config, name).phase, math.tau)
        self._is_on = False
        # In the order of setting. The load is first: at 50 Ω, an open load sees twice the voltage.
        self._settings: dict[str, str | float] = {
            "OUTP1:LOAD": _OPEN_LOAD,
            "SOUR1:FUNC": "SIN",
            "SOUR1:FREQ": config.actuator.frequency,
            "SOUR1:VOLT:UNIT": "VRMS",
            "SOUR1:VOLT:OFFS": 0.0,
            "SOUR1:VOLT": self._amplitude_V,
            "SOUR1:AM:SOUR": "EXT",
            "SOUR1:AM:DEPT": 100.0,
            "SOUR1:AM:DSSC": 0,
            "SOUR1:AM:STAT": 1,
            "OUTP1:SYNC:MODE": "CARR",
            "OUTP:SYNC": 1,
            "UNIT:ANGL": "DEG",
        }
        # With AUTO on, it follows any 10 MHz that it finds, whatever source is chosen.
        self._source = "EXT" if name == "generator2" else "INT"
        self._reference: dict[str, str | float] = {"ROSC:SOUR:AUTO": 0, "ROSC:SOUR": self._source}
        if self._source == "EXT":
            self._reference["PHAS:UNL:ERR:STAT"] = 1  # A lost lock goes into the error queue.

    @property
    def _amplitude_V(self) -> float:
        return 2 * self._bias_V / self.config.actuator.transformer_ratio

    def connect(self) -> str:
        self._check_limits(self._bias_V)
        identity = self.identify("*IDN?", ",335", ",336")
        if re.search(r",33[56]\d[02]", identity):  # It has two channels.
            self._settings["OUTP:SYNC:SOUR"] = "CH1"
        self.command("*CLS")
        if self._differences(self._read_back()):
            self._set_up()
        self.set_phase(self._phase_rad)
        self._is_on = self.output()
        for _ in range(math.ceil(getattr(self.config, self.name).timeout / _POLL_S)):
            if self._is_locked(reply := self._read_back()):
                break
            self.clock.sleep(_POLL_S)  # Locking may take a moment.
        if self._is_on and not self._is_locked(reply):
            self.set_output(False)
            reply = self._read_back()
        self._verify(reply)
        return identity

    def verify(self) -> None:
        self._verify(self._read_back())

    def set_output(self, on: bool) -> None:
        if on:
            self._check_limits(self._bias_V)
            reply = self._read_back()
            if problems := self._differences(reply):
                raise InstrumentFault(self.name, f"was left off, because {problems[0]}")
            self._check_lock(reply)
        self._is_on = on
        self.command(f"OUTP1 {int(on)}")
        if self.output() != on:
            raise InstrumentFault(self.name, f"did not switch its output {'on' if on else 'off'}")

    def set_drive(self, bias_V: float, frequency_Hz: float) -> None:
        """Change to another bias and frequency, and leave the output off.

        Two generators do not change frequency at the same instant, so α is arbitrary afterwards.
        """
        self._check_limits(bias_V)
        self._bias_V, self._is_on = bias_V, False
        self._settings |= {"SOUR1:FREQ": frequency_Hz, "SOUR1:VOLT": self._amplitude_V}
        self.command(f"OUTP1 0;:SOUR1:FREQ {frequency_Hz};:SOUR1:VOLT {self._amplitude_V}")
        self.set_phase(self._phase_rad)
        self.verify()

    def output(self) -> bool:
        return self.link.match("OUTP1?", "[01]")[0] == "1"

    def set_phase(self, phase_rad: float) -> None:
        phase_rad = math.remainder(phase_rad, math.tau)
        self.command(f"SOUR1:PHAS {math.degrees(phase_rad):.6f}")
        if abs(self.phase_rad() - phase_rad) > 1e-4:
            raise InstrumentFault(self.name, f"did not take the phase {phase_rad:.5f} rad")
        self._phase_rad = phase_rad

    def phase_rad(self) -> float:
        return math.radians(self.link.numbers("SOUR1:PHAS?", 1)[0])

    def _set_up(self) -> None:
        # The reset also ends any sweep, burst or other mode that the last user chose.
        self.command("OUTP1 0;*RST")
        for header, value in self._settings.items():
            self.command(f"{header} {'INF' if value == _OPEN_LOAD else value}")
        self.command(";:".join(f"{header} {value}" for header, value in self._reference.items()))

    def _read_back(self) -> str:
        """Return the settings, then the reference that is in use, then the output's state."""
        headers = [*self._settings, *self._reference, "ROSC:SOUR:CURR", "OUTP1"]
        reply = self.link.query("?;:".join(headers) + "?")
        if reply.count(";") != len(headers) - 1 or not reply.endswith((";0", ";1")):
            raise self.link.reject("its settings", reply)
        return reply

    def _verify(self, reply: str) -> None:
        problems = self._differences(reply)
        if reply.endswith("1") != self._is_on:
            problems.append(f"the output is {'off' if self._is_on else 'on'}")
        if problems:
            raise InstrumentFault(self.name, f"is not as it was set: {', '.join(problems[:3])}")
        self._check_lock(reply)

    def _is_locked(self, reply: str) -> bool:
        return reply.split(";")[-2] == self._source

    def _check_lock(self, reply: str) -> None:
        if not self._is_locked(reply):
            raise InstrumentFault(
                self.name,
                f"runs on the reference {reply.split(';')[-2]}, not {self._source}; check the "
                "10 MHz cable from generator1 to generator2. If only one of the two has "
                "option 010, it must be generator1",
            )

    def _check_limits(self, bias_V: float) -> None:
        actuator = self.config.actuator
        amplitude_V = 2 * bias_V / actuator.transformer_ratio
        if 2 * bias_V > actuator.max_voltage:
            raise InterlockError(
                f"{self.name} could put {2 * bias_V:g} V on its electrode, above "
                f"actuator.max_voltage = {actuator.max_voltage:g} V; lower actuator.bias"
            )
        if amplitude_V > _HIGHEST_V:
            raise InterlockError(
                f"{self.name} would need {amplitude_V:.3g} V rms, above its {_HIGHEST_V} V; "
                "lower actuator.bias, or check actuator.transformer_ratio"
            )

    def _differences(self, reply: str) -> list[str]:
        settings, answers = self._settings | self._reference, reply.split(";")[:-2]
        return [
            f"{header} is {answer}, not {wanted}"
            for (header, wanted), answer in zip(settings.items(), answers, strict=True)
            if not _agrees(header, answer, wanted)
        ]


def _agrees(header: str, answer: str, wanted: str | float) -> bool:
    if isinstance(wanted, str):
        return answer == wanted
    try:
        found = float(_SWITCH.get(answer, answer))
    except ValueError:
        return False
    if header == "SOUR1:FREQ":  # Any difference between the two generators makes α drift.
        return abs(found - wanted) <= _RESOLUTION_HZ
    return math.isclose(found, wanted, rel_tol=5e-4)  # Amplitudes have four digits.
