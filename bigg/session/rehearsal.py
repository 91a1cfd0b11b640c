"""Checking a call of a plan long before its turn, without touching any instrument."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from bigg.core.config import Config, revise
from bigg.core.errors import InputError
from bigg.core.rules import check_bench, check_stated
from bigg.plans.wrapper import Plan
from bigg.session.assembly import stand_in_bench


def settings_for(config: Config, settings: Mapping[str, Any]) -> Config:
    """Return `config` with the settings of one step of a programme, or of one item of the queue."""
    revised = revise(config, settings=settings)
    for key in ("alerts", "bench", "clock"):
        if getattr(revised, key) != getattr(config, key):
            raise InputError(
                f"{key} cannot differ from plan to plan; give it in the configuration."
            )
    check_bench(revised)
    return revised


def rehearse(config: Config, plan: Plan[Any], /, *args: Any, **kwargs: Any) -> None:
    """Raise `InputError` if a procedure would refuse these arguments before its first message."""
    kwargs.pop("md", None)
    check_stated(config)
    with stand_in_bench(config) as bench:
        # Only the real [devices] can tell their channels, so those that are needed are believed.
        needed = [*config.analysis.against, *(effect.channel or "" for effect in config.effects)]
        bench.environment.channels = (
            *bench.thermometers.channels,
            *(needed if config.devices else ()),
        )
        try:
            with closing(plan(bench, *args, **kwargs)) as messages:
                next(messages, None)
        except InputError:
            raise
        except AttributeError:  # The stand-ins of [devices] lack their signals.
            pass
        except Exception as error:  # A laboratory's own plan may raise anything.
            raise InputError(f"{plan.__name__} fails: {type(error).__name__}: {error}") from None
