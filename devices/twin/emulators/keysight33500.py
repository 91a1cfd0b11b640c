"""A 33500B or 33600A generator, of which only channel 1 is wired."""

import functools
import math
from random import Random
from typing import Any

from bigg.devices.twin.emulators.scpi import Handler, ScpiEmulator, ScpiError, choice, number
from bigg.devices.twin.emulators.wiring import Wiring

_SWITCH = ("0", "1", "OFF", "ON")
_OPEN_LOAD = 9.9e37
_RMS_PER_PP = 1 / math.sqrt(8)
_RESTART_STEP_RAD = 2.4  # The phase after a power cycle is arbitrary; this keeps it repeatable.

# Name: header, value at power-on, and either a range or the options.
_SETTINGS: dict[str, tuple[str, Any, tuple]] = {
    "output": ("OUTPut[1]", "0", _SWITCH),
    "load": ("OUTPut[1]:LOAD", 50.0, (1, 1e4)),
    "sync": ("OUTPut:SYNC", "1", _SWITCH),
    "sync_mode": ("OUTPut[1]:SYNC:MODE", "NORM", ("NORMal", "CARRier", "MARKer")),
    "function": ("[SOURce[1]:]FUNCtion", "SIN", ("SINusoid", "SQUare", "RAMP", "DC")),
    "frequency": ("[SOURce[1]:]FREQuency", 1000.0, (1e-6, 20e6)),
    "unit": ("[SOURce[1]:]VOLTage:UNIT", "VPP", ("VPP", "VRMS")),
    "offset": ("[SOURce[1]:]VOLTage:OFFSet", 0.0, (-5, 5)),
    "phase": ("[SOURce[1]:]PHASe", 0.0, (-360, 360)),
    "am": ("[SOURce[1]:]AM:STATe", "0", _SWITCH),
    "am_source": ("[SOURce[1]:]AM:SOURce", "INT", ("INTernal", "EXTernal")),
    "depth": ("[SOURce[1]:]AM[:DEPTh]", 100.0, (0, 120)),
    "dssc": ("[SOURce[1]:]AM:DSSC", "0", _SWITCH),
    "angle_unit": ("UNIT:ANGLe", "DEG", ("DEGree", "RADian")),
    "reference": ("[SOURce:]ROSCillator:SOURce", "INT", ("INTernal", "EXTernal")),
    "auto_reference": ("[SOURce:]ROSCillator:SOURce:AUTO", "1", _SWITCH),
    "unlock_error": ("[SOURce[1]:]PHASe:UNLock:ERRor:STATe", "0", _SWITCH),
    "sync_source": ("OUTPut:SYNC:SOURce", "CH1", ("CH1", "CH2")),
    "polarity": ("OUTPut[1]:POLarity", "NORM", ("NORMal", "INVerted")),
}
_CHANNELS = {"33511B": 1, "33522B": 2, "33611A": 1, "33622A": 2}


class Generator(ScpiEmulator):
    model = "33511B"

    def __init__(self, wiring: Wiring, channel: int) -> None:
        self._channel = channel
        self._restart_rad = 0.0
        super().__init__(wiring)

    def commands(self) -> dict[str, Handler]:
        commands: dict[str, Handler] = {
            "*IDN?": self._identity,
            "*RST": lambda _: self._restore(),
            "[SOURce:]ROSCillator:SOURce:CURRent?": lambda _: self._reference_in_use(),
            "[SOURce[1]:]VOLTage": self._set_amplitude,
            "[SOURce[1]:]VOLTage?": lambda _: f"{self._open_rms_V * self._shown_per_rms():+.13E}",
        }
        for name, (header, _, _) in _SETTINGS.items():
            commands[header] = functools.partial(self._set, name)
            commands[f"{header}?"] = functools.partial(self._get, name)
        return commands

    def reset(self) -> None:
        super().reset()
        self._restore()

    def leave_used(self, random: Random) -> None:
        super().leave_used(random)
        self.model = random.choice(list(_CHANNELS))
        for name, (_, _, allowed) in _SETTINGS.items():
            if isinstance(allowed[0], str):
                self._values[name] = _option(random.choice(allowed).upper(), allowed)
            else:
                self._values[name] = random.uniform(*allowed)
        if _CHANNELS[self.model] == 1:
            self._values["sync_source"] = "CH1"
        self._open_rms_V = random.uniform(0.002, 20) * _RMS_PER_PP
        self._restart_rad = random.uniform(-math.pi, math.pi)
        self._apply()

    def slip(self, angle_rad: float) -> None:
        """Let the phase run ahead, as it does without the reference."""
        self._restart_rad += angle_rad
        self._apply()

    def power_cycle(self) -> None:
        self._restart_rad += _RESTART_STEP_RAD
        super().power_cycle()

    def _restore(self) -> None:
        self._values = {name: default for name, (_, default, _) in _SETTINGS.items()}
        self._open_rms_V = 0.2 * _RMS_PER_PP  # 100 mVpp into 50 Ω.
        self._apply()

    def _identity(self, _: str) -> str:
        return f"Agilent Technologies,{self.model},EMULATED{self._channel + 1},4.00-1.19-2.00-58-00"

    def _reference_in_use(self) -> str:
        wants_external = self._values["reference"] == "EXT" or self._values["auto_reference"] == "1"
        is_there = self._channel == 1 and self.wiring.has_reference
        return "EXT" if wants_external and is_there else "INT"

    def _check_exists(self, name: str) -> None:
        if name == "sync_source" and _CHANNELS[self.model] == 1:
            raise ScpiError(-113, "Undefined header")

    def _get(self, name: str, _: str) -> str:
        self._check_exists(name)
        value = self._values[name]
        return value if isinstance(value, str) else f"{value:+.13E}"

    def _set(self, name: str, text: str) -> None:
        self._check_exists(name)
        allowed = _SETTINGS[name][2]
        if name == "load" and text in ("INF", "INFINITY"):
            self._values[name] = _OPEN_LOAD
        elif isinstance(allowed[0], str):
            self._values[name] = _option(text, allowed)
        else:
            self._values[name] = number(text, *allowed)
        self._apply()

    def _shown_per_rms(self) -> float:
        """The amplitude is shown as it would be across the load that is set, behind 50 Ω."""
        load = self._values["load"]
        return load / (load + 50) / (1 if self._values["unit"] == "VRMS" else _RMS_PER_PP)

    def _set_amplitude(self, text: str) -> None:
        wanted_V = number(text, -math.inf, math.inf) / self._shown_per_rms()
        self._open_rms_V = min(max(wanted_V, 0.002 * _RMS_PER_PP), 20 * _RMS_PER_PP)
        self._apply()
        if self._open_rms_V != wanted_V:
            raise ScpiError(-222, "Data out of range; value clipped")

    def _apply(self) -> None:
        values = self._values
        rest_V = amplitude_V = self._open_rms_V if values["output"] == "1" else 0.0
        slope = 0.0
        if values["am"] == "1":
            rest_V, share = (0.0, 1.0) if values["dssc"] == "1" else (amplitude_V / 2, 0.5)
            if values["am_source"] == "EXT":
                slope = share * amplitude_V * values["depth"] / 100 / 5
        if amplitude_V and (
            values["function"] != "SIN"
            or values["offset"]
            or (self._channel == 1 and values["reference"] != "EXT")
        ):
            self.wiring.breach(f"generator {self._channel + 1} is on, but not with the locked sine")
        phase = values["phase"]
        phase_rad = math.radians(phase) if values["angle_unit"] == "DEG" else phase
        phase_rad += math.pi * (values["polarity"] == "INV")
        if self._channel == 0:
            is_stopped = self.wiring.sync_needs_output and not amplitude_V
            is_ours = (values["sync"], values["sync_source"]) == ("1", "CH1")
            self.wiring.has_sync = is_ours and not is_stopped
        self.wiring.set_frequency(self._channel, values["frequency"] if amplitude_V else None)
        self.wiring.set_generator(self._channel, rest_V, slope, phase_rad + self._restart_rad)


def _option(text: str, allowed: tuple[str, ...]) -> str:
    option = choice(text, *allowed)
    return {"ON": "1", "OFF": "0"}.get(option, option)
