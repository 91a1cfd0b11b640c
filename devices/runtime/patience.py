"""Waiting out the short silence of an instrument that the loop does not need."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bigg.core.errors import Fault
from bigg.devices.drivers.link import InstrumentFault
from bigg.devices.runtime.device import Context

_RETRY_S = 2.0


class PatientDriver:
    """Stands for a driver, and repeats a failed call of one of `methods` for `watch.grace`.

    Those methods must do no harm when repeated. The instrument must have kept its settings.
    Parking does not wait, and nor does a call from outside a job.
    """

    def __init__(self, driver: Any, context: Context, *methods: str) -> None:
        self._driver, self._context, self._methods = driver, context, methods

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._driver, name)
        return partial(self._call, found) if name in self._methods else found

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        clock, jobs = self._context.clock, self._context.jobs
        give_up_s, is_repeat = clock.now() + self._context.config.watch.grace, False
        while True:
            try:
                if is_repeat:
                    self._driver.verify()
                result = method(*arguments)
            except Fault as fault:
                has_answered = isinstance(fault, InstrumentFault)
                if has_answered or not jobs.may_wait or clock.now() >= give_up_s:
                    raise
                self._context.faults.begin_outage(fault)
                jobs.sleep(_RETRY_S)
                is_repeat = True
            else:
                if is_repeat:
                    self._context.faults.end_outage(self._driver.name)
                return result
