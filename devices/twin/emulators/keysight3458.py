"""A 3458A voltmeter, with the Sync of generator 1 on its trigger input."""

import math
from random import Random
from typing import Any

import numpy as np

from bigg.devices.twin.emulators.base import Emulator
from bigg.devices.twin.emulators.wiring import Wiring

SCALE_V = 1e-7  # Of a DINT count on the 100 V range.
_TOO_FAST, _SYNTAX, _UNDEFINED, _OUT_OF_RANGE = 4, 8, 32, 64
_AUTOCAL_S = 165.0
_TRANSFER_S = 1e-5  # For each byte.
_STEP_S = 100e-9
_SETTLING_S = 0.02  # Of the generator and the transformer, after the DAC has changed.
_FORMATS = ("ASCII", "SINT", "DINT", "SREAL", "DREAL")
_EVENTS = ("AUTO", "EXT", "SGL", "HOLD", "SYN")
_OPTIONS = {
    **dict.fromkeys(("INBUF", "AZERO", "DISP", "TBUFF", "RATIO", "BEEP"), ("OFF", "ON")),
    **dict.fromkeys(("MFORMAT", "OFORMAT"), _FORMATS),
    **dict.fromkeys(("TRIG", "TARM"), _EVENTS),
    "END": ("OFF", "ON", "ALWAYS"),
    "MEM": ("OFF", "LIFO", "FIFO"),
    "QFORMAT": ("NUM", "NORM", "ALPHA"),
    "PRESET": ("NORM",),
    "ACAL": ("DCV",),
}
_RANGES: dict[str, list[tuple[float, float]]] = {
    "DCV": [(0, 1000)],
    "APER": [(500e-9, 1)],
    "SWEEP": [(10e-6, 6000), (1, 16_777_215)],
    "DELAY": [(0, 6000)],
}


class Voltmeter(Emulator):
    reply_end = b"\r\n"

    def __init__(self, wiring: Wiring, channel: int) -> None:
        self._channel = channel
        self.unsettled_bursts = 0
        """How many bursts have seen the voltage change."""
        self.beeps = 0
        self._wired = getattr(wiring.world.config, f"voltmeter{channel + 1}").terminals or "front"
        self.terminals = self._wired
        """Where the switch on its front stands."""
        super().__init__(wiring)
        self._calibrated_celsius = self._celsius()

    def reset(self) -> None:
        self._errors = 0
        self._busy_until_s = -math.inf
        self._set: dict[str, Any] = dict.fromkeys(("END", "TBUFF", "RATIO"), "OFF")
        self._set["QFORMAT"] = "NORM"
        self._preset()

    def leave_used(self, random: Random) -> None:
        for header in _OPTIONS:
            self._set[header] = random.choice(_OPTIONS[header])
        self._set["DCV"] = [random.choice((0.1, 1.0, 10.0, 100.0, 1000.0))]
        self._set["APER"] = [10 ** random.uniform(-6, 0)]
        self._set["SWEEP"] = [10 ** random.uniform(-5, 1), random.randint(1, 5000)]
        self._errors = random.randrange(128) & (_TOO_FAST | _SYNTAX | _UNDEFINED | _OUT_OF_RANGE)

    def leave_needing_a_hand(self) -> None:
        self.terminals = "rear" if self._wired == "front" else "front"

    def fail(self, error: int) -> None:
        """Set a bit of the error register."""
        self._errors |= error
        self.beeps += self._set["BEEP"] == "ON"

    def _preset(self) -> None:
        self._set |= {"OFORMAT": "ASCII", "MFORMAT": "SREAL", "TRIG": "SYN", "MEM": "OFF"}
        self._set |= {"DCV": [10.0], "APER": [0.02], "SWEEP": [1.0, 1], "BEEP": "ON"}

    def handle(self, line: str) -> None:
        for part in line.upper().split(";"):
            header, _, argument = part.strip().partition(" ")
            if header.endswith("?"):
                self._answer(part.strip())
            elif header in _RANGES:
                self._set_numbers(header, argument)
            elif header not in _OPTIONS:
                self.fail(_SYNTAX)
            elif argument not in _OPTIONS[header]:
                self.fail(_UNDEFINED)
            elif header == "PRESET":
                self._preset()
            elif header == "ACAL":
                self._autocalibrate()
            elif (header, argument) == ("TARM", "SGL"):
                self._sample()
            else:
                self._set[header] = argument

    def _autocalibrate(self) -> None:
        if self.world.drive_V(self._channel) > 0.1:
            self.wiring.breach(f"voltmeter {self._channel + 1} calibrated itself with a live input")
        self._busy_until_s = self.now() + _AUTOCAL_S
        self._calibrated_celsius = self._celsius()
        self.world.autocalibrate(self._channel)

    def _celsius(self) -> float:
        return self.world.voltmeter_temperature_K(self._channel) - 273.15

    def _set_numbers(self, header: str, argument: str) -> None:
        try:
            pairs = list(zip(map(float, argument.split(",")), _RANGES[header], strict=True))
        except ValueError:
            self.fail(_SYNTAX)
            return
        if all(low <= value <= high for value, (low, high) in pairs):
            self._set[header] = [round(value / _STEP_S) * _STEP_S for value, _ in pairs]
        else:
            self.fail(_OUT_OF_RANGE)

    def _answer(self, header: str) -> None:
        settings = self._set
        at_once = {
            "TBUFF?": str(int(settings["TBUFF"] == "ON")),
            "RATIO?": str(int(settings["RATIO"] == "ON")),
            "TERM?": "1" if self.terminals == "front" else "2",
            "TEMP?": f"{self._celsius():.1f}",
            "CAL? 175": f"{self._calibrated_celsius:.8E}",
        }
        answers = at_once | {
            "ID?": "HP3458A",
            "ERR?": str(self._errors),
            "ISCALE?": f"{SCALE_V if settings['OFORMAT'] == 'DINT' else 1:.8E}",
            "OFORMAT?": str(_FORMATS.index(settings["OFORMAT"]) + 1),
            "TRIG?": str(_EVENTS.index(settings["TRIG"]) + 1),
            "FUNC?": f"1,{settings['DCV'][0]:.8E}",
            "APER?": f"{settings['APER'][0]:.8E}",
            "TIMER?": f"{settings['SWEEP'][0]:.8E}",
            "NRDGS?": f"{round(settings['SWEEP'][1])},6",
        }
        if header not in answers:
            self.fail(_SYNTAX)
            return
        if header == "ERR?":
            self._errors = 0
        answer, takes_s = answers[header], 0.0 if header in at_once else 0.001
        if settings["QFORMAT"] == "ALPHA":
            answer = f"{header[:-1]} {answer}"
        if settings["END"] != "OFF":  # Without EOI, the controller waits in vain.
            self.reply(answer, takes_s + max(self._busy_until_s - self.now(), 0.0))

    def _sample(self) -> None:
        settings = self._set
        (aperture_s,), (interval_s, count) = settings["APER"], settings["SWEEP"]
        samples = round(count)
        trigger = settings["TRIG"]
        if self.now() < self._busy_until_s or (trigger == "EXT" and not self.wiring.has_sync):
            return
        if settings["OFORMAT"] != "DINT" or trigger not in ("EXT", "AUTO") or samples > 5000:
            self.reply(" 0.00000000E+00", aperture_s)
            return
        if trigger == "EXT":
            self.fail(_TOO_FAST)  # Sync keeps firing during the burst.
        if interval_s < aperture_s + 10e-6:
            return
        volts_V = self.world.burst_V(self._channel, samples, interval_s, aperture_s)
        if self.terminals != self._wired:
            volts_V = np.zeros(samples)
        if settings["RATIO"] == "ON":  # It divides by its sense input, which is open.
            volts_V = np.full(samples, 1e4)
        if trigger == "AUTO" or settings["TBUFF"] == "ON":  # The burst starts at no fixed phase.
            volts_V = np.roll(volts_V, 1 + self._channel)
        counts = np.rint(volts_V / SCALE_V)
        limit_V = 1.2 * settings["DCV"][0]
        counts[volts_V > limit_V], counts[volts_V < -limit_V] = 2**31 - 1, -(2**31)
        start_s, length_s = self.now(), samples * interval_s
        was_unsettled = start_s - self.wiring.dac_changed_s < _SETTLING_S

        def transfer() -> bytes:
            changed = start_s < self.wiring.dac_changed_s < start_s + length_s
            self.unsettled_bursts += was_unsettled or changed
            return counts.astype(">i4").tobytes()

        self.reply(transfer, length_s + 4 * samples * _TRANSFER_S)
