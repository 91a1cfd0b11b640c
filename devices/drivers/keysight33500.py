"""Keysight 33500B generator, amplitude-modulated by the DAC."""

import math

from bigg.core.config import Config
from bigg.core.errors import InterlockError
from bigg.devices.drivers.base import ScpiDriver
from bigg.devices.drivers.link import Bus, InstrumentFault

_HIGHEST_V = 7.07  # rms, into an open load.
_OPEN_LOAD = 9.9e37


class Keysight33500(ScpiDriver):
    """Gives A (1 + u / 5 V) / 2 for a modulation input u, with A the amplitude that is set."""

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        super().__init__(name, config, bus)
        actuator = config.actuator
        self._amplitude_V = 2 * actuator.bias / actuator.transformer_ratio
        self._phase_rad = math.remainder(getattr(config, name).phase, math.tau)
        self._is_on = False
        self._verified: str | None = None
        # In the order of setting. The load is first: at 50 Ω, an open load sees twice the voltage.
        self._settings: dict[str, str | float] = {
            "OUTP1:LOAD": _OPEN_LOAD,
            "SOUR1:FUNC": "SIN",
            "SOUR1:FREQ": actuator.frequency,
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
            "ROSC:SOUR": "EXT" if name == "generator2" else "INT",
        }
        self._question = ";:".join(f"{header}?" for header in [*self._settings, "OUTP1"])

    def connect(self) -> str:
        self._check_limits()
        identity = self.identify("*IDN?", ",335")
        self.command("*CLS")
        if self._differences(self.link.query(self._question)):
            self.command("OUTP1 0")  # Half-way through the set-up, it could give anything.
            for header, value in self._settings.items():
                self.command(f"{header} {'INF' if value == _OPEN_LOAD else value}")
        self.set_phase(self._phase_rad)
        self._is_on, self._verified = self.output(), None
        self.verify()
        return identity

    def verify(self) -> None:
        reply = self.link.query(self._question)
        if reply == self._verified:
            return
        problems = self._differences(reply)
        if reply.endswith("1") != self._is_on:
            problems.append(f"the output is {'off' if self._is_on else 'on'}")
        if problems:
            raise InstrumentFault(self.name, f"is not as it was set: {', '.join(problems[:3])}")
        self._verified = reply

    def set_output(self, on: bool) -> None:
        if on:
            self._check_limits()
            if problems := self._differences(self.link.query(self._question)):
                raise InstrumentFault(self.name, f"was left off, because {problems[0]}")
        self._is_on, self._verified = on, None
        self.command(f"OUTP1 {int(on)}")
        if self.output() != on:
            raise InstrumentFault(self.name, f"did not switch its output {'on' if on else 'off'}")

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

    def _check_limits(self) -> None:
        actuator = self.config.actuator
        if 2 * actuator.bias > actuator.max_voltage:
            raise InterlockError(
                f"{self.name} could put {2 * actuator.bias:g} V on its electrode, above "
                f"actuator.max_voltage = {actuator.max_voltage:g} V; lower actuator.bias"
            )
        if self._amplitude_V > _HIGHEST_V:
            raise InterlockError(
                f"{self.name} would need {self._amplitude_V:.3g} V rms, above its {_HIGHEST_V} V; "
                "lower actuator.bias, or check actuator.transformer_ratio"
            )

    def _differences(self, reply: str) -> list[str]:
        *answers, output = reply.split(";")
        if len(answers) != len(self._settings) or output not in ("0", "1"):
            raise self.link.reject("its settings", reply)
        return [
            f"{header} is {answer}, not {wanted}"
            for (header, wanted), answer in zip(self._settings.items(), answers, strict=True)
            if not _agrees(answer, wanted)
        ]


def _agrees(answer: str, wanted: str | float) -> bool:
    if isinstance(wanted, str):
        return answer == wanted
    try:
        return math.isclose(float(answer), wanted, rel_tol=5e-4)  # Amplitudes have four digits.
    except ValueError:
        return False
