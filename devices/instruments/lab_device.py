"""A laboratory's own ophyd or bluesky device, used so that its failure harms nothing else."""

import asyncio
import math
import pkgutil
import threading
import time
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from bluesky.utils import maybe_await
from ophyd.utils import ReadOnlyError

from bigg.core.config.devices import Device
from bigg.core.errors import Fault, InputError


class LabDevice:
    """Builds the `device` of one table [devices.NAME], reads it and parks it.

    Each call to the device runs in a thread, since a call that hangs cannot be ended. A simulated
    device with the attribute `never_blocks = True` is read directly, which is much faster.
    """

    def __init__(self, name: str, settings: Device) -> None:
        self.name, self._settings = name, settings
        self.device = _build(name, settings)
        self.channels: tuple[str, ...] = ()
        """The names of its scalar readings, once `find_channels` has been called."""
        self._is_direct = getattr(self.device, "never_blocks", False)
        self._reading: Future[Any] | None = None
        self._deadline_s = 0.0

    def find_channels(self) -> None:
        """Take a first reading, to see which of its values are numbers. Raises `Fault`.

        A device that fails now keeps a channel for each of its signals, in case it recovers.
        """
        signals = [getattr(self.device, name) for name in getattr(self.device, "read_attrs", ())]
        names = [signal.name for signal in signals if not hasattr(signal, "read_attrs")]
        self.channels = tuple(names or [self.name])
        self.start_reading()
        self.channels = tuple(self._numbers())

    def start_reading(self) -> None:
        """Trigger and read the device in the background, unless the last reading still hangs."""
        if not self._is_direct and (self._reading is None or self._reading.done()):
            self._reading = _in_thread(self._trigger_and_read)
            self._deadline_s = time.monotonic() + self._settings.timeout

    def finish_reading(self) -> dict[str, float]:
        """Wait for that reading, and return each channel's value. Raises `Fault`."""
        numbers = self._numbers()
        return {channel: numbers.get(channel, math.nan) for channel in self.channels}

    def park(self) -> None:
        """Set the device to its `park` value, if it has one. Raises `Fault`."""
        if self._settings.park is not None:
            self.set(self._settings.park)

    def check(self, value: Any) -> None:
        """Raise `InputError` if the device says that it cannot be set to `value`."""

        async def refusal() -> str | None:
            if not hasattr(self.device, "set"):
                return "it can only be read"
            try:
                await maybe_await(self.device.check_value(value))
            except (ValueError, InputError, ReadOnlyError) as error:
                return str(error).rstrip(".") or type(error).__name__
            return None

        reason = None
        with suppress(Exception):  # One that cannot tell, or does not answer, may still work.
            reason = self._result(_in_thread(refusal), time.monotonic() + self._settings.timeout)
        if reason:
            raise InputError(f"{self.name} cannot be switched to {value:g}: {reason}.")

    def set(self, value: Any) -> None:
        """Set the device, and wait until it is there. Raises `Fault`."""

        async def move() -> None:
            await _finished(self.device.set(value))

        try:
            self._result(_in_thread(move), time.monotonic() + self._settings.timeout)
        except Exception as error:
            raise Fault(self.name, f"could not be set to {value!r}: {_text(error)}") from None

    def close(self) -> None:
        """Let the device free its port, if it has a `close` method."""

        async def close() -> None:
            await maybe_await(self.device.close())

        if hasattr(self.device, "close"):
            wait([_in_thread(close)], self._settings.timeout)

    async def _trigger_and_read(self) -> Any:
        if hasattr(self.device, "trigger"):
            await _finished(self.device.trigger())
        return await maybe_await(self.device.read())

    def _numbers(self) -> dict[str, float]:
        try:
            if self._reading is None:
                return _scalars(self.device.read())
            return _scalars(self._result(self._reading, self._deadline_s))
        except Exception as error:  # A laboratory's own device may raise anything.
            raise Fault(self.name, f"could not be read: {_text(error)}") from None

    def _result(self, call: Future[Any], deadline_s: float) -> Any:
        if wait([call], max(deadline_s - time.monotonic(), 0)).not_done:
            limit = f"{self._settings.timeout:g} s (devices.{self.name}.timeout)"
            raise Fault(self.name, f"no answer within {limit}")
        return call.result()


def _build(name: str, settings: Device) -> Any:
    key = f'devices.{name}.factory = "{settings.factory}"'
    try:
        factory = pkgutil.resolve_name(settings.factory)
    except Exception as error:
        raise InputError(
            f"{key} cannot be imported ({_text(error)}); install it, or put it on PYTHONPATH."
        ) from None
    try:
        device = factory(name=name, **settings.options)
    except Exception as error:
        raise InputError(
            f"{key} failed ({_text(error)}); check the device and devices.{name}.options."
        ) from None
    if not hasattr(device, "read"):
        raise InputError(f"{key} gives no ophyd or bluesky device: it has no method `read`.")
    if settings.park is not None and not hasattr(device, "set"):
        raise InputError(f"{key} gives a device that cannot be set; remove devices.{name}.park.")
    return device


def _scalars(reading: Mapping[str, Any]) -> dict[str, float]:
    """Return the values that are numbers. None, which ophyd gives for "no value yet", is NaN."""
    numbers = {}
    for key, each in reading.items():
        value = math.nan if each["value"] is None else each["value"]
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Real):
            numbers[key] = float(value) if math.isfinite(value) else math.nan
    return numbers


def _in_thread(call: Callable[[], Coroutine[Any, Any, Any]]) -> Future[Any]:
    """Start `call`. It is a coroutine because bluesky lets a device's methods be either kind."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(asyncio.run(call()))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="lab device", daemon=True).start()
    return future


async def _finished(status: Any) -> None:
    """Wait for a bluesky status, and raise its error if it failed."""
    if not status.done:
        done: Future[None] = Future()
        status.add_callback(lambda _: done.set_result(None))
        await asyncio.wrap_future(done)
    if not status.success:
        raise status.exception() or RuntimeError("it reported a failure")


def _text(error: Exception) -> str:
    return error.problem if isinstance(error, Fault) else f"{type(error).__name__}: {error}"
