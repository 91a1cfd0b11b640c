"""All of a laboratory's own devices, as plans and the bench's resting states use them."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from bluesky import Msg

from bigg.core.errors import Fault
from bigg.devices.instruments.lab_device import LabDevice
from bigg.devices.runtime.device import Context
from bigg.devices.runtime.jobs import Jobs, Status

_ROUTED = ("set", "trigger", "read", "stage", "unstage")
_READING = ("read", "describe", "read_configuration", "describe_configuration")
_UNCHANGED = ("name", "parent", "hints", "pause", "resume", "collect_asset_docs", "get_index")
_log = logging.getLogger("bigg")


class Laboratory:
    """Staging it stages every device of `[devices]`.

    Setting it to "suspended" parks them, and "restored" brings them back to where they stood.
    """

    parent = None

    def __init__(self, context: Context, *, name: str) -> None:
        self.name, self._context = name, context
        self._devices: list[LabDevice] = []
        self._to_restore: dict[LabDevice, Any] = {}

    def __iter__(self) -> Iterator[LabDevice]:
        return iter(self._devices)

    def build(self) -> None:
        for name, settings in self._context.config.devices.items():
            self._devices.append(LabDevice(name, settings, self._context.jobs.keep_watch))

    def close(self) -> None:
        for device in self:
            device.close()

    def stage(self) -> list[Any]:
        for device in self:
            with suppress(Fault):  # Its next use tries again, and reports the fault.
                device.stage("run")
        return [self]

    def unstage(self) -> list[Any]:
        for device in self:
            try:
                device.unstage("run")
            except Fault as fault:
                _log.warning("Warning: %s.", fault)
        return [self]

    def set(self, state: str) -> Status:
        work = {"suspended": self._suspend, "restored": self._restore}[state]
        return self._context.jobs.submit(self, work)

    def forget(self) -> None:
        """Let no suspension restore what an earlier plan had set."""
        self._to_restore.clear()
        for device in self:
            device.last_set = None

    def routed(self, message: Msg) -> Msg:
        """Return a plan's message, changed so that it reaches a device through its `LabDevice`."""
        part = message.obj if message.command in _ROUTED and self._devices else None
        while part is not None:
            for owner in self:
                if part is owner.device:
                    return message._replace(obj=_Routed(message.obj, owner, self._context.jobs))
            part = getattr(part, "parent", None)
        return message

    def _suspend(self) -> None:
        """A device that fails is logged, and keeps no other from being parked."""
        for device in self:
            if device.settings.park is not None:
                if device not in self._to_restore:
                    self._to_restore[device] = device.setting()
                try:
                    device.rest()
                except Fault as fault:
                    self._context.faults.note(fault)

    def _restore(self) -> None:
        for device, value in list(self._to_restore.items()):
            if value is not None:
                device.set(value)
            del self._to_restore[device]


class _Routed:
    """Stands for a device, or a part of one, in a message. To bluesky, the two are equal."""

    def __init__(self, part: Any, owner: LabDevice, jobs: Jobs) -> None:
        self._part, self._owner, self._jobs = part, owner, jobs
        for name in _UNCHANGED:
            if hasattr(part, name):
                setattr(self, name, getattr(part, name))
        for name in _READING:
            if hasattr(part, name):
                setattr(self, name, partial(owner.use, "read", getattr(part, name)))

    def set(self, value: Any, **options: Any) -> Status:
        def work() -> None:
            self._owner.check(value, self._part)
            self._owner.set(value, self._part, **options)

        return self._jobs.submit(self._owner, work)

    def trigger(self) -> Status:
        work = partial(self._owner.use, "triggered", self._part.trigger)
        return self._jobs.submit(self._owner, work)

    def stop(self, *, success: bool = False) -> Any:
        """It does not wait for its turn, since it is to end the call that has it."""
        self._jobs.cancel(self._owner)
        if hasattr(self._part, "stop"):
            return self._part.stop(success=success)  # It may be a coroutine.
        return None

    def stage(self) -> list[Any]:
        self._owner.stage("plan")
        return [self._part]

    def unstage(self) -> list[Any]:
        self._owner.unstage("plan")
        return [self._part]

    def __eq__(self, other: object) -> bool:
        return self._part is getattr(other, "_part", other)

    def __hash__(self) -> int:
        return hash(self._part)
