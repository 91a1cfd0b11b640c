"""Serves the twin's own `[devices]`, such as its tiltmeter, to a bench in another process."""

import json
import selectors
import socket
from contextlib import suppress

from ophyd.utils import ReadOnlyError

from bigg.core.clock import Clock
from bigg.core.errors import BiggError, InputError
from bigg.devices.twin import lab_devices
from bigg.devices.twin.apparatus import Apparatus


class LabDeviceServer:
    """Answers each datagram `[name]` or `[name, value]`, in JSON, with that device's reading.

    No real instrument speaks this. It lets an audit be rehearsed on the emulated bench.
    """

    def __init__(
        self, apparatus: Apparatus, clock: Clock, selector: selectors.BaseSelector
    ) -> None:
        self.devices = {}
        for name, settings in apparatus.config.devices.items():
            module, _, kind = settings.factory.partition(":")
            if module == lab_devices.__name__:
                options = {**settings.options, "port": None}
                try:
                    self.devices[name] = getattr(lab_devices, kind)(name=name, **options)
                except (AttributeError, TypeError, ValueError) as error:
                    raise InputError(f"devices.{name} cannot be emulated: {error}.") from None
        lab_devices.attach(self.devices.values(), apparatus, clock)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((lab_devices.LOOPBACK, 0))
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        selector.register(self._socket, selectors.EVENT_READ, self._answer)

    def _answer(self) -> None:
        # A senseless request gets no answer, as from a real instrument.
        with suppress(OSError, ValueError, TypeError, KeyError, BiggError, ReadOnlyError):
            request, sender = self._socket.recvfrom(512)
            name, *values = json.loads(request)
            for value in values:
                self.devices[name].put(value)
            self._socket.sendto(json.dumps(self.devices[name].get()).encode(), sender)
