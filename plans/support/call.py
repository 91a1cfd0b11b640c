"""A procedure with its arguments, and how a start document records the two."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from bluesky.utils import MsgGenerator

from bigg.core.errors import InputError
from bigg.core.provenance import software
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans.support.messages import Plan


class Call:
    """Raises `InputError` if `body` cannot be called with these arguments."""

    def __init__(self, body: Plan[Any], /, *args: Any, **kwargs: Any) -> None:
        signature, self.name = inspect.signature(body), body.__name__
        if not isinstance(args[0] if args else kwargs.get("bench"), Bench):
            raise InputError(f"{self.name} takes the bench first: RE({self.name}(bench, ...)).")
        try:
            self._bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            problem = f"{error}. It takes {', '.join(signature.parameters)}"
            raise InputError(f"{self.name} cannot be called so: {problem}.") from None
        self._bound.apply_defaults()
        self._body = body
        self.bench: Bench = self._bound.args[0]

    @classmethod
    def as_begun(cls, body: Plan[Any], bench: Bench, start: Mapping[str, Any]) -> "Call":
        """Return the call that a start document records, with arrays as arrays again."""
        arguments, signature = dict(start["plan_args"]), inspect.signature(body)
        arguments |= {name: np.array(arguments[name]) for name in start.get("array_args", ())}
        bound = signature.bind_partial(bench)
        bound.arguments.update(arguments)  # Which spreads out *args and **kwargs too.
        unknown = {name: arguments[name] for name in arguments.keys() - signature.parameters.keys()}
        return cls(body, *bound.args, **bound.kwargs, **unknown)

    def messages(self) -> MsgGenerator[Any]:
        return self._body(*self._bound.args, **self._bound.kwargs)

    def start_document(self, own_md: Mapping[str, Any]) -> dict[str, Any]:
        """`own_md` is what the plan gave to `open_run`. It may spell the arguments more exactly."""
        given = dict(list(self._bound.arguments.items())[1:])
        if "plan_name" not in own_md:  # Else they are those of a stock plan inside.
            given = own_md.get("plan_args", given)
        arrays = {name: x.tolist() for name, x in given.items() if isinstance(x, np.ndarray)}
        unstorable: list[Any] = []
        start = {
            **own_md,
            "plan_name": self.name,
            "plan_args": {name: _plain(unstorable, x) for name, x in (given | arrays).items()},
            "config": self.bench.config.recorded(),
            "bench": self.bench.config.bench,
            "seed": self.bench.seed,
            "format_version": FORMAT_VERSION,
            "software": software(),
            "instruments": dict(self.bench.identities),
        }
        if arrays:
            start["array_args"] = list(arrays)
        if not unstorable:  # Only then can it be called again with the same arguments.
            start["procedure"] = path_of(self._body)
        return start


def path_of(body: Plan[Any]) -> str:
    return f"{body.__module__}:{body.__qualname__}"


def _plain(unstorable: list[Any], value: Any) -> Any:
    """Return an argument in a form that JSON can hold. Note it if that loses something."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range):
        return [_plain(unstorable, item) for item in value]
    if isinstance(value, dict) and all(map(_is_key, value)):
        return {key: _plain(unstorable, item) for key, item in value.items()}
    unstorable.append(value)
    return repr(value)


def _is_key(key: Any) -> bool:
    """Tell whether a start document can hold this key."""
    return isinstance(key, str) and bool(key) and not {".", "/"} & set(key)
