"""`procedure`: what makes a plan a recorded run, which ends safely and resumes."""

import inspect
import pkgutil
from collections.abc import Iterable, Mapping
from functools import wraps
from typing import Any

import bluesky.preprocessors as bpp
from bluesky.utils import MsgGenerator, plan

from bigg.core.config import Settings
from bigg.core.errors import InputError
from bigg.devices.bench import Bench
from bigg.plans.support.call import Call, path_of
from bigg.plans.support.messages import Plan, Returned, Row, peeked
from bigg.plans.support.run import as_run, with_settings
from bigg.plans.support.steps import Steps, is_in_procedure

_DEFINED: dict[str, Plan[Any]] = {}  # Every procedure of this process, by "module:name".
_ADDED = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
    for name, kind in (("set", dict[str, Any] | list[str] | None), ("md", dict[str, Any] | None))
]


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
        The result takes the same arguments, `set` for settings that hold only during it, and `md`
        for further metadata.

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
    def wrapped(*args: Any, set: Settings = None, md: Any = None, **kwargs: Any) -> Any:
        call = Call(body, *args, **kwargs)
        if is_in_procedure():
            raise InputError(
                f"A procedure calls another procedure, {call.name}, which must be a run of its "
                "own; call that from a plan without @procedure, or from a programme."
            )
        run = _run(call, md or {})
        return (yield from with_settings(call.bench, run, set) if set else run)

    signature = inspect.signature(body)
    parameters = sorted([*signature.parameters.values(), *_ADDED], key=lambda given: given.kind)
    wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapped.body = body  # type: ignore[attr-defined]
    _DEFINED[path_of(body)] = wrapped
    return wrapped


def carry_on(
    bench: Bench, start: Mapping[str, Any], md: Mapping[str, Any], stored: Iterable[Row]
) -> MsgGenerator[Any]:
    """Run the procedure of a start document again, and skip the `stored` rows of `primary`."""
    body = find_procedure(start["procedure"]).body  # type: ignore[attr-defined]
    return _run(Call.as_begun(body, bench, start), md, stored)


def _run(call: Call, md: Mapping[str, Any], stored: Iterable[Row] = ()) -> MsgGenerator[Any]:
    bench, steps = call.bench, Steps(call, stored)
    try:
        first, messages = peeked(steps.messages())  # The plan checks its arguments.
    except StopIteration as stop:
        return stop.value
    start = call.start_document(first.kwargs if first.command == "open_run" else {})
    run = as_run(bench, steps.until_done(messages), start | dict(md))
    run = bpp.stage_wrapper(run, [bench.guard, bench.laboratory])
    # A rewind would repeat messages, and with them rows. A spoilt step is repeated instead.
    return (yield from bpp.rewindable_wrapper(run, False))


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
    names = {known.name.lower(): known.name for known in parameters}
    own = (known for known in parameters if known not in _ADDED)
    defaults = {known.name: known.default for known in own if known.default is not known.empty}
    return defaults | {names.get(key.lower(), key): value for key, value in given.items()}
