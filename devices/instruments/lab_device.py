"""A laboratory's own ophyd or bluesky device, used so that its failure harms nothing else."""

import asyncio
import inspect
import math
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Complex, Number, Real
from typing import Any

import numpy as np
from bluesky.protocols import Status
from bluesky.utils import maybe_await
from ophyd import Signal
from ophyd.utils import ReadOnlyError

from bigg.core.config.instruments import Device
from bigg.core.errors import Fault, InputError

_TURN = threading.RLock()  # One call at a time, since several devices may share an instrument.
_SLICE_S = 0.5
_GRACE_S = 0.5  # A signal gives up a setting first, and is then free to take the next.
_OVERLOAD = 9.9e37  # From here on are SCPI's stand-ins for infinity and NaN.


class LabDevice:
    """Builds the `device` of one table [devices.NAME], and makes every call to it.

    Each call waits for its turn, and then runs in a thread, since one that hangs cannot be ended.
    `meanwhile` is called now and then during it. The methods block, and raise `Fault`.
    A simulated device with the attribute `never_blocks = True` is read directly, which is faster.
    """

    def __init__(
        self, name: str, settings: Device, meanwhile: Callable[[], object] = lambda: None
    ) -> None:
        self.name, self.settings, self._meanwhile = name, settings, meanwhile
        self.device = _build(name, settings)
        self.channels: tuple[str, ...] = ()
        """The names of its numbers, once `find_channels` has been called."""
        self.left_out: tuple[str, ...] = ()
        """The names of its other readings, likewise."""
        self.last_set: Any = None
        self._stagers: set[str] = set()
        self._is_staged = self._has_failed = False
        self._unanswered: Future[Any] | None = None

    def find_channels(self) -> None:
        """Take a first reading, to see which of its values are numbers.

        A device that fails now keeps a channel for each of its signals, in case it recovers.
        """
        signals = [getattr(self.device, name) for name in getattr(self.device, "read_attrs", ())]
        names = [signal.name for signal in signals if not hasattr(signal, "read_attrs")]
        self.channels = tuple(names or [self.name])
        values = self._values()
        numbers = _numbers(values)
        gives_text = any(isinstance(value, str) for value in values.values())
        if gives_text and not numbers and self.settings.park is None:
            raise self._no_number(values)
        self.channels = tuple(numbers)
        self.left_out = tuple(key for key, value in values.items() if not _numbers({key: value}))

    def read_channels(self) -> dict[str, float]:
        """Trigger and read the device, and return each channel's value."""
        values = self._values()
        numbers = _numbers(values)
        if self.channels and numbers.keys().isdisjoint(self.channels):
            raise self._no_number(values)
        return {channel: numbers.get(channel, math.nan) for channel in self.channels}

    def stage(self, stager: str) -> None:
        """Keep the device staged until this `stager`, and any other, has let go of it."""
        with _TURN:
            self._stagers.add(stager)
            self._stage_if_wanted()

    def unstage(self, stager: str) -> None:
        with _TURN:
            self._stagers.discard(stager)
            if not self._stagers:
                self._unstage()

    def use(self, action: str, call: Callable[[], Any]) -> Any:
        """Return what a method of the device gives. `action` is such as "read" or "triggered"."""
        with _TURN:
            self._stage_if_wanted()
            return self._call(action, call)

    def check(self, value: Any, part: Any = None) -> None:
        """Raise `InputError` if the device, or this `part` of it, says that it refuses `value`."""
        part = self.device if part is None else part

        async def refusal() -> str | None:
            if not hasattr(part, "set"):
                return "it can only be read"
            try:
                if hasattr(part, "check_value"):
                    await maybe_await(part.check_value(value))
            except (ValueError, ReadOnlyError) as error:
                return str(error).rstrip(".") or type(error).__name__
            return None

        with self._tolerating():  # One that does not answer may still work later.
            if reason := self._call("checked", refusal):
                raise InputError(f"{part.name} cannot be set to {value}: {reason}.")

    def set(self, value: Any, part: Any = None, **options: Any) -> None:
        """Set the device, or this `part` of it, and wait until it is there."""
        part = self.device if part is None else part
        with _TURN:
            self._stage_if_wanted()
            self._set(part, value, **options)

    def setting(self) -> Any:
        """Return where the device stands, or else where it was last set, or else None."""
        with self._tolerating():
            if isinstance(self.device, Signal):
                return self._call("read", self.device.get)
            return self._call("read", lambda: getattr(self.device, "position", self.last_set))
        return self.last_set

    def rest(self) -> None:
        """Set the device to its `park` value, if it has one. Nothing that can fail comes first."""
        if self.settings.park is not None:
            self._set(self.device, self.settings.park)

    def park(self) -> None:
        """Unstage the device until it is next used, and let it rest."""
        try:
            self._unstage()
        finally:
            self.rest()

    def close(self) -> None:
        """Let the device free its port, if it has a `close` method."""
        self._unanswered = None  # Closing may be what ends that call.
        if hasattr(self.device, "close"):
            with self._tolerating():
                self._call("closed", self.device.close)

    def _values(self) -> dict[str, Any]:
        async def trigger_and_read() -> Any:
            if hasattr(self.device, "trigger"):
                await _outcome(self.device.trigger)
            return await _outcome(self.device.read)

        if getattr(self.device, "never_blocks", False):
            with self._explaining("read"):
                return _values_in(self.device.read())
        with _TURN:
            try:
                self.stage("reading")
                reading = self._call("read", trigger_and_read)
            finally:
                with self._tolerating():
                    self.unstage("reading")
        with self._explaining("read"):
            return _values_in(reading)

    def _no_number(self, values: Mapping[str, Any]) -> Fault:
        found = ", ".join(f"{key} = {value!r:.40}" for key, value in values.items())
        return Fault(self.name, f"gives {found}, and no number to record", "bad_reply")

    def _stage_if_wanted(self) -> None:
        """A device that has failed may have lost its settings, so it is staged anew."""
        is_due = self._has_failed or not self._is_staged
        if self._stagers and is_due and hasattr(self.device, "stage"):
            self._unstage()
            self._is_staged = True  # Even if only in part.
            self._call("staged", self.device.stage)
            self._has_failed = False

    def _unstage(self) -> None:
        if self._is_staged:
            self._call("unstaged", self.device.unstage)
            self._is_staged = False

    def _set(self, part: Any, value: Any, **options: Any) -> None:
        """It is tried even while another call hangs, since it may be what switches off."""
        timeout_s = (options.get("timeout") or self.settings.timeout) + _GRACE_S
        with _TURN:
            answer = _in_thread(partial(part.set, value, **options))
            try:
                self._wait(f"set to {value!r}", answer, timeout_s)
            finally:
                if not answer.done() and hasattr(part, "stop"):
                    wait([_in_thread(part.stop)], self.settings.timeout)
        if part is self.device:
            self.last_set = value

    def _call(self, action: str, call: Callable[[], Any]) -> Any:
        """A device that still owes an answer is passed over, so that it holds up no other."""
        with _TURN:
            if self._unanswered and not self._unanswered.done():
                raise self._no_answer(action)
            self._unanswered = _in_thread(call)
            return self._wait(action, self._unanswered, self.settings.timeout)

    def _wait(self, action: str, answer: Future[Any], timeout_s: float) -> Any:
        deadline_s = time.monotonic() + timeout_s
        while wait([answer], min(deadline_s - time.monotonic(), _SLICE_S)).not_done:
            if time.monotonic() >= deadline_s:
                self._has_failed = True
                raise self._no_answer(action)
            self._meanwhile()
        with self._explaining(action):
            return answer.result()

    def _no_answer(self, action: str) -> Fault:
        limit = f"{self.settings.timeout:g} s (devices.{self.name}.timeout)"
        return Fault(self.name, f"could not be {action}: no answer within {limit}", "no_reply")

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A laboratory's own device may raise anything.
            self._has_failed = True
            problem = f"could not be {action}: {_text(error)}"
            raise Fault(self.name, problem, "driver_failed") from None

    @contextmanager
    def _tolerating(self) -> Iterator[None]:
        """Pass over a fault of this device, but not one that `meanwhile` has found elsewhere."""
        try:
            yield
        except Fault as fault:
            if fault.source != self.name:
                raise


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
        _limit_signals(device, settings.timeout)
    except Exception as error:
        raise InputError(
            f"{key} failed ({_text(error)}); check the device and devices.{name}.options."
        ) from None
    if not hasattr(device, "read"):
        raise InputError(f"{key} gives no ophyd or bluesky device: it has no method `read`.")
    if settings.park is not None and not hasattr(device, "set"):
        raise InputError(f"{key} gives a device that cannot be set; remove devices.{name}.park.")
    return device


def _limit_signals(device: Any, timeout_s: float) -> None:
    """Give `set` of each ophyd signal a default time-out, whoever calls it.

    Without one, it waits for ever to read back its exact value, and refuses to be parked meanwhile.
    """
    walked = device.walk_signals() if hasattr(device, "walk_signals") else ()
    for part in (device, *(step.item for step in walked)):
        if isinstance(part, Signal):
            with suppress(TypeError):  # A `set` of the laboratory's own may take no time-out.
                inspect.signature(part.set).bind_partial(timeout=timeout_s)
                part.set = partial(part.set, timeout=timeout_s)


def _values_in(reading: Mapping[str, Any]) -> dict[str, Any]:
    return {key: entry["value"] for key, entry in reading.items()}


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    """Return the values that are numbers, or spell one. A complex one gives its two parts.

    None, which ophyd gives for "no value yet", is NaN. So is an overload.
    """
    found: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if value is None:
            found[key] = math.nan
        elif isinstance(value, Complex) and not isinstance(value, Real):
            found |= {f"{key}_real": value.real, f"{key}_imag": value.imag}
        elif isinstance(value, Number | str | bytes):
            with suppress(ValueError):
                found[key] = float(value)  # type: ignore[arg-type]
    return {key: float(x) if abs(x) < _OVERLOAD else math.nan for key, x in found.items()}


def _in_thread(call: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(asyncio.run(_outcome(call)))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="lab device", daemon=True).start()
    return future


async def _outcome(call: Callable[[], Any]) -> Any:
    """bluesky lets a device's method return its result, an awaitable, or a status to wait for."""
    result = call()
    if not isinstance(result, Status):
        return await maybe_await(result)
    if not result.done:
        done: Future[None] = Future()
        result.add_callback(lambda _: done.set_result(None))
        await asyncio.wrap_future(done)
    if not result.success:
        raise result.exception() or RuntimeError("it reported a failure")


def _text(error: Exception) -> str:
    return error.problem if isinstance(error, Fault) else f"{type(error).__name__}: {error}"
