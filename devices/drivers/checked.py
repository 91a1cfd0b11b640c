"""A laboratory's own driver, held to its role."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from bigg.core.config import Config
from bigg.core.errors import BiggError, Fault


def hold_to_role(driver: Any, role: type, name: str, config: Config) -> None:
    """Make its methods raise `Fault` for any error, and for a reading of the wrong shape."""
    sensors, samples = len(config.thermometers.sensors), config.burst.samples
    shapes: dict[str, tuple[tuple[int, ...], str]] = {
        **dict.fromkeys(("read_rad", "read_Pa", "position_deg", "phase_rad"), ((), "one number")),
        "read": ((2,), "a capacitance and a loss"),
        "read_K": ((sensors,), f"a number for each of the {sensors} in thermometers.sensors"),
        "fetch": ((samples,), f"the {samples} counts of burst.samples"),
    }

    def checked(method: str, call: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(call)
        def wrapper(*arguments: Any, **options: Any) -> Any:
            try:
                result = call(*arguments, **options)
            except BiggError:
                raise
            except Exception as error:
                raise Fault(name, f"its driver failed with {error!r}", "driver_failed") from error
            if method in shapes and not (method == "read_rad" and result is None):
                shape, wanted = shapes[method]
                if not _are_numbers(result, shape):
                    problem = f"its driver's {method} gave {result!r:.80}, not {wanted}"
                    raise Fault(name, problem, "driver_failed")
            return result

        return wrapper

    for method in (each for each in dir(role) if not each.startswith("_")):
        if callable(call := getattr(driver, method, None)):
            setattr(driver, method, checked(method, call))


def _are_numbers(result: Any, shape: tuple[int, ...]) -> bool:
    try:
        values = np.asarray(result)
    except ValueError:  # Lists of unequal length.
        return False
    return values.shape == shape and values.dtype.kind in "fiu"
