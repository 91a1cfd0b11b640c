"""`procedure`: the one wrapper that makes a plan a recorded run, which ends safely and resumes."""

import inspect
import pkgutil
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
import numpy as np
from bluesky import Msg
from bluesky.protocols import Triggerable
from bluesky.utils import MsgGenerator, RequestAbort, RequestStop, plan

from bigg.core.errors import BiggError, Fault, InputError
from bigg.core.provenance import software
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans.support.messages import Returned, act, insist, intercept, log, save_row
from bigg.plans.support.publish import declare, publish
from bigg.plans.support.retry import (
    STEP,
    Failures,
    Paused,
    drop_unfinished_row,
    recover_from,
    retry,
    watched,
)

Plan = Callable[..., MsgGenerator[Returned]]
Row = dict[str, Any]

_DEFINED: dict[str, Plan[Any]] = {}  # Every procedure of this process, by "module:name".
_STORED_ROW = object()  # A `null` message with this object asks for the next row, if it is stored.


def procedure(body: Plan[Returned]) -> Plan[Returned]:
    """Make a plan into a run of its own, as a decorator.

    - The run records its arguments, the configuration, the fast streams and a `log`.
    - It ends with the bench held, or parked after an error.
    - Each step of `retry` and `take_row` is repeated after a pause or a fault. A plan that uses
      neither is repeated as a whole.
    - Resuming runs the plan again with the same arguments, and skips the rows that are stored.

    Parameters
    ----------
    body
        A plan that takes the bench first. What it raises before its first message is raised before
        anything is stored. If that message is `open_run`, its metadata go into the start document.
        The result takes the same arguments, and `md` for further metadata.

    Examples
    --------
    >>> import bluesky.plans as bp
    >>> from bigg import Session
    >>> @procedure
    ... def temperatures(bench, readings=3):
    ...     yield from bp.count([bench.thermometers], readings, delay=60)
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(temperatures(session.bench))
    ...     len(session.store.load(uid).tables["primary"])
    3
    """

    @plan
    @wraps(body)
    def wrapped(*args: Any, md: Mapping[str, Any] | None = None, **kwargs: Any) -> Any:
        return (yield from ProcedureRun(body, *args, **kwargs).run(md or {}))

    signature = inspect.signature(body)
    md = inspect.Parameter(
        "md", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=dict[str, Any] | None
    )
    parameters = sorted([*signature.parameters.values(), md], key=lambda each: each.kind)
    wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapped.body = body  # type: ignore[attr-defined]
    _DEFINED[_path(body)] = wrapped
    return wrapped


def procedures(listed: Iterable[str] = ()) -> dict[str, Plan[Any]]:
    """Return our procedures and those `listed` as "module:name", by their bare names."""
    ours = [path for path in _DEFINED if path.startswith("bigg.plans.")]
    return {plan.__name__: plan for plan in map(_import_procedure, [*ours, *listed])}


def find_procedure(name: str, listed: Iterable[str] = ()) -> Plan[Any]:
    """Return the procedure "module:name", or one of `procedures` by its bare name."""
    if ":" in name:
        return _import_procedure(name)
    if name not in (known := procedures(listed)):
        choices = ", ".join(known)
        raise InputError(f'There is no plan {name!r}; choose {choices}, or give "module:name".')
    return known[name]


def _import_procedure(name: str) -> Plan[Any]:
    try:
        found = _DEFINED.get(name) or pkgutil.resolve_name(name)
    except Exception as error:  # A laboratory's own module may raise anything.
        raise InputError(
            f"The plan {name} cannot be imported ({type(error).__name__}: {error}); "
            "put it in a module that is installed, or on PYTHONPATH."
        ) from None
    if found not in _DEFINED.values():
        raise InputError(f"The plan {name} lacks the decorator @bigg.plans.procedure; add it.")
    return found


def arguments_of(plan: Plan[Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments in a file as a procedure spells them, with its defaults for the rest."""
    _, *parameters = inspect.signature(plan).parameters.values()
    names = {each.name.lower(): each.name for each in parameters}
    defaults = {
        x.name: x.default for x in parameters if x.default is not x.empty and x.name != "md"
    }
    return defaults | {names.get(key.lower(), key): value for key, value in given.items()}


def take_row(
    bench: Bench, devices: Iterable[Any], step: Plan[Any], *arguments: Any
) -> MsgGenerator[Row]:
    """Run one step of a procedure, and then trigger and read `devices` into a row of `primary`.

    Both are repeated as by `retry`. A resumed procedure skips them if the row is stored. Return the
    row's values by name; it is empty when the plan is only being listed.

    Parameters
    ----------
    bench
        The procedure's bench.
    devices
        The same devices or signals for every row.
    step, *arguments
        A plan or stub, not yet called, and what to call it with.

    Examples
    --------
    >>> from bigg.plans import dwell
    >>> @procedure
    ... def one_reversal(bench):
    ...     for position in ("ccw", "cw"):
    ...         yield from take_row(bench, [bench.servo.torque], dwell, bench, position)
    """
    devices = list(devices)

    def measure() -> MsgGenerator[Row]:
        yield from step(*arguments)
        for device in devices:
            if isinstance(device, Triggerable):
                yield from act(device)
        return (yield from save_row("primary", *devices))

    yield from bps.checkpoint()
    stored = yield Msg("null", _STORED_ROW)
    return (yield from retry(bench, measure)) if stored is None else stored


class ProcedureRun:
    """One call of a procedure: it stands between the plan and the engine."""

    def __init__(self, body: Plan[Any], /, *args: Any, **kwargs: Any) -> None:
        body = getattr(body, "body", body)
        signature, name = inspect.signature(body), body.__name__
        if not isinstance(args[0] if args else kwargs.get("bench"), Bench):
            raise InputError(f"{name} takes the bench first, as in RE({name}(bench, ...)).")
        try:
            self._call = signature.bind(*args, **kwargs)
        except TypeError as error:
            known = ", ".join(signature.parameters)
            raise InputError(f"{name} cannot be called so: {error}. It takes {known}.") from None
        self._call.apply_defaults()
        self._body, self._bench = body, self._call.args[0]
        self._md: Mapping[str, Any] = {}
        self._uid: str | None = None
        self._is_open = self._is_declared = self._has_steps = False
        self._stream = ""  # Of the row that is being read.
        self._rows_done = 0
        self._stored: deque[Row] = deque()
        self._failures: Failures = []

    @classmethod
    def as_begun(cls, start: Mapping[str, Any], bench: Bench) -> "ProcedureRun":
        """Return the call that a start document records, with arrays as arrays again."""
        found, arguments = find_procedure(start["procedure"]), dict(start["plan_args"])
        arguments |= {name: np.array(arguments[name]) for name in start.get("array_args", ())}
        signature = inspect.signature(found)
        call = signature.bind_partial(bench)
        call.arguments.update(arguments)  # Which spreads out *args and **kwargs too.
        unknown = {name: arguments[name] for name in arguments.keys() - signature.parameters.keys()}
        return cls(found, *call.args, **call.kwargs, **unknown)

    def check(self) -> None:
        """Raise what the plan raises before its first message. Nothing moves."""
        messages = self._body(*self._call.args, **self._call.kwargs)
        next(messages, None)
        messages.close()

    def run(self, md: Mapping[str, Any], stored: Iterable[Row] = ()) -> MsgGenerator[Any]:
        """Run the plan. `stored` are the rows of `primary` that it took before an interruption."""
        self._md, self._stored = md, deque(stored)
        messages = self._with_ending()
        try:
            yield next(messages)  # The plan checks its arguments, and `_open` yields a null.
        except StopIteration as stop:
            return stop.value
        # A rewind would repeat messages, and with them rows. A spoilt step is repeated instead.
        return (yield from bpp.rewindable_wrapper(messages, False))

    def _with_ending(self) -> MsgGenerator[Any]:
        try:
            result = yield from self._until_done()
        except (RequestStop, RequestAbort):
            yield from self._close("held", "abort", "stopped before its end")
            raise
        except Exception as error:
            yield from self._close("parked", "fail", str(error) or repr(error))
            raise
        yield from self._close("held", "success", "")
        return result

    def _until_done(self) -> MsgGenerator[Any]:
        """Run the plan. One without steps of its own is a single step."""
        while True:
            body = self._body(*self._call.args, **self._call.kwargs)
            try:
                step = watched(self._bench, body, lambda: not self._has_steps)
                return (yield from intercept(step, self._handle))
            except (Paused, Fault) as cause:
                if self._has_steps or not self._is_declared:
                    raise
                yield from recover_from(self._bench, cause, self._failures)
                self._stored.extend([{}] * self._rows_done)
                self._rows_done = 0

    def _handle(self, message: Msg) -> MsgGenerator[Any]:
        command = message.command
        if command == "null" and message.obj is self._bench.guard:  # As `_open` begins.
            raise InputError(
                f"{self._body.__name__} calls another procedure, which must be a run of its own; "
                "call it from a plan without @procedure, or from a programme."
            )
        if not self._is_open:
            yield from self._open(message.kwargs if command == "open_run" else {})
        if message.obj is STEP or message.obj is _STORED_ROW:
            self._has_steps = True
            return self._stored.popleft() if message.obj is _STORED_ROW and self._stored else None
        if command in ("open_run", "close_run"):
            return self._uid
        if command == "rewindable":
            return False
        if command == "create":
            self._stream = message.kwargs.get("name", "primary")
        elif command == "save" and self._stream == "primary":
            self._rows_done += 1
            if self._stored:  # The plan cannot skip this row, but it is not stored twice.
                self._stored.popleft()
                return (yield from bps.drop())
            self._failures.clear()
        return (yield message)

    def _open(self, own_md: Mapping[str, Any]) -> MsgGenerator[None]:
        bench, start = self._bench, self._start_document(own_md)
        yield Msg("null", bench.guard)  # The engine tells only the devices it has seen of a pause.
        yield from insist(bench, bench.recorder.time, start.get("resumed_at_s", 0.0))
        self._uid = yield from bps.open_run({"origin_s": bench.recorder.origin_s, **start})
        self._is_open = True
        yield from insist(bench, bench.recorder.run, self._uid)
        yield from declare(bench.recorder.flyers)
        self._is_declared = True
        yield Msg("stage", bench.laboratory)
        yield from bps.declare_stream(bench.log, name="log")

    def _close(self, state: str, exit_status: str, reason: str) -> MsgGenerator[None]:
        if not self._is_open:
            return
        bench = self._bench
        yield from bps.stop(bench.guard)  # After an abort, a job may still be running.
        yield from drop_unfinished_row()
        if bench.config.switches:
            with suppress(BiggError):  # The same fault will keep the bench from its state, too.
                yield from insist(bench, bench.switches, {})
        try:
            yield from insist(bench, bench.guard.state, state)
        except BiggError as error:
            reason = f"{reason or 'finished'}; but the bench is not {state}: {error}"
        yield Msg("unstage", bench.laboratory)
        yield from log(bench, "end", "plan", reason or "finished")
        with suppress(BiggError):  # A closed bench has closed its files already.
            yield from insist(bench, bench.recorder.run, "")
            yield from insist(bench, bench.recorder.activity, "idle")
        if self._is_declared:
            yield from publish(bench.recorder.flyers)
        yield from bps.close_run(exit_status, reason)

    def _start_document(self, own_md: Mapping[str, Any]) -> dict[str, Any]:
        bench, (_, *arguments) = self._bench, self._call.arguments.items()
        start = {
            "plan_args": dict(arguments),
            **own_md,
            "plan_name": self._body.__name__,
            "procedure": _path(self._body),
            "config": bench.config.recorded(),
            "bench": bench.config.bench,
            "seed": bench.seed,
            "format_version": FORMAT_VERSION,
            "software": software(),
            "instruments": dict(bench.identities),
        }
        if "plan_name" in own_md:  # These are the arguments of a stock plan inside.
            start["plan_args"] = dict(arguments)
        given = start["plan_args"]
        if arrays := [name for name in given if isinstance(given[name], np.ndarray)]:
            start["array_args"] = arrays
        unstorable: list[Any] = []
        start["plan_args"] = {
            name: _plain(unstorable, value.tolist() if name in arrays else value)
            for name, value in given.items()
        }
        if unstorable:  # It could not be called again with the same arguments.
            del start["procedure"]
        return start | dict(self._md)


def _path(body: Plan[Any]) -> str:
    return f"{body.__module__}:{body.__qualname__}"


def _plain(unstorable: list[Any], value: Any) -> Any:
    """Return an argument in a form that JSON can hold. Note it if that loses something."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range):
        return [_plain(unstorable, each) for each in value]
    if isinstance(value, dict) and all(map(_is_key, value)):
        return {key: _plain(unstorable, each) for key, each in value.items()}
    unstorable.append(value)
    return repr(value)


def _is_key(key: Any) -> bool:
    """Tell whether a start document can hold this key."""
    return isinstance(key, str) and bool(key) and not {".", "/"} & set(key)
